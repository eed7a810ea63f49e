"""Traces that saw the same event help one another (Han, Wong and Bancroft). In double precision.

A gather has the shape (traces, n) or (traces, components, n), with neighbours side by side. Times are seconds from the
first sample. A trace's shift is how much later its arrival comes than the earliest. `period` is the wavelet's, in
seconds; by default the peak of the gather's mean power spectrum gives it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalpick import _arrays, _spectrum, ratios
from kalpick._arrays import Floats
from kalpick.records import InputError, SettingError

__all__ = [
    "Separation",
    "align_by_mer",
    "align_by_variance",
    "dominant_period",
    "first_breaks",
    "median_filter",
    "repick",
    "separate",
    "stack",
]

Samples = NDArray[np.intp]

_MOST_PASSES = 10
_FEWEST_SAMPLES = 16
# How many of the most energetic traces the search for least variance starts from.
_STARTS = 3


class Separation(NamedTuple):
    signal: Floats
    noise: Floats
    amplitudes: Floats
    """How much of the stack each trace and component holds."""


def dominant_period(x: ArrayLike, sampling_rate: float) -> float:
    """The period at the peak of the mean power spectrum."""
    return _period(_centred(x), sampling_rate, None) / sampling_rate


def first_breaks(x: ArrayLike, sampling_rate: float, *, period: float | None = None, variant: str = "er3") -> Floats:
    """One time a trace: the peak of "er", "er1", "er2" or "er3", or for "sta_lta" its steepest rise.

    Examples
    --------
    >>> from kalpick import gather, synthetic
    >>> record = synthetic.han_wong_bancroft(80, snr=3.5)
    >>> times = gather.first_breaks(record.samples, record.sampling_rate)
    >>> bool(abs(times - record.p[:, 0]).max() < 1 / 80)  # Each is right to within a period.
    True
    """
    gather = _centred(x)
    return np.asarray(np.argmax(_response(gather, _period(gather, sampling_rate, period), variant), -1) / sampling_rate)


def median_filter(times: ArrayLike, width: int = 5) -> Floats:
    """The median of each pick and its neighbours, with the ends mirrored."""
    return _arrays.running_percentile(_arrays.finite_floats(times, "times"), 50, _arrays.whole("width", width, 1))


def repick(
    x: ArrayLike,
    sampling_rate: float,
    times: ArrayLike | None = None,
    *,
    period: float | None = None,
    common_window: bool = False,
) -> Floats:
    """Pick er3 again within one period of each trace's median-filtered pick.

    With `common_window`, as in the paper, all traces are searched from three periods before the earliest of those to
    three after the latest, which leaves more outliers.
    """
    gather = _centred(x)
    cycle = _period(gather, sampling_rate, period)
    picks = None if times is None else _samples("times", times, sampling_rate, gather)
    return np.asarray(_repicked(gather, cycle, picks, common_window) / sampling_rate)


def align_by_mer(x: ArrayLike, sampling_rate: float, *, period: float | None = None) -> Floats:
    """Shifts from re-picked er3, refined by correlating each trace with the sum of the others."""
    gather = _centred(x)
    cycle = _period(gather, sampling_rate, period)
    picks = _settled(gather, _repicked(gather, cycle, None, False), cycle, 3 * cycle)[0]
    return np.asarray((picks - picks.min()) / sampling_rate)


def align_by_variance(
    x: ArrayLike, sampling_rate: float, *, period: float | None = None, max_shift: float | None = None
) -> Floats:
    """The shifts that leave the least variance about the stack. `max_shift` is by default a quarter of the record."""
    gather = _centred(x)
    cycle = _period(gather, sampling_rate, period)
    n = gather.shape[-1]
    reach = n // 4 if max_shift is None else min(n, _arrays.window_samples("max_shift", max_shift, sampling_rate))
    energy = np.cumsum(np.sum(gather**2, axis=1), axis=-1)
    width = min(2 * cycle, n - 1)
    bursts = energy[:, width:] - energy[:, :-width]
    tries = []
    for leader in np.argsort(-bursts.max(axis=-1))[:_STARTS]:
        onset = int(np.argmax(bursts[leader]))
        template = _window(gather[leader], onset - cycle, 6 * cycle)
        picks = np.array([_best_match(trace, template, onset, cycle, reach) for trace in gather])
        tries.append(_settled(gather, picks, cycle, reach))
    picks = max(tries, key=lambda one: one[1])[0]
    return np.asarray((picks - picks.min()) / sampling_rate)


def stack(
    x: ArrayLike, sampling_rate: float, shifts: ArrayLike | None = None, *, neighbours: int | None = None
) -> Floats:
    """Replace each trace with the mean of all aligned ones, or of `neighbours` either side, and undo its shift.

    By default the shifts are those of `align_by_variance`.
    """
    samples = _arrays.finite_floats(x)
    gather = _as_gather(samples)
    seconds = align_by_variance(gather, sampling_rate) if shifts is None else shifts
    lags = _samples("shifts", seconds, sampling_rate, gather)
    lags, n = lags.max() - lags, gather.shape[-1]
    _arrays.require_memory("the aligned traces", 8.0 * gather[..., 0].size * (n + lags.max()), "Check the shifts.")
    reach = len(gather) if neighbours is None else _arrays.whole("neighbours", neighbours, 1)

    def summed(traces: Floats) -> Floats:
        aligned = np.array([_window(trace, -lag, n + lags.max()) for trace, lag in zip(traces, lags, strict=True)])
        sums = np.concatenate([np.zeros_like(aligned[:1]), np.cumsum(aligned, axis=0)])
        ends = [(min(len(lags), index + reach + 1), max(0, index - reach)) for index in range(len(lags))]
        return np.array(
            [(sums[end] - sums[first])[:, lag : lag + n] for (end, first), lag in zip(ends, lags, strict=True)]
        )

    return np.asarray(summed(gather) / summed(np.ones_like(gather[:, :1]))).reshape(samples.shape)


def separate(
    x: ArrayLike, sampling_rate: float, shifts: ArrayLike | None = None, *, neighbours: int | None = None
) -> Separation:
    """Split each trace into its share of the stack, and the rest. Each component keeps its own size, sign and mean.

    Examples
    --------
    >>> from kalpick import gather, synthetic
    >>> record = synthetic.han_wong_bancroft(80, snr=3.5)
    >>> signal, noise, amplitudes = gather.separate(record.samples, record.sampling_rate)
    >>> bool((signal - record.clean).std() < (record.samples - record.clean).std() / 2)
    True
    """
    samples = _arrays.finite_floats(x)
    gather = _centred(samples)
    model = stack(gather, sampling_rate, shifts, neighbours=neighbours)
    energy = np.sum(model**2, axis=-1)
    amplitudes = np.divide(np.sum(gather * model, axis=-1), energy, out=np.zeros_like(energy), where=energy > 0)
    noise = (gather - amplitudes[..., None] * model).reshape(samples.shape)
    return Separation(samples - noise, noise, amplitudes.reshape(samples.shape[:-1]))


def _as_gather(samples: Floats) -> Floats:
    if samples.ndim not in (2, 3) or len(samples) < 2 or samples.size == 0:
        raise InputError(f"x has the shape {samples.shape}, but a gather is two or more traces: (traces, n).")
    _arrays.require_samples(samples.shape[-1], _FEWEST_SAMPLES, "a gather")
    return samples.reshape(len(samples), -1, samples.shape[-1])


def _centred(x: ArrayLike) -> Floats:
    gather = _as_gather(_arrays.finite_floats(x))
    return np.asarray(gather - gather.mean(axis=-1, keepdims=True))


def _samples(name: str, seconds: ArrayLike, sampling_rate: float, gather: Floats) -> Samples:
    values = _arrays.finite_floats(seconds, name) * _arrays.positive("sampling_rate", sampling_rate)
    if values.shape != gather.shape[:1] or np.abs(values).max() > gather.shape[-1]:
        raise SettingError(f"{name} must be {len(gather)} numbers of seconds, one a trace, within the record's length.")
    return np.rint(values).astype(np.intp)


def _period(gather: Floats, sampling_rate: float, period: float | None) -> int:
    """In samples."""
    n = gather.shape[-1]
    _arrays.positive("sampling_rate", sampling_rate)
    if period is not None:
        return min(n, _arrays.window_samples("period", period, sampling_rate))
    # A period must fit in the record several times over.
    return round(1 / _spectrum.peak(gather, 6 / n, smoothing=3 + n // 256 | 1).frequency)


def _response(gather: Floats, period: int, variant: str) -> Floats:
    size = np.sqrt(np.sum(gather**2, axis=1))
    size /= np.maximum(size.max(axis=-1, keepdims=True), 1e-300)
    if variant != "sta_lta":
        return ratios.mer(size, 1.0, 2 * period, variant=variant)
    return np.diff(ratios._primed_sta_lta(size, 2 * period, 10 * period))


def _repicked(gather: Floats, period: int, picks: Samples | None, common_window: bool) -> Samples:
    response = _response(gather, period, "er3")
    trend = median_filter(np.argmax(response, axis=-1) if picks is None else picks)[:, None]
    first, last = (
        (trend.min() - 3 * period, trend.max() + 3 * period) if common_window else (trend - period, trend + period)
    )
    sample = np.arange(gather.shape[-1])
    return np.asarray(np.argmax(np.where((sample >= first) & (sample <= last), response, -1), axis=-1))


def _window(trace: Floats, first: int, length: int) -> Floats:
    """Part of a trace, with zeros beyond its ends."""
    window = np.zeros((len(trace), length))
    part = trace[:, max(first, 0) : max(first + length, 0)]
    window[:, max(-first, 0) : max(-first, 0) + part.shape[-1]] = part
    return window


def _best_match(trace: Floats, template: Floats, pick: int, period: int, reach: int) -> int:
    """Where within `reach` of the pick the trace is most like the template, which begins a period before its own."""
    from scipy.signal import correlate

    match = correlate(_window(trace, pick - period - reach, template.shape[-1] + 2 * reach), template, "valid")[0]
    return int(np.clip(pick - reach + np.argmax(match), 0, trace.shape[-1] - 1)) if match.max() > 0 else pick


def _settled(gather: Floats, picks: Samples, period: int, reach: int) -> tuple[Samples, float]:
    """Move each trace in turn to its best match with the others, until none moves. Also gives the stack's energy."""
    picks = picks.copy()
    windows = np.array([_window(trace, pick - period, 6 * period) for trace, pick in zip(gather, picks, strict=True)])
    total = windows.sum(axis=0)
    for _ in range(_MOST_PASSES):
        before = picks.copy()
        for index, trace in enumerate(gather):
            total -= windows[index]
            picks[index] = _best_match(trace, total, picks[index], period, reach)
            windows[index] = _window(trace, picks[index] - period, 6 * period)
            total += windows[index]
        if np.array_equal(picks, before):
            break
    return picks, float(np.sum(total**2))
