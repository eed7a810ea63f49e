import signal
import subprocess
from dataclasses import replace
from io import BytesIO

import numpy as np
import obspy
import pytest
from records import COMMAND, base, kalpick_command, near, stream

import kalpick


def feed(data):
    """Its 512-byte records, in the order in which they would be complete."""
    data.write(file := BytesIO(), "MSEED", reclen=512)
    records = [record.tobytes() for record in np.frombuffer(file.getvalue(), "V512")]
    return sorted(records, key=lambda record: obspy.read(BytesIO(record), "MSEED", headonly=True)[0].stats.endtime)


def live(records, tmp_path, status=0):
    done = kalpick_command("pick", "-", "-o", tmp_path / "live.csv", input=b"".join(records), status=status)
    return sorted(kalpick.read_picks(tmp_path / "live.csv"), key=lambda pick: (pick.station, pick.time)), done.stderr


def test_a_feed_gives_the_picks_of_the_file_and_drops_late_records(tmp_path):
    x = base(3, 300, 150, seed=2)
    data = (
        stream(base(3, 300, 100)) + stream(base(1, 300, 299), "BBB") + stream(x[:, :9000], "CCC", ("EHZ", "EH1", "EH2"))
    )
    data += stream(x[:, 9050:], "CCC", ("EHZ", "EH1", "EH2"), start=90.502)
    records = feed(data)
    (tmp_path / "a").write_bytes(b"".join(records))
    picks, notices = live(records + records[100:140], tmp_path)
    assert picks == [replace(pick, source="") for pick in kalpick.pick(tmp_path / "a")] and len(picks) == 5
    assert "twice or late" in notices


def test_a_feed_that_ends_inside_a_record_is_flushed_and_says_so(tmp_path):
    records = feed(stream(base(3, 120, 100)))
    picks, notices = live([*records[:-1], records[-1][:100]], tmp_path, status=1)
    assert near(picks, ("P", 100), ("S", 102)) and "ended inside a record" in notices


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_picks_come_at_once_despite_a_silent_component_and_a_signal_flushes(stop):
    x = base(3, 220, 200)
    records = feed(stream(x[:2]) + stream(x[2, :3000], channels=["HHE"]))
    with subprocess.Popen([*COMMAND, "pick", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"".join(records))
        process.stdin.flush()
        assert b"trace_id" in process.stdout.readline() and b",P," in process.stdout.readline()
        process.send_signal(stop)
        assert [line.split(b",")[2] for line in process.stdout] == [b"S"] and process.wait() == 128 + stop
