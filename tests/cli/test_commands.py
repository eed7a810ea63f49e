import csv
import os
import pty
import subprocess

import numpy as np
import obspy
import pytest
from matplotlib.image import imread
from records import COMMAND, START, base, kalpick_command, near, stream

import kalpick


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = base(3, 60, 20)
    (stream(x[:, :4000]) + stream(x[:, 5000:], start=50)).write("a.mseed", "MSEED")
    (tmp_path / "junk.mseed").write_bytes(bytes(range(256)) * 9)
    return tmp_path


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def is_drawn(path):
    return imread(path)[..., :3].std() > 0.05


def test_demo(folder):
    assert " P " in kalpick_command("demo").stdout and is_drawn("kalpick-demo.png")


def test_pick_writes_csv_and_one_summary_and_goes_on_past_a_bad_file(folder):
    done = kalpick_command("pick", "junk.mseed", "a.mseed", "--plot", "a.png", status=1)
    assert [row["phase"] for row in rows(done.stdout)] == ["P", "S"] and is_drawn("a.png")
    gap, failure = done.stderr.splitlines()
    assert "gaps" in gap and "junk.mseed: not a waveform" in failure


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("pick missing.mseed", 1, "missing.mseed: no such file"),
        ("pick a.mseed --band 20 5", 2, "band"),
        ("pick a.mseed --band 20 90", 2, "Nyquist"),
        ("pick a.mseed --method magic", 2, "auto, bank"),
        ("pick a.mseed -o a.mseed --format csv", 2, "overwritten"),
        ("pick a.mseed -o nowhere/a.csv", 1, "does not exist"),
        ("pick - --method mer", 2, "whole record"),
        ("denoise a.mseed -o ./a.mseed", 2, "overwritten"),
        ("denoise a.mseed -o b.mseed --method stack", 1, "gather"),
    ],
)
def test_a_mistake_gets_one_line(folder, arguments, status, words):
    (line,) = kalpick_command(*arguments.split(), status=status, input=b"").stderr.splitlines()
    assert words in line


def test_inspect(folder):
    (row,) = rows(kalpick_command("inspect", "a.mseed").stdout)
    assert (row["channels"], row["sampling_rate"], row["seconds"], row["gaps"]) == ("HHZ HHN HHE", "100", "50", "1")


def test_a_closed_pipe_ends_quietly(folder):
    np.save("many.npy", np.tile(base(1, 8, 4), (2000, 1)))
    with subprocess.Popen(
        [*COMMAND, "pick", "many.npy", "--sampling-rate", "100"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_gets_a_table_and_a_progress_bar(folder):
    ours, theirs = pty.openpty()
    subprocess.run(
        [*COMMAND, "pick", "a.mseed"], stdout=theirs, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"}
    )
    shown = os.read(ours, 1 << 16).decode()
    assert "picking" in shown and "trace_id  " in shown


@pytest.mark.parametrize("method", ["arma", "wavelet", "medkf", "stack"])
def test_denoise_keeps_identifiers_times_and_rate(folder, method):
    record = kalpick.synthetic.han_wong_bancroft(80, 3)
    before = sum(
        (stream(x, f"L{n:02}", start=0.123456, rate=2000, dtype=float) for n, x in enumerate(record.samples)),
        obspy.Stream(),
    )
    before.write("noisy.mseed", "MSEED")
    kalpick_command("denoise", "noisy.mseed", "-o", "clean.mseed", "--method", method)
    after = obspy.read("clean.mseed")
    assert list(map(str, after)) == list(map(str, before))
    assert np.std([trace.data for trace in after] - record.clean) < 0.7 * np.std(record.samples - record.clean)


@pytest.mark.parametrize("extension", ["sac", "su", "sgy", "npy", "csv", "mseed3"])
def test_denoise_writes_what_can_be_picked_again(folder, extension):
    stream(base(1, 60, 20)).write("b.mseed", "MSEED")
    kalpick_command("denoise", "b.mseed", "-o", f"b.{extension}", "--method", "medkf")
    picks = kalpick.pick(f"b.{extension}", 100 if extension == "npy" else None, max_picks=1)
    assert near(picks[:1], ("P", 20), tolerance=0.1)


@pytest.mark.parametrize(
    "reference",
    [
        "station,phase,time\nAAA,Pg,2024-03-01T00:00:20.05Z\nAAA,S,2024-03-01T00:00:23Z\nAAA,IAML,2024-03-01T00:00:24Z\n",
        "Picks of March\n\nNetwork;Station;Date;P time;S time\nXX;aaa;01.03.2024;00:00:20,05;00:00:23\n;;;;\n",
        f"trace_id\tphase\ttime (s)\nXX.AAA..HHZ\tP\t{START.timestamp + 20.05}\n"
        f"XX.AAA..HHN\tS\t{START.timestamp + 23}\n",
    ],
)
def test_compare(folder, reference):
    kalpick.pick("a.mseed").write("picks.xml")
    (folder / "analyst.csv").write_text(reference, "utf-16")
    p, s = rows(kalpick_command("compare", "picks.xml", "analyst.csv", "--plot", "a.png").stdout)
    assert (p["recall"], p["precision"], s["recall"]) == ("1.0", "1.0", "0.0") and is_drawn("a.png")
    assert float(p["median_residual"]) == pytest.approx(-0.045, abs=0.011)


def test_plots_of_a_section_and_of_the_bank(folder):
    x = kalpick.synthetic.downhole_array().samples
    kalpick.plot.section(x, kalpick.pick(x, 2000, gather=True), sampling_rate=2000, path="section.png")
    kalpick.plot.bank(x[0, 0], 2000, path="bank.png")
    assert is_drawn("section.png") and is_drawn("bank.png")
