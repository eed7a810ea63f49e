"""From move-outs to arrivals: on which traces each shows, and when. Times are in samples."""

from bisect import bisect_left, insort
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import percentile_filter

from kalpick._arrays import Floats
from kalpick.picking.gathers.hidden_p import S_PERIODS, hidden_p
from kalpick.picking.gathers.spectra import dominant_period
from kalpick.picking.gathers.timing import OwnPicks, timed
from kalpick.picking.gathers.traces import Traces
from kalpick.picking.gathers.tracks import (
    FEWEST_TRACES,
    PLAIN_SCORE,
    USUAL_SCORE,
    Candidates,
    Flags,
    Indices,
    Track,
    tracks,
)

# An arrival is sought on this many traces beyond its ends; and again from where it showed, so many times at most.
_EXTENSION, _ROUNDS = 20, 4
# The match that shows an arrival, in standard deviations of the noise, is held between these.
_FAINTEST, _CLEAREST = 2.4, 4.5
# A trace whose power rises this many times shows it if it has a weak pick there, or if it is this like the others.
_CLEAR_RISE, _LEAST_LIKENESS = 5.0, 0.5
# It must show on this share of the traces within so many either side.
_LEAST_SHARE, _NEIGHBOURS = 0.3, 6
# What a trace adds to the evidence by matching this well without having picked, and what it takes by the reverse.
_CONFIRMING_STRENGTH, _CONFIRMED, _REFUTED = 3.3, 3.0, 2.0
_LEAST_EVIDENCE = 12.0
# If most traces did not pick it, the power of their stack must rise so many times.
_STACKED_RISE = 8.0
# The traces that suggested a hidden P are no independent evidence of it.
_HIDDEN_EVIDENCE = -6.0
# On this share of its traces it must be no arrival that is known already.
_NEW_IF_HIDDEN = 0.8
# In periods: two arrivals on one trace are at least this far apart.
_APART = 1.5
# A move-out on less than this share of the array is passed over within so many periods after an arrival.
_SHORT, _CODA = 0.12, 40
# A step in a move-out is judged by lines through so many traces.
_LINE_TRACES = 4


class Arrival(NamedTuple):
    """Each array has a row for each trace on which it shows."""

    traces: Indices
    time: Floats
    uncertainty: Floats
    score: Floats
    own: Indices
    """The trace's own pick of it among the candidates, or -1."""
    direction: Floats
    strength: Floats
    period: float
    s_share: float
    """How far the traces' own picks call it an S."""
    sure_share: float
    """The share of its traces that picked it without help."""

    def on(self, rows: Flags) -> "Arrival":
        return Arrival._make(field[rows] if isinstance(field, np.ndarray) else field for field in self)


