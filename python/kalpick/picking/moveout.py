"""Follows the P and the S of one event across a gather. Times are frames; NaN is no arrival."""

from typing import NamedTuple

import numpy as np

from kalpick._arrays import Floats
from kalpick.gather import _window

# A trend is fitted through this many picks nearest to a trace, or more in a dense gather,
# and is not carried further than this many traces.
_TREND_PICKS = 7
_TREND_REACH = 8
# Waveforms are compared with those of so many neighbours either side.
_NEIGHBOURS = 3
_PASSES = 4
# In periods: how far a pick may lie from the trend and be kept.
_TOLERANCE = 0.25
_LEAST_LIKENESS = 0.5
# Energy this many times the noise's is an arrival, whatever the neighbours say.
_UNMISTAKABLE = 100.0
# A phase that fewer of the sensors picked is not followed.
_LEAST_SHARE = 0.2


class Option(NamedTuple):
    frame: float
    phase: str
    score: float


def arrivals(samples: Floats, options: list[list[Option]], period: float) -> dict[str, Floats]:
    """`samples` is (sensors, components, frames), and `options` holds each sensor's own picks."""
    found: dict[str, Floats] = {}
    for phase in "PS":
        after = found["P"] + period if "P" in found else np.full(len(options), np.nan)
        allowed = [[one for one in own if not one.frame < first] for own, first in zip(options, after, strict=True)]
        times = _best_path([[one for one in own if one.phase == phase] for own in allowed], period)
        if np.isfinite(times).sum() < max(2, _LEAST_SHARE * len(times)):
            continue
        agreeing = np.abs(times - _trend(times))[np.isfinite(times)] <= period
        # The S of one-component gathers is often a mixture of later waves, with no move-out to follow.
        if phase == "P" or (agreeing.mean() > 0.7 and (samples.shape[1] > 1 or agreeing.size > 0.5 * len(times))):
            refined = _refined(samples, times, period)
            times = (
                np.where(_already_begun(samples, times, refined, period), times, refined) if phase == "P" else refined
            )
            found[phase] = np.where(times < after, np.nan, times)
    return found


def _best_path(options: list[list[Option]], period: float) -> Floats:
    """The chain of picks, one a sensor at most, with the highest scores and the fewest jumps."""
    best = np.array([max(own, key=lambda one: one.score).frame if own else np.nan for own in options])
    steps = np.abs(np.diff(best))
    usual = period + 2 * (np.nanmedian(steps) if np.isfinite(steps).any() else period)
    nodes = [(index, one) for index, own in enumerate(options) for one in own]
    places, frames = np.array([[index, one.frame] for index, one in nodes]).reshape(-1, 2).T
    totals, links = np.array([one.score for _, one in nodes]), np.full(len(nodes), -1)
    for node, (index, one) in enumerate(nodes):
        first, end = np.searchsorted(places, [index - 4 * _TREND_REACH, index])
        jumps = np.abs(frames[first:end] - one.frame) / (usual * np.sqrt(index - places[first:end]))
        gains = totals[first:end] - 0.5 * jumps**2
        if gains.size and gains.max() > 0:
            totals[node], links[node] = totals[node] + gains.max(), first + np.argmax(gains)
    times, node = np.full(len(options), np.nan), int(np.argmax(totals)) if nodes else -1
    while node >= 0:
        times[nodes[node][0]], node = frames[node], links[node]
    return times


def _trend(times: Floats) -> Floats:
    """At each trace, Siegel's repeated-median line through the nearest other picks."""
    trend, known = np.full(len(times), np.nan), np.flatnonzero(np.isfinite(times))
    for index in range(len(times)):
        near = known[np.argsort(np.abs(known - index), kind="stable")[: max(_TREND_PICKS, len(times) // 12)]]
        if near.size >= 2 and np.abs(near - index).min() <= _TREND_REACH:
            apart = near[:, None] - near
            slopes = (times[near, None] - times[near]) / np.where(apart == 0, np.nan, apart)
            slope = np.median(np.nanmedian(slopes, axis=1))
            trend[index] = np.median(times[near] + slope * (index - near))
    return trend


def _refined(samples: Floats, times: Floats, period: float) -> Floats:
    for _ in range(_PASSES):
        trend = _trend(times)
        trusted = np.where(np.abs(times - trend) <= _TOLERANCE * period, times, np.nan)
        times = np.array(
            [_voted(samples, trusted, index, times[index], trend[index], period) for index in range(len(times))]
        )
    return times


def _already_begun(samples: Floats, own: Floats, refined: Floats, period: float) -> Floats:
    """Where a trace is loud from its own pick on, well before the trend: as at the apex, next to the source."""
    begun = np.zeros(len(own), dtype=bool)
    for index in np.flatnonzero((refined - own > _TOLERANCE * period) & (own > period)):
        first = round(own[index])
        noise = samples[index, :, max(first - round(4 * period), 0) : first]
        start = samples[index, :, first : first + max(2, round(_TOLERANCE * period))] - noise.mean(
            axis=1, keepdims=True
        )
        begun[index] = np.mean(start**2) > _UNMISTAKABLE * noise.var(axis=1).mean()
    return begun


def _voted(samples: Floats, trusted: Floats, index: int, own: float, expected: float, period: float) -> float:
    """The median of the trace's own pick, and of those that each neighbour's waveform implies for it."""
    if not np.isfinite(expected):
        return own
    if not samples[index].any():
        return np.nan
    others = np.flatnonzero(np.isfinite(trusted))
    others = others[others != index]
    votes = []
    for other in others[np.argsort(np.abs(others - index), kind="stable")[: 2 * _NEIGHBOURS]]:
        frame, likeness = _match(samples[index], samples[other], trusted[other], expected, period)
        votes += [frame] if likeness > _LEAST_LIKENESS else []
    if len(votes) < 2:
        return own if abs(own - expected) <= period else expected
    return float(np.median([*votes, own, own] if np.isfinite(trusted[index]) else votes))


def _match(trace: Floats, model: Floats, pick: float, expected: float, period: float) -> tuple[float, float]:
    """Where near `expected` the trace is most like the model's first swings, and how alike they are there."""
    lead, length, reach = round(period / 2), max(8, round(1.25 * period)), max(2, round(0.4 * period))
    template = _window(model, round(pick) - lead, length)
    stretch = _window(trace, round(expected) - lead - reach, length + 2 * reach)
    windows = np.lib.stride_tricks.sliding_window_view(stretch, length, axis=-1)
    products = np.einsum("ckn,dn->kcd", windows, template)
    # Three components may be turned any way from one sensor to the next, so the best rotation is allowed for.
    alike = products[:, 0, 0] if len(trace) == 1 else np.linalg.svd(products, compute_uv=False).sum(axis=-1)
    likeness = alike / (np.sqrt(np.sum(windows**2, axis=(0, 2)) * np.sum(template**2)) + 1e-300)
    best = int(np.argmax(likeness))
    return round(expected) - reach + best + pick - round(pick), float(likeness[best]) if 0 < best < 2 * reach else 0.0
