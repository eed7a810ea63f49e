"""Seeks an onset near a predicted time. The prediction says only where to look; the trace must show the rest."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kalpick._arrays import Floats
from kalpick.records import Pick, Segment

# The pass band reaches this many times the event's dominant frequency, each way.
_BAND = 2.2
# The filter has died away after so many periods, so that the end of a stretch does not wrap round to its start.
_RINGING = 16
# An onset's energy is that of so many periods. It is weighed against at least, and at most, so many before it.
_AFTER, _FEWEST_BEFORE, MOST_BEFORE = 2.5, 2.5, 25.0
# It must be this many times their mean, and this many times their loudest stretch of its own length.
_ABOVE_MEAN, _ABOVE_LOUDEST = 4.5, 1.8


@lru_cache(maxsize=64)
def _band_pass(middle: float, size: int) -> NDArray[np.complex128]:
    """The spectrum of a digital Butterworth filter of order 2, round a share of the Nyquist frequency.

    SciPy has the filter, but to import that costs a monitor 70 MB.
    """
    low, high = np.tan(np.pi / 2 * np.array([middle / _BAND, min(middle * _BAND, 0.9)]))
    s = 1j * np.tan(np.pi * np.fft.rfftfreq(size))
    passed, stopped = s * (high - low), s**2 + low * high
    return np.asarray(passed**2 / (stopped**2 + math.sqrt(2) * stopped * passed + passed**2), np.complex128)


def filtered(samples: Floats, frequency: float, sampling_rate: float) -> Floats:
    """Causally, so that nothing comes before its onset. Rows must have no gaps."""
    middle, count = min(2 ** (round(8 * math.log2(2 * frequency / sampling_rate)) / 8), 0.8), samples.shape[-1]
    size = 1 << (count + round(_RINGING * 2 / min(middle, 0.2))).bit_length()
    spectrum = np.fft.rfft(samples - samples[..., :1].astype(np.float64), size)
    return np.fft.irfft(spectrum * _band_pass(middle, size), size)[..., :count]


def seek_onset(
    segment: Segment, phase: str, frequency: float, quiet_from: int, earliest: int, latest: int
) -> Pick | None:
    """An onset between two times, which stands out of all since `quiet_from`. A P is sought on the vertical."""
    rate, period = segment.sampling_rate, max(segment.sampling_rate / frequency, 2.5)
    after = round(_AFTER * period)
    quiet, first, last = (round((time - segment.start) * rate / 1e9) for time in (quiet_from, earliest, latest))
    quiet = max(quiet, first - round(MOST_BEFORE * period), round(2 * period))
    first = max(first, quiet + round(_FEWEST_BEFORE * period))
    start, end = max(quiet - round(6 * period), 0), last + 2 * after
    if last <= first or end > segment.frames:
        return None
    samples = segment.samples[:, start:end]
    wanted = [0] if phase == "P" or len(samples) == 1 else [1, 2]
    # A stretch of one value is a dropout, whose end would pass for an onset.
    rows = [row for row in wanted if np.isfinite(samples[row]).all() and _longest_still(samples[row]) < 2 * after]
    if not rows:
        return None
    waves = filtered(samples[rows], frequency, rate)[:, quiet - start :]
    first, last = first - quiet, last - quiet
    sums = np.concatenate([[0.0], np.cumsum((waves**2).sum(axis=0))])
    ahead = (sums[after:] - sums[:-after]) / after
    tried = np.arange(first, last + 1)
    if not sums[first] > 0:
        return None
    rise = first + int(np.argmax(ahead[tried] * tried / sums[tried]))
    onset, spread = _change_point(sums, max(rise - 2 * after, 0), rise + after)
    if not max(first, after) <= onset <= last:
        return None
    ratio = ahead[onset] / (sums[onset] / onset)
    if ratio < _ABOVE_MEAN or ahead[onset] < _ABOVE_LOUDEST * ahead[: onset - after + 1].max():
        return None
    if _is_spike(samples[rows, quiet - start + onset - 2 :][:, : after + 2], period):
        return None
    peaks = np.abs(waves[:, onset : onset + 2 * after]).max(axis=1)
    return Pick(
        segment.sensor.station,
        segment.sensor.trace_ids[rows[int(peaks.argmax())]],
        phase,
        np.datetime64(segment.time_of(quiet + onset), "ns"),
        uncertainty=math.hypot(spread, period / 4) / rate,
        score=1 - 0.7 * math.sqrt(_ABOVE_MEAN / ratio),
        snr=10 * math.log10(ratio),
        frequency=frequency,
        amplitude=float(peaks.max()),
        source=segment.source,
        guided=True,
    )


def _longest_still(samples: Floats) -> int:
    return int(np.diff(np.flatnonzero(np.diff(samples)), prepend=-1, append=samples.size - 1).max())


def _is_spike(samples: Floats, period: float) -> bool:
    """Whether one sample holds most of the energy, which a wave of this period cannot."""
    energy = ((samples - np.median(samples, axis=1, keepdims=True)) ** 2).sum(axis=0)
    return bool(period >= 5 and energy.max() > 0.7 * energy.sum())


def _change_point(sums: Floats, start: int, end: int) -> tuple[int, float]:
    """Where the AIC of two variances is least, and the standard deviation of that, in samples."""
    cuts = np.arange(start + 2, end - 1)
    before, after = (sums[cuts] - sums[start]) / (cuts - start), (sums[end] - sums[cuts]) / (end - cuts)
    floor = 1e-12 * (sums[end] - sums[start]) + 1e-300
    aic = (cuts - start) * np.log(before + floor) + (end - cuts) * np.log(after + floor)
    best = int(cuts[aic.argmin()])
    # Filtered samples are not independent, which the likelihood allows for by counting every fourth.
    weights = np.exp((aic.min() - aic) / 8)
    return best, math.sqrt(float(np.average((cuts - best) ** 2, weights=weights)))