class Finder:
    """Finds one record's arrivals, and never the same one twice."""

    def __init__(self, traces: Traces, places: Floats, found: Candidates) -> None:
        self._traces, self._places, self._found = traces, places, found
        self._used = np.zeros(len(found.time), bool)
        self._taken: list[list[float]] = [[] for _ in places]

    def from_picks(self) -> list[Arrival]:
        kept, short = [], []
        for track in tracks(self._found, self._places, self._traces.lengths, self._used):
            if len(track.members) < _SHORT * len(self._places):
                short.append(track)
            elif arrival := self._from_track(track):
                kept.append(arrival)
        for track in sorted(short, key=lambda track: -track.evidence):
            if not self._follows_another(track) and (arrival := self._from_track(track)):
                kept.append(arrival)
        return kept

    def _follows_another(self, track: Track) -> bool:
        """A dense array's coda is full of short stretches of scattered waves."""
        period = self._found.usual_period(track.members)
        rows, times = self._found.trace[track.members], self._found.time[track.members]
        return bool(self._are_taken(rows, times, _CODA * period, period).mean() > 0.5)

    def _are_taken(self, rows: Indices, times: Floats, before: float, after: float) -> Flags:
        """Whether each trace has an arrival already, so near its time."""
        pairs = zip(map(self._taken.__getitem__, rows.tolist()), times.tolist(), strict=True)
        return np.array([bisect_left(own, time - before) < bisect_left(own, time + after) for own, time in pairs])

    def _from_track(self, track: Track) -> Arrival | None:
        rows, times = self._found.trace[track.members], self._found.time[track.members]
        period = dominant_period(self._traces, rows, times, self._found.usual_period(track.members))
        return self._confirmed(rows, times, period, track.evidence, rows)

    def p_of(self, s: Arrival) -> Arrival | None:
        if (times := hidden_p(self._traces, s.traces, s.time, s.period)) is None:
            return None
        if self._are_taken(s.traces, times, _APART * s.period, _APART * s.period).mean() > 1 - _NEW_IF_HIDDEN:
            return None
        period = dominant_period(self._traces, s.traces, times, s.period / S_PERIODS)
        return self._confirmed(s.traces, times, period, _HIDDEN_EVIDENCE, s.traces[:0])

    def _confirmed(
        self, rows: Indices, times: Floats, period: float, evidence: float, pickers: Indices
    ) -> Arrival | None:
        """`evidence` is that of the picks on the traces `pickers`. The waveforms add to it, or take from it."""
        for turn in range(_ROUNDS):
            arrival = _measured(self._traces, self._places, self._found, rows, times, period)
            if not (part := _longest_part(self._places[arrival.traces], arrival.time, period)).all():
                # The rest is another arrival, and its picks are free to start a move-out of their own.
                self._used[arrival.own[~part & (arrival.own >= 0)]] = False
                kept = pickers[~np.isin(pickers, arrival.traces[~part])]
                arrival, evidence, pickers = arrival.on(part), evidence * (len(kept) + 1) / (len(pickers) + 1), kept
            is_picker = np.isin(arrival.traces, pickers)
            total = evidence + _CONFIRMED * np.sum(~is_picker & (arrival.strength > _CONFIRMING_STRENGTH))
            total -= _REFUTED * (len(pickers) - is_picker.sum())
            if len(arrival.traces) < FEWEST_TRACES or total < _LEAST_EVIDENCE * min(turn, 1):
                return None
            moved = np.abs(arrival.traces[[0, -1]] - rows[[0, -1]]).max()
            rows, times = arrival.traces, arrival.time
            # A few weak picks may have led it astray at its ends, which a second round mends.
            is_settled = turn or arrival.sure_share > 0.5 or is_picker.sum() > max(0.9 * len(pickers), 100)
            if is_settled and total >= _LEAST_EVIDENCE and moved < 3 + len(rows) // 10:
                break
        return self._if_new(arrival, _LEAST_SHARE if len(pickers) else _NEW_IF_HIDDEN)

    def _if_new(self, arrival: Arrival, least_share: float) -> Arrival | None:
        found, apart = self._found, _APART * arrival.period
        is_new = ~self._are_taken(arrival.traces, arrival.time, apart, apart)
        if is_new.sum() < max(FEWEST_TRACES, least_share * len(is_new)):
            return None
        for trace, time in zip(arrival.traces.tolist(), arrival.time.tolist(), strict=True):
            insort(self._taken[trace], time)
        # Picks of its next swings are no other arrival.
        within = slice(*np.searchsorted(found.trace, [arrival.traces[0], arrival.traces[-1] + 1]))
        late = found.time[within] - np.interp(found.trace[within], arrival.traces, arrival.time)
        self._used[within] |= (-arrival.period < late) & (late < apart)
        return arrival.on(is_new)


