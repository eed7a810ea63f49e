"""Finds the move-outs on which the sensors' own picks, however weak, line up. Times are in samples."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpick._arrays import Floats

Indices = NDArray[np.intp]

# A trial move-out runs through a pick and another so many traces away, and is tested on the traces within the reach.
_TRIAL_STEPS = (-3, -2, -1, 1, 2, 3)
_REACH = 7
# A pick counts for ln(1 + score / this).
_FAINT_SCORE = 0.02
# A move-out is followed if it has this much evidence, from this many picks; in a small gather, from all but one.
_LEAST_EVIDENCE, _FEWEST_PICKS = 6.5, 4
# A pick lies on a move-out within this many periods, and this share of the move-out from where that is known.
_TOLERANCE, _BEND = 0.35, 0.08
_LONGEST_GAP = 8


class Candidates(NamedTuple):
    """In order of trace, and then of time."""

    trace: Indices
    time: Floats
    score: Floats
    uncertainty: Floats


def tracks(found: Candidates, places: Floats, period: float, used: NDArray[np.bool_]) -> Iterator[Indices]:
    """Each move-out as its candidates, best first. Those that are marked in `used` meanwhile are passed over."""
    fewest = min(_FEWEST_PICKS, max(len(places) - 1, 3))
    evidence, count, slope = _support(found, places, period)
    follower = _Follower(found, places, period, used)
    for seed in np.argsort(-evidence, kind="stable"):
        if evidence[seed] < _LEAST_EVIDENCE:
            return
        if not used[seed] and count[seed] >= fewest:
            before, after = (follower.follow(int(seed), float(slope[seed]), way) for way in (-1, 1))
            members = np.array([*reversed(before), seed, *after])
            used[members] = True
            if len(members) >= fewest:
                yield members


def _support(found: Candidates, places: Floats, period: float) -> tuple[Floats, Indices, Floats]:
    """For each candidate, of the best straight move-out through it: the evidence, the number of picks, and the slope."""
    span = 4 * (np.ptp(found.time) + period) + 1
    keys, weights = found.trace * span + found.time, np.log1p(found.score / _FAINT_SCORE)
    last = len(keys) - 1

    def around(step: int, time: Floats) -> Iterator[tuple[Indices, NDArray[np.bool_]]]:
        after = np.searchsorted(keys, (found.trace + step) * span + time)
        for index in (np.maximum(after - 1, 0), np.minimum(after, last)):
            yield index, found.trace[index] == found.trace + step

    distances = {
        step: places[np.clip(found.trace + step, 0, len(places) - 1)] - places[found.trace]
        for step in range(-_REACH, _REACH + 1)
        if step
    }
    best, counts, slopes = np.zeros(len(keys)), np.zeros(len(keys), np.intp), np.zeros(len(keys))
    for trial in _TRIAL_STEPS:
        for other, exists in around(trial, found.time):
            slope = np.where(exists, (found.time[other] - found.time) / np.where(exists, distances[trial], 1), 0)
            evidence, count = weights.copy(), np.ones(len(keys), np.intp)
            for step, distance in distances.items():
                expected, most = found.time + slope * distance, np.zeros(len(keys))
                tolerance = _TOLERANCE * period + 3 + _BEND * np.abs(slope * distance)
                for index, is_there in around(step, expected):
                    most = np.maximum(most, weights[index] * (is_there & (np.abs(found.time[index] - expected) <= tolerance)))
                evidence += most
                count += most > 0
            better = exists & (evidence > best)
            best[better], counts[better], slopes[better] = evidence[better], count[better], slope[better]
    return best, counts, slopes


class _Follower:
    """A Kalman filter of the move-out's time and slope, from trace to trace."""

    def __init__(self, found: Candidates, places: Floats, period: float, used: NDArray[np.bool_]) -> None:
        self._places, self._period, self._used = places.tolist(), period, used
        self._times, self._scores = found.time.tolist(), found.score.tolist()
        self._variances = (np.fmax(np.fmin(found.uncertainty, period), period / 8 + 1) ** 2).tolist()
        self._trace, self._firsts = found.trace, np.searchsorted(found.trace, np.arange(len(places) + 1)).tolist()
        # The denser the array, the less a move-out bends from one sensor to the next.
        self._stiffness = min(1.0, 30 / len(places))
        self._longest_gap = max(_LONGEST_GAP, len(places) // 12)

    def follow(self, seed: int, slope: float, way: int) -> list[int]:
        trace, time = int(self._trace[seed]), self._times[seed]
        p00, p01, p11 = self._variances[seed], 0.0, (self._period / 12 + 0.1 * abs(slope)) ** 2
        members, gap = [], 0
        while 0 <= trace + way < len(self._places) and gap < self._longest_gap:
            step = self._places[trace + way] - self._places[trace]
            trace, time, gap = trace + way, time + slope * step, gap + 1
            p11 += (self._stiffness * (0.1 * abs(slope) + self._period / 40)) ** 2 * abs(step)
            p00, p01 = p00 + step * (2 * p01 + step * p11), p01 + step * p11
            first, end = self._firsts[trace], self._firsts[trace + 1]
            after, chosen, best = bisect_left(self._times, time, first, end), -1, -math.inf
            for index in range(max(after - 2, first), min(after + 2, end)):
                error = self._times[index] - time
                misfit = error**2 / (p00 + self._variances[index])
                fit = math.log(self._scores[index]) - misfit / 2
                if misfit < 9 and abs(error) < 1.5 * self._period + 0.5 * abs(slope) and fit > best and not self._used[index]:
                    chosen, best = index, fit
            if chosen >= 0:
                # A weak pick may be chance, and pulls less.
                total = p00 + self._variances[chosen] / min(1.0, 0.2 + 2 * self._scores[chosen])
                error = self._times[chosen] - time
                time, slope = time + p00 / total * error, slope + p01 / total * error
                p00, p01, p11 = p00 - p00 * p00 / total, p01 - p00 * p01 / total, p11 - p01 * p01 / total
                members.append(chosen)
                gap = 0
        return members


def smoothed(places: Floats, times: Floats, weights: Floats, reach: int, scale: float) -> Floats:
    """At each trace, a robust line through the times within `reach` traces, or further where they are few.

    A time with no weight is ignored. One that lies `scale` off the line counts for half.
    """
    known = np.flatnonzero(weights > 0)
    width = min(2 * reach + 1, known.size)
    first = np.clip(np.searchsorted(known, np.arange(len(places))) - reach, 0, known.size - width)
    near = known[first[:, None] + np.arange(width)]
    x, t = places[near] - places[:, None], times[near]
    closeness = weights[near] * (1.2 - np.abs(x) / np.abs(x).max(axis=1, keepdims=True).clip(1e-9)) ** 2
    own = closeness
    for _ in range(4):
        own = own / own.sum(axis=1, keepdims=True)
        mean_x, mean_t = (own * x).sum(axis=1, keepdims=True), (own * t).sum(axis=1, keepdims=True)
        slope = (own * (x - mean_x) * (t - mean_t)).sum(axis=1, keepdims=True) / ((own * (x - mean_x) ** 2).sum(axis=1, keepdims=True) + 1e-9)
        own = closeness / (1 + ((t - mean_t - slope * (x - mean_x)) / scale) ** 2)
    return np.asarray((mean_t - slope * mean_x)[:, 0])
