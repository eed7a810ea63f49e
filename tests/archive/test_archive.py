import json
import os
import resource
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from records import COMMAND, burst, kalpick_command, stream

import kalpick
from kalpick import archive
from kalpick.io.catalogues.run_folder import pick_order
from kalpick.io.tables.lines import pick_line
from kalpick.picking.engine import Engine
from kalpick.records import Notices, Sensor
from kalpick.settings.model import Settings

RATE, DAY, DAYS = 8.0, 691_200, 4
# Frames from each midnight: a P just before it whose S is after it, and others.
ONSETS = [-40, 1500, 200_000]


def station(seed):
    x = np.random.default_rng(seed).normal(0, 100, (3, DAYS * DAY))
    event = np.outer([1, 0.3, 0.3], burst(10, 0)) + np.outer([0, 2, 2], burst(10, 1.5, frequency=7))
    for first in (day * DAY + onset + 3 * seed for day in range(1, DAYS) for onset in ONSETS):
        x[:, first : first + 1000] += event
    return x


def write_day(root, name, x, day):
    for trace in stream(x[:, day * DAY : (day + 1) * DAY], name, start=day * 86400, rate=RATE):
        (folder := root / f"2024/XX/{name}/{trace.stats.channel}.D").mkdir(parents=True, exist_ok=True)
        trace.write(folder / f"{trace.id}.D.2024.{61 + day:03d}", "MSEED")


@pytest.fixture(scope="module")
def sds(tmp_path_factory):
    """The root, and the picks.csv of one worker."""
    root, run = tmp_path_factory.mktemp("sds"), tmp_path_factory.mktemp("run")
    for seed in range(3):
        x = station(seed)
        for day in range(DAYS):
            write_day(root, f"S{seed}", x, day)
    archive.run(root, run, jobs=1)
    return root, (run / "picks.csv").read_bytes()


def started(root, run, *flags, pieces=1):
    process = subprocess.Popen([*COMMAND, "archive", root, "-o", run, *flags], stderr=subprocess.DEVNULL)
    while len(list(run.glob("pieces/*/[0-9a-f]*"))) < pieces and process.poll() is None:
        time.sleep(0.002)
    return process


def test_pieces_give_the_picks_of_one_unbroken_stream_on_any_number_of_workers(sds, tmp_path):
    archive.run(sds[0], tmp_path, jobs=2)
    assert (tmp_path / "picks.csv").read_bytes() == sds[1]
    picks, unbroken = kalpick.read_picks(tmp_path), kalpick.pick(sds[0])
    assert [(pick.time, pick.trace_id, pick.phase) for pick in picks] == sorted(
        (pick.time, pick.trace_id, pick.phase) for pick in unbroken
    )
    assert len(picks) >= 54 and all(0 <= pick.offset < 86400 for pick in picks)
    assert len(kalpick.detect(tmp_path)) == 9


def test_a_span_and_no_merge(sds, tmp_path):
    start, end = np.datetime64("2024-03-02T00:01"), np.datetime64("2024-03-03T00:01")
    kalpick_command("archive", sds[0], "-o", tmp_path / "run", "--start", start, "--end", end, "--no-merge")
    (tmp_path / "all.csv").write_bytes(sds[1])
    assert kalpick.read_picks(tmp_path / "run") == kalpick.read_picks(tmp_path / "all.csv", start=start, end=end) != []
    assert not (tmp_path / "run/picks.csv").exists()


def test_a_run_that_is_killed_again_and_again_resumes(sds, tmp_path):
    for pieces in (1, 5, 14):
        process = started(sds[0], tmp_path, "--jobs", "2", pieces=pieces)
        process.kill()
        process.wait()
    assert archive.run(sds[0], tmp_path, jobs=1).picked <= 1 and (tmp_path / "picks.csv").read_bytes() == sds[1]


