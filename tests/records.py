"""Records and helpers that many tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import obspy

START = obspy.UTCDateTime(2024, 3, 1)
OBSPY = Path(obspy.__file__).parent
COMMAND = [sys.executable, "-m", "kalpick"]


def burst(seconds, onset, rate=100.0, frequency=10.0, decay=0.8):
    since = np.arange(round(seconds * rate)) / rate - onset
    return np.where(since >= 0, 2000 * np.exp(-np.abs(since) / decay) * np.sin(2 * np.pi * frequency * since), 0)


def base(components=1, seconds=600, onset=400, seed=0):
    """Whole counts at 100 Hz: noise of sigma 100, a burst, and on horizontals another 2 s later."""
    x = np.random.default_rng(seed).normal(0, 100, (components, round(100 * seconds)))
    x[0] += burst(seconds, onset)
    x[1:] += 0.3 * burst(seconds, onset) + 2 * burst(seconds, onset + 2, frequency=7)
    return np.rint(x[0] if components == 1 else x)


def stream(x, station="AAA", channels=("HHZ", "HHN", "HHE"), start=0.0, rate=100.0, dtype=np.int32):
    header = {"network": "XX", "station": station, "sampling_rate": rate, "starttime": START + start}
    rows = zip(np.atleast_2d(x), channels, strict=False)
    return obspy.Stream([obspy.Trace(row.astype(dtype), header | {"channel": channel}) for row, channel in rows])


def onsets(picks):
    return [(pick.phase, round(pick.offset, 6)) for pick in picks]


def near(picks, *wanted, tolerance=0.05):
    """Whether the picks are exactly these: pairs of phase and offset."""
    found = onsets(picks)
    return len(found) == len(wanted) and all(
        a[0] == b[0] and abs(a[1] - b[1]) <= tolerance for a, b in zip(found, wanted, strict=True)
    )


def kalpick_command(*arguments, status=0, **how):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, timeout=300, **how)
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done
