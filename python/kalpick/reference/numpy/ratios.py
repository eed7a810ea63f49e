"""Sliding energy ratios from cumulative sums, so a huge spike leaves rounding error behind."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from kalpick._arrays import Floats
from kalpick.ratios import _VARIANTS

__all__ = ["er", "mer", "modified_sta_lta", "recursive_sta_lta", "sta_lta"]


def sta_lta(x: ArrayLike, sampling_rate: float, short: float = 0.5, long: float = 10.0, *, threads: int = 1) -> Floats:
    """See `kalpick.ratios.sta_lta`."""
    m, n = round(short * sampling_rate), round(long * sampling_rate)
    sums = _cumulative_energy(x)
    ratios = np.zeros(np.shape(x))
    if n < sums.shape[-1]:
        ratios[..., n - 1 :] = _quotient(
            (sums[..., n:] - sums[..., n - m : -m]) * (n / m), sums[..., n:] - sums[..., :-n]
        )
    return ratios


def recursive_sta_lta(
    x: ArrayLike, sampling_rate: float, short: float = 0.5, long: float = 10.0, *, threads: int = 1
) -> Floats:
    """See `kalpick.ratios.recursive_sta_lta`."""
    from scipy.signal import lfilter

    energy = np.square(x, dtype=np.float64)
    windows = round(short * sampling_rate), round(long * sampling_rate)
    ratios = _quotient(*(lfilter([1 / n], [1, 1 / n - 1], energy) for n in windows))
    ratios[..., : windows[1]] = 0
    return ratios


def er(x: ArrayLike, sampling_rate: float, window: float = 0.025, *, threads: int = 1) -> Floats:
    """See `kalpick.ratios.er`."""
    return mer(x, sampling_rate, window, variant="er")


def mer(
    x: ArrayLike,
    sampling_rate: float,
    window: float = 0.025,
    *,
    variant: str = "er3",
    floor: float = 0.0,
    threads: int = 1,
) -> Floats:
    """See `kalpick.ratios.mer`."""
    length = round(window * sampling_rate)
    return _energy_ratio(x, (length, length), _VARIANTS[variant], (length + 1) * floor)


def modified_sta_lta(
    x: ArrayLike,
    sampling_rate: float,
    before: float = 0.002,
    after: float = 0.0005,
    *,
    amplitude_power: float = 1.0,
    ratio_power: float = 3.0,
    threads: int = 1,
) -> Floats:
    """See `kalpick.ratios.modified_sta_lta`."""
    windows = round(before * sampling_rate), round(after * sampling_rate)
    return _energy_ratio(x, windows, (amplitude_power, ratio_power), 0.0)


def _cumulative_energy(x: ArrayLike) -> Floats:
    return np.insert(np.cumsum(np.square(x, dtype=np.float64), axis=-1), 0, 0.0, axis=-1)


def _quotient(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))


def _energy_ratio(x: ArrayLike, windows: tuple[int, int], powers: tuple[float, float], floor: float) -> Floats:
    (before, after), samples, sums = windows, np.asarray(x, dtype=np.float64), _cumulative_energy(x)
    ratios, end = np.zeros_like(samples), samples.shape[-1] - after
    if before < end:
        ahead = sums[..., before + after + 1 :] - sums[..., before:end]
        past = np.maximum(sums[..., before + 1 : end + 1] - sums[..., : end - before], floor)
        ratio = _quotient(before / after * ahead, past)
        ratios[..., before:end] = np.abs(samples[..., before:end]) ** powers[0] * ratio ** powers[1]
    return ratios
