import numpy as np
import pytest
from records import base, near

import kalpick


def test_neighbours_halve_the_misses_on_a_real_shot(shared):
    labels = np.loadtxt(shared / "formats/seg2/shot02_picks.csv", delimiter=",", skiprows=1)

    def misses(gather):
        picks = [pick for pick in kalpick.pick(shared / "formats/seg2/shot02.seg2", gather=gather) if pick.phase == "P"]
        return sum(
            not any(pick.station == f".{trace - 1:04.0f}." and abs(pick.offset - time) <= 0.002001 for pick in picks)
            for trace, time in labels
        )

    assert misses(True) <= misses(False) / 2


@pytest.mark.parametrize(
    "name",
    [
        "downhole_kaust/event1.mseed",
        "downhole_kaust/event2.mseed",
        "downhole_kaust/event3.mseed",
        "das_event/strain_rate.npy",
    ],
)
def test_move_out_is_smooth_on_real_gathers(shared, name):
    picks = kalpick.pick(shared / "gathers" / name, 2000.0, gather=True)
    for phase in "PS":
        times = [pick.offset for pick in picks if pick.phase == phase]
        assert len(times) >= (200 if "das" in name else 20) and np.percentile(np.abs(np.diff(times, 2)), 80) <= 0.01


def test_a_gather_of_one_sensor_is_left_alone():
    picks = kalpick.pick(base(), 100.0, gather=True)
    assert near(picks, ("P", 400)) and picks.notices.count("no gather") == 1
