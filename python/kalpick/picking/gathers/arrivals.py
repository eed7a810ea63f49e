"""From move-outs to arrivals: on which traces each shows, when, and whether it is a P or an S. Times are in samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kalpick._arrays import Floats
from kalpick.picking.gathers import matching
from kalpick.picking.gathers.tracks import Candidates, Indices, smoothed, tracks

USUAL_SCORE = 0.4
# A pick this sure stands by itself, wherever the neighbours put the arrival.
_SURE_SCORE = 0.75
# An arrival is sought on this many traces beyond the last that picked it.
_EXTENSION = 8
# It must show on this many traces, and this share of those that it spans.
_FEWEST_TRACES, _LEAST_SHARE = 3, 0.3
_LEAST_LIKENESS = 0.5
# With this share of the picks calling it S, an arrival is one if it follows a P as an S would.
_SOME_CALL_IT_S = 0.12


@dataclass
class Arrival:
    traces: Indices
    time: Floats
    uncertainty: Floats
    score: Floats
    own: Indices
    """The trace's own pick of it among the candidates, or -1."""
    period: float
    s_share: float
    phase: str = "P"
    p: "Arrival | None" = None


def arrivals(samples: Floats, places: Floats, found: Candidates, periods: Floats, is_s: NDArray[np.bool_]) -> list[Arrival]:
    """`samples` has the shape (traces, components, n). `periods` and `is_s` are those of the candidates."""
    used, kept = np.zeros(len(found.time), bool), []
    taken: list[list[float]] = [[] for _ in places]
    for members in tracks(found, places, _typical(periods, found.score), used):
        period = _typical(periods[members], found.score[members])
        if (arrival := _measured(samples, places, found, members, period, is_s)) is None:
            continue
        is_new = [all(abs(time - other) > period for other in taken[trace]) for trace, time in zip(arrival.traces, arrival.time, strict=True)]
        if sum(is_new) < _FEWEST_TRACES:
            continue
        for name in ("traces", "time", "uncertainty", "score", "own"):
            setattr(arrival, name, getattr(arrival, name)[is_new])
        for trace, time in zip(arrival.traces.tolist(), arrival.time.tolist(), strict=True):
            taken[trace].append(time)
        times = np.full(len(places), np.nan)
        times[arrival.traces] = arrival.time
        # Picks of its next swings are no other arrival.
        used |= np.abs(found.time - times[found.trace] - period / 2) < 1.5 * period
        kept.append(arrival)
    return list(_named(sorted(kept, key=lambda one: float(np.median(one.time))), len(places)))


def _typical(values: Floats, weights: Floats) -> float:
    """The weighted median."""
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _measured(
    samples: Floats, places: Floats, found: Candidates, members: Indices, period: float, is_s: NDArray[np.bool_]
) -> Arrival | None:
    first, end = max(found.trace[members[0]] - _EXTENSION, 0), min(found.trace[members[-1]] + _EXTENSION + 1, len(places))
    reach, places = int(np.clip(len(places) // 16, 3, 20)), places[first:end]
    own = np.full(end - first, -1)
    own[found.trace[members] - first] = members
    score, picked = np.where(own >= 0, found.score[own], 0), found.time[own]
    expected = smoothed(places, picked, score, reach, period / 4)
    for index in _sure_picks_near(found, first, expected, own, period):
        place = found.trace[index] - first
        own[place], score[place], picked[place] = index, found.score[index], found.time[index]
    match = matching.match(samples[first:end], places, expected, np.sqrt(score), period, reach)

    least = matching.LEAST_STRENGTH[samples.shape[1]]
    is_alike = (match.strength > least) & (match.likeness > _LEAST_LIKENESS)
    shows = is_alike | (score >= USUAL_SCORE)
    spanned = found.trace[members[-1]] - found.trace[members[0]] + 1
    if shows.sum() < max(_FEWEST_TRACES, _LEAST_SHARE * spanned):
        return None
    # The waveforms fix the times against one another, and the picks together fix the onset within the waveform.
    lead = _running_median(picked - match.time, np.where(is_alike & (own >= 0), score, 0), 2 * reach)
    matched, spread = match.time + lead, period / 12 + period / np.maximum(match.strength, 1) / 2
    uncertainty = np.fmin(found.uncertainty[own], period / 2)
    agrees = (own >= 0) & (np.abs(picked - matched) < period / 4)
    share = np.where(is_alike, np.where(agrees, spread**2 / (spread**2 + 2 * uncertainty**2), 0), 1)
    time = share * picked + (1 - share) * matched
    shows &= (time > 0) & (time < samples.shape[-1] - 1)
    by_match = np.where(is_alike, 0.95 - 0.45 * least / np.maximum(match.strength, least), 0)
    own = np.where(agrees | ~is_alike, own, -1)
    s_share = float(np.average(is_s[members], weights=found.score[members]))
    uncertainty = np.where(share > 0, np.fmin(uncertainty, np.where(is_alike, spread, np.inf)), spread)
    return Arrival(first + np.flatnonzero(shows), time[shows], uncertainty[shows], np.maximum(score, by_match)[shows], own[shows], period, s_share)


def _sure_picks_near(found: Candidates, first: int, expected: Floats, own: Indices, period: float) -> Indices:
    """On traces that have none yet: where a move-out bends sharply, as beside a shot, the filter passes them by."""
    within = np.arange(*np.searchsorted(found.trace, [first, first + len(own)]))
    place = found.trace[within] - first
    is_near = np.abs(found.time[within] - expected[place]) < period
    return within[is_near & (found.score[within] >= _SURE_SCORE) & (own[place] < 0)]


def _running_median(values: Floats, weights: Floats, reach: int) -> Floats:
    """At each place, the weighted median of the nearest values that have weight; 0 if none has."""
    if not (known := np.flatnonzero(weights > 0)).size:
        return np.zeros(len(values))
    width = min(2 * reach + 1, known.size)
    near = known[np.clip(np.searchsorted(known, np.arange(len(values))) - reach, 0, known.size - width)[:, None] + np.arange(width)]
    near = np.take_along_axis(near, np.argsort(values[near], axis=1), axis=1)
    totals = np.cumsum(weights[near], axis=1)
    return values[near[np.arange(len(near)), np.argmax(totals >= totals[:, -1:] / 2, axis=1)]]


def _named(in_order: list[Arrival], traces: int) -> Iterator[Arrival]:
    """An S comes after its P, and moves out the same way and more slowly. One that cannot is left out."""
    open_p: list[Arrival] = []
    for arrival in in_order:
        earlier = [(p, verdict) for p in open_p[::-1] if (verdict := _could_follow(arrival, p, traces)) is not None]
        p = next((p for p, verdict in earlier if verdict), None)
        if arrival.s_share > (0.5 if p is None else _SOME_CALL_IT_S):
            if p is None and earlier:
                continue
            arrival.phase, arrival.p = "S", p
            open_p = [one for one in open_p if one is not p]
        else:
            open_p = [*open_p[-3:], arrival]
        yield arrival


def _could_follow(s: Arrival, p: Arrival, traces: int) -> bool | None:
    """None if they share too few traces to tell."""
    p_times = np.full(traces, np.nan)
    p_times[p.traces] = p.time
    shared = ~np.isnan(p_times[s.traces])
    if shared.sum() < _FEWEST_TRACES:
        return None
    first, second = p_times[s.traces][shared], s.time[shared]
    if np.mean(second > first) < 0.9:
        return None
    return bool(np.std(first) < p.period / 8 or np.polyfit(first - first.mean(), second, 1)[0] > 1.1)
