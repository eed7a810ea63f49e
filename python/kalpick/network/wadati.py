"""Tells an event's own S picks from those of an event that overlaps it, with no coordinates.

In one event, S-P grows with the time of the P at a slope of vp/vs - 1: its picks lie on one line, Wadati's.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpick.io.writers.frames import sensor_of
from kalpick.network.votes import Vote

# The slopes of rock, ice and most sediments.
_SLOPE, _SLOPE_ROOM = 0.8, 0.5
# Two picks on one line may also differ by this share of their S-P.
_LAG_ROOM = 0.15
# A line through so many sensors needs no comparing.
_CONFIRMING_SENSORS = 3


class SPick(NamedTuple):
    """Of any score, and whichever P it names."""

    time: int
    sensor: str
    weight: float


def confirmed(group: Sequence[Vote], s_picks: Iterable[SPick], s_wait: float) -> list[Vote]:
    """The votes whose S lies on a line with enough others, or else on the line that has the most weight."""
    numbers = {sensor_of(vote.p.trace_id): number for number, vote in enumerate(group)}
    own = [number for number, vote in enumerate(group) if vote.s and vote.s_lag <= s_wait]
    points = [
        (number, lag, pick.weight)
        for pick in s_picks
        if (number := numbers.get(pick.sensor)) is not None
        and 0 < (lag := (pick.time - group[number].time) / 1e9) <= s_wait
    ]
    if not own or not points:
        return [group[number] for number in own]
    sensors, lags, weights = map(np.array, zip(*points, strict=True))
    onsets = np.array([(vote.time - group[0].time) / 1e9 for vote in group])

    def line_through(number: int, lag: float) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Which points are on it, and the weight of each sensor's best."""
        later = onsets[sensors] - onsets[number]
        is_on = abs(lags - lag - _SLOPE * later) <= _SLOPE_ROOM * abs(later) + _LAG_ROOM * np.maximum(lags, lag)
        best = np.zeros(len(group))
        np.maximum.at(best, sensors[is_on], weights[is_on])
        return is_on, best

    @cache
    def supports() -> NDArray[np.float64]:
        return np.array([line_through(number, lag)[1].sum() for number, lag, _ in points])

    def stands(number: int) -> bool:
        is_on, best = line_through(number, group[number].s_lag)
        return bool(np.count_nonzero(best) >= _CONFIRMING_SENSORS or (supports()[~is_on] <= best.sum()).all())

    return [group[number] for number in own if stands(number)]
