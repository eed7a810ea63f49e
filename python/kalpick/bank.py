"""The filter bank of Baziw and Verbeek (2012). It computes in single precision, on input scaled by the noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalpick import _arrays, _core
from kalpick._arrays import Floats
from kalpick.noise import Noise, _as_noise, _for_each_trace
from kalpick.records import InputError, SettingError

__all__ = ["Estimate", "Trigger", "events", "run"]


class Estimate(NamedTuple):
    amplitude: Floats
    frequency: Floats
    """The dominant one, in Hz, given that there is an event."""
    probability: Floats
    """That there is an event."""
    variance: Floats | None = None
    """The amplitude's posterior variance, if asked for."""
    weights: NDArray[np.float32] | None = None
    """Each member's probability, on one more last axis, if asked for."""


class Trigger(NamedTuple):
    """One event on one trace. Times are seconds from its first sample."""

    phase: str
    onset: float
    start: float
    """When STA/LTA rose through the threshold."""
    end: float
    frequency: float
    """The mean dominant frequency from start to end, weighted towards the peak."""
    noise: Noise


def run(
    x: ArrayLike,
    sampling_rate: float,
    frequencies: ArrayLike | None = None,
    *,
    noise: Noise | tuple[float, float] | None = None,
    noise_window: tuple[float, float] | None = None,
    memory: float | None = None,
    onset_probability: float = 0.01,
    end_probability: float = 0.03,
    drift_probability: float = 0.05,
    as_printed: bool = False,
    variance: bool = False,
    weights: bool = False,
    threads: int = 1,
) -> Estimate:
    """Estimate amplitude, dominant frequency and event probability at each sample.

    Parameters
    ----------
    frequencies
        Hz, rising, one a member: ``numpy.arange(30, 431, 2)`` is the paper's. By default 64, spaced by a fixed ratio
        from 0.006 to 0.3 of the sampling rate.
    noise, noise_window
        The noise, or the seconds from and to which to fit it. By default it is fitted as data comes, and the first 200
        samples give no amplitude.
    memory
        How long an amplitude keeps its slope, in seconds. By default 2.25 periods of the grid's geometric middle.
    onset_probability, end_probability, drift_probability
        The chances, each sample, of going from noise to an event, back, and to each neighbouring frequency.
    as_printed
        The paper's equations, without the corrections that docs/papers.md lists.
    variance, weights
        Also give these, which is several times slower.

    Examples
    --------
    >>> from kalpick import bank, synthetic
    >>> trace = synthetic.three_component(1000.0, p=0.8, s=1.1, frequency=50, snr=20).samples[0]
    >>> estimate = bank.run(trace, 1000.0, range(10, 101, 2))
    >>> round(int(estimate.amplitude[:1000].argmax()) / 1000, 1)  # Seconds to the P's peak.
    0.8
    >>> round(float(estimate.frequency[820:880].mean()), -1)  # Hertz.
    50.0
    """
    samples, rate = _arrays.finite_floats(x), _arrays.positive("sampling_rate", sampling_rate)
    grid = _grid(rate) if frequencies is None else np.ravel(frequencies)
    if grid.dtype.kind not in "iuf":
        raise SettingError(f"frequencies must be numbers, in Hz, not {frequencies!r}.")
    _arrays.require_memory("weights", 4.0 * weights * samples.size * grid.size, "Pass a shorter piece.")
    values = (
        rate,
        _arrays.optional_number("memory", memory),
        _arrays.number("onset_probability", onset_probability),
        _arrays.number("end_probability", end_probability),
        _arrays.number("drift_probability", drift_probability),
    )
    noises = _for_each_trace(samples, rate, noise, noise_window)
    found = _core.filters.bank(
        _arrays.as_rows(samples),
        grid.tolist(),
        values,
        as_printed,
        noises,
        variance,
        weights,
        _arrays.thread_count(threads),
    )
    return Estimate(
        found[0].reshape(samples.shape),
        found[1].reshape(samples.shape),
        found[2].reshape(samples.shape),
        found[3].reshape(samples.shape) if variance else None,
        found[4].reshape(*samples.shape, grid.size) if weights else None,
    )


def _grid(sampling_rate: float, band: tuple[float, float] | None = None, resolution: float | None = None) -> Floats:
    """The frequencies that method `bank` uses with these settings."""
    edges, step = _arrays.optional_pair("band", band), _arrays.optional_number("resolution", resolution)
    return np.array(_core.filters.bank_grid(sampling_rate, *edges, step))


@dataclass(frozen=True)
class _Options:
    """The settings of method `bank`, which docs/settings.md describes."""

    resolution: float | None = None
    p_band: tuple[float, float] | None = None
    p_threshold: float | None = None
    p_short: float | None = None
    p_long: float | None = None
    s_band: tuple[float, float] | None = None
    s_threshold: float | None = None
    s_short: float | None = None
    s_long: float | None = None
    frequency_margin: float | None = None
    max_reduction: float | None = None
    noise: tuple[float, ...] | None = None
    as_printed: bool = False

    def for_core(self) -> dict[str, float]:
        single = ("resolution", "frequency_margin", "max_reduction", "p_threshold", "p_short", "p_long")
        numbers = {
            name: _arrays.optional_number(name, getattr(self, name))
            for name in (*single, "s_threshold", "s_short", "s_long")
        }
        for name in ("p_band", "s_band"):
            numbers[f"{name}_low"], numbers[f"{name}_high"] = _arrays.optional_pair(name, getattr(self, name))
        for name, value in zip(Noise._fields, () if self.noise is None else _as_noise(self.noise), strict=False):
            numbers[f"noise_{name}"] = _arrays.optional_number("noise", None if np.isnan(value).all() else value)
        return numbers | {"as_printed": float(self.as_printed)}


def events(
    x: ArrayLike, sampling_rate: float, *, band: tuple[float, float] | None = None, **options: Any
) -> list[Trigger]:
    """Each event that method `bank` finds in one trace, with its span, mean dominant frequency and noise.

    Parameters
    ----------
    band
        The grid's lowest and highest frequency, in Hz.
    **options
        The method's own settings, as in `kalpick.pick`: `resolution`, `p_band`, `p_threshold`, `p_short`, `p_long`,
        the same for `s_`, `frequency_margin`, `max_reduction`, `noise` and `as_printed`.

    Examples
    --------
    >>> from kalpick import bank, synthetic
    >>> trace = synthetic.three_component(1000.0, p=0.8, s=1.1, frequency=50, snr=20).samples[0]
    >>> round(bank.events(trace, 1000.0, band=(10, 100))[0].onset, 1)
    0.8
    """
    samples, rate = _arrays.real_array(x), _arrays.positive("sampling_rate", sampling_rate)
    if samples.ndim != 1:
        raise InputError(f"x must be one trace, not of shape {samples.shape}. Call this for each.")
    own = _arrays.options_of(_Options, options)
    low, high = _arrays.optional_pair("band", band)
    picker = _core.picker.Picker(rate, 1, True, 0, own.for_core() | {"band_low": low, "band_high": high})
    found = []
    for pick in sorted(picker.push(samples.astype(np.float64)[None], flush=True), key=lambda pick: pick.time):
        onset, noise = pick.index / rate, Noise(pick.noise_variance, pick.noise_time_constant)
        found.append(
            Trigger(pick.phase, onset, onset + pick.trigger_start, onset + pick.trigger_end, pick.frequency, noise)
        )
    return found
