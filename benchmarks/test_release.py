"""Against an earlier release, side by side. `make baseline` builds it, and KALPICK_BASELINE names its folder."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kalpick
from benchmarks.inputs import recordings, spent, write_day

# Prints the least processor seconds that picking the arrays of an .npz file takes. Each is named by its rate.
PICK_ALL = """
import sys, time, kalpick, numpy
cases = [(x, float(name.split()[0])) for name, x in numpy.load(sys.argv[1]).items()]
def once():
    start = time.process_time()
    for x, rate in cases:
        kalpick.pick(x, rate, jobs=1)
    return time.process_time() - start
print(min(once() for _ in range(3)))
"""


@pytest.fixture
def environments(table):
    """For this checkout and for the release. Python must run with -S, or an editable install would hide the latter."""
    ours = str(Path(kalpick.__file__).parents[1])
    if not (release := table.sized(os.environ.get("KALPICK_BASELINE"), ours)):
        pytest.skip("`make baseline` builds the release to compare with")
    return [{"PYTHONPATH": os.pathsep.join([folder, *filter(None, sys.path)])} for folder in (ours, release)]


def race_on(table, environments, cases, path):
    np.savez(path, **{f"{rate} {place}": x for place, (x, rate) in enumerate(cases)})

    def seconds(environment):
        return float(subprocess.check_output([sys.executable, "-Sc", PICK_ALL, path], env=os.environ | environment))

    return table.least(*(lambda own=own: seconds(own) for own in environments))


@pytest.mark.parametrize(
    ("name", "folder", "floor"),
    [
        ("a quiet network", "continuous/chile", 1.85),
        ("aftershocks", "networks/ridgecrest", 1.95),
        ("icequakes", "data/rutford_continuous", 1.5),
    ],
)
def test_auto(table, environments, shared, tmp_path, name, folder, floor):
    cases = recordings(shared / folder, table.sized(None, 1))
    costs = 1e9 * race_on(table, environments, cases, tmp_path / "cases.npz") / sum(x.shape[1] for x, _ in cases)
    table.add(f"auto, {name}: release 0.1", *costs, "ns/frame", at_least=floor)


def test_a_fibre(table, environments, shared, tmp_path):
    x = np.tile(np.load(shared / "gathers/das_event/strain_rate.npy"), (table.sized(10, 1), 1))[:, None]
    costs = 1e6 * race_on(table, environments, [(x, 2000.0)], tmp_path / "cases.npz") / len(x)
    table.add("a fibre, trace by trace: release 0.1", *costs, "us/trace", at_least=1.9)


def test_the_command_on_a_day(table, environments, quiet_day, tmp_path):
    write_day(quiet_day, path := tmp_path / "day.mseed", 512)
    command = "-S", "-m", "kalpick", "pick", path, "-j", 1
    costs = table.least(*(lambda own=own: spent(*command, **own)[0] for own in environments), rounds=7)
    table.add("kalpick pick on a day, the whole process: release 0.1", *costs, "s", at_least=1.9)