def _measured(
    traces: Traces, places: Floats, found: Candidates, known: Indices, guesses: Floats, period: float
) -> Arrival:
    """The arrival that is at about these times on the `known` traces."""
    rows = np.arange(max(known[0] - _EXTENSION, 0), min(known[-1] + _EXTENSION + 1, len(places)))
    own, spreads = np.full(len(rows), -1), np.full(len(rows), np.inf)
    own[known - rows[0]], spreads[known - rows[0]] = found.nearest(known, guesses, period / 2), period / 4
    scores = np.where(own >= 0, found.score[own], 0)
    picked = np.where(own >= 0, found.time[own], np.interp(places[rows], places[known], guesses))
    spreads = np.where(own >= 0, found.spread(own, period), spreads)
    times, waves = timed(traces, rows, places[rows], OwnPicks(picked, scores, spreads), period)

    match = waves.match(times)
    least = _least_strength(match.strength)
    # Where a trace holds nothing at the neighbours' time, its own sure pick is no later swing of that.
    times = np.where((scores > PLAIN_SCORE) & (match.strength < least) & (match.rise < _CLEAR_RISE / 2), picked, times)
    own = np.where(np.abs(picked - times) < np.maximum(period / 3, 1.5 * spreads), own, -1)
    own = np.where(own >= 0, own, found.nearest(rows, times, period / 3))
    scores = np.where(own >= 0, found.score[own], 0)
    is_sure, is_clear = scores >= USUAL_SCORE, match.rise > _CLEAR_RISE
    is_alike = (match.strength > least) & (~is_clear | (match.likeness > _LEAST_LIKENESS))
    shows = is_sure | is_alike | (is_clear & (own >= 0))
    shows &= (times > traces.firsts[rows]) & (times < traces.firsts[rows] + traces.lengths[rows] - 1)
    shows &= is_sure | (_share_nearby(shows) >= _LEAST_SHARE)
    # Evidence counts trace by trace only if their noise is their own. Interference is on all of them at once.
    if is_sure.sum() <= shows.sum() / 2:
        shows &= waves.stacked_rise(times) > _STACKED_RISE
    elif np.ptp(np.percentile(times[shows], [10, 90])) < period / 4:
        shows &= waves.stacked_rise(times) > _STACKED_RISE / 3

    strength = np.maximum(match.strength, _FAINTEST)
    uncertainty = np.hypot(period / strength / 3, np.median(spreads[known - rows[0]]) / 2)
    alone = np.hypot(found.uncertainty[own], found.time[own] - times)
    return Arrival(
        rows,
        times,
        np.where(is_sure, np.fmin(uncertainty, alone), uncertainty),
        np.maximum(scores, 0.95 - 0.5 * _FAINTEST / strength),
        own,
        waves.direction,
        match.strength,
        period,
        float(scores @ found.is_s[own] / (scores.sum() + 1e-9)),
        float(is_sure[shows].sum() / max(shows.sum(), 1)),
    ).on(shows)


def _longest_part(places: Floats, times: Floats, period: float) -> Flags:
    """A move-out may bend, but where it steps it has crossed to another arrival: the lines either side do not meet."""
    if len(times) < 2 * _LINE_TRACES:
        return np.ones(len(times), bool)
    x, t = (sliding_window_view(one, _LINE_TRACES) for one in (places, times))
    mean_x, mean_t = x.mean(axis=1), t.mean(axis=1)
    x, t = x - mean_x[:, None], t - mean_t[:, None]
    slopes = np.sum(x * t, axis=1) / np.sum(x * x, axis=1)
    scatter = np.std(t - slopes[:, None] * x, axis=1) / np.std(x, axis=1)
    cuts = np.arange(_LINE_TRACES, len(times) - _LINE_TRACES + 1)
    ends = np.array([places[cuts - 1] - 1, places[cuts] + 1])
    (before, doubt), (after, more) = (
        (mean_t[line] + slopes[line] * (ends - mean_x[line]), scatter[line] * np.abs(ends - mean_x[line]).max(axis=0))
        for line in (cuts - _LINE_TRACES, cuts)
    )
    steps = (after - before) / (period + doubt + more)
    parts = np.searchsorted(
        cuts[np.all(steps > 1, axis=0) | np.all(steps < -1, axis=0)], np.arange(len(times)), "right"
    )
    return np.asarray(parts == np.bincount(parts).argmax())


def _least_strength(strength: Floats) -> Floats:
    """About halfway to the neighbours' strength, where a trace with the arrival and one without are equally likely."""
    # Up to half of them may be dead.
    usual = percentile_filter(strength, 70, min(2 * _NEIGHBOURS + 1, len(strength)), mode="mirror")
    return np.where(usual > 1.2 * _FAINTEST, (usual / 2).clip(_FAINTEST, _CLEAREST), _CLEAREST)


def _share_nearby(values: Flags) -> Floats:
    sums, own = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values))
    first, end = np.maximum(own - _NEIGHBOURS, 0), np.minimum(own + _NEIGHBOURS + 1, len(values))
    return np.asarray((sums[end] - sums[first]) / (end - first))