def test_a_second_run_at_the_same_time_is_refused(sds, tmp_path):
    said = []

    def start_another(done, total):
        if not said:
            said.append(kalpick_command("archive", sds[0], "-o", tmp_path, status=1).stderr)

    archive.run(sds[0], tmp_path, jobs=1, progress=start_another)
    assert "another run" in said[0] and (tmp_path / "picks.csv").read_bytes() == sds[1]


def test_a_run_that_cannot_write_says_so_and_resumes(sds, tmp_path):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    done = kalpick_command("archive", sds[0], "-o", tmp_path, "--jobs", 1, status=1, preexec_fn=small_files)
    assert "could not be written" in done.stderr and not (tmp_path / "picks.csv").exists()
    archive.run(sds[0], tmp_path, jobs=1)
    assert (tmp_path / "picks.csv").read_bytes() == sds[1]


def test_a_rerun_does_only_what_changed_and_reports_corrupt_files(sds, tmp_path):
    root, run = shutil.copytree(sds[0], tmp_path / "sds"), tmp_path / "run"
    archive.run(root, run, jobs=1)
    assert archive.run(root, run, jobs=1).picked == 0
    for path in root.glob("2024/XX/S1/*/*.062"):
        path.write_bytes(b"rubbish\0" * 99)
    summary = archive.run(root, run, jobs=1)
    report = json.loads((run / "report.json").read_text())
    assert summary.picked == 3 and len(summary.notices.failures) == 3
    assert (
        report["problems"][0]["subject"].endswith("HHE.D.2024.062")
        and "not a waveform" in report["problems"][0]["cause"]
    )
    assert [(one["covered"], one["gaps"]) for one in report["sensors"].values()] == [
        (4 * 86400, 0),
        (3 * 86400, 1),
        (4 * 86400, 0),
    ]
    with pytest.raises(kalpick.SettingError, match="min_score"):
        archive.run(root, run, min_score=0.9)
    kalpick_command("archive", root, "-o", run, env=os.environ | {"KALPICK_SIMD": "scalar"}, status=2)


def test_any_tree_of_files_with_an_event_across_two(tmp_path):
    (root := tmp_path / "files").mkdir()
    x = station(0)[:, DAY - 5000 : DAY + 5000]
    for number, first in enumerate(range(0, 10000, 2520)):
        for trace in stream(x[:, first : first + 2520], start=(DAY - 5000 + first) / RATE, rate=RATE):
            trace.write(str(root / f"{number}{trace.stats.channel}"), "SAC")
    (root / "notes.md").write_text("A survey.")
    summary = archive.run(root, root / "run", jobs=1)
    assert [pick.time for pick in kalpick.read_picks(root / "run")] == [
        pick.time for pick in kalpick.pick(list(root.glob("*HH?")))
    ]
    assert (summary.picks, len(summary.notices)) == (4, 0)


def test_a_real_scheduler_with_a_worker_killed_in_mid_run(sds, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        workers = list(client.run(os.getpid).values())
        process = started(sds[0], tmp_path, "--scheduler", cluster.scheduler_address)
        os.kill(workers[0], 9)
        assert not (tmp_path / "report.json").exists() and process.wait(200) == 0
    assert (tmp_path / "picks.csv").read_bytes() == sds[1]


def test_the_run_folder_of_version_1_still_opens():
    folder = Path(__file__).parents[1] / "fixtures/run-1"
    picks = kalpick.read_picks(folder)
    assert [pick.phase for pick in picks] == ["P", "S"] and picks == kalpick.read_picks(folder / "picks.csv")
    assert kalpick.read_picks(folder, start="2024-03-02") == picks[1:]


def test_the_lines_of_a_piece_are_those_of_its_picks():
    engine = Engine(Settings.of(), Notices())
    engine.open(Sensor(("=X.A..HHZ", "=X.A..HHN", "=X.A..HHE")), 100.0, 10**18)
    found = engine.push_samples(kalpick.synthetic.continuous(100.0, duration=600, events=8).samples, None)
    assert len(found) > 8 and list(found.lines()) == [(pick_order(pick), pick_line(pick)) for pick in found]
