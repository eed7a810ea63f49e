"""Source wavelets, each a function of the time since its onset."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kalpick.synthetic.record import Floats, check_positive


def amplitude_modulated(
    t: ArrayLike, frequency: float, envelope: Callable[[Floats], ArrayLike], phase: ArrayLike = 0.0
) -> Floats:
    """The wavelet ``envelope(t) sin(2 pi f t + phase)`` of Baziw and Verbeek (2012), zero before its onset.

    Parameters
    ----------
    t
        Seconds since the onset, of any shape.
    frequency
        Hz.
    envelope
        Gives the amplitude at an array of times, none of them negative.
    phase
        Radians; broadcast against `t`.
    """
    check_positive(frequency=frequency)
    since = np.asarray(t, dtype=np.float64)
    amplitude = np.where(since >= 0, envelope(np.maximum(since, 0.0)), 0.0)
    return np.asarray(amplitude * np.sin(2 * np.pi * frequency * since + np.asarray(phase)), dtype=np.float64)


def damped_sinusoid(t: ArrayLike, frequency: float, damping: float, phase: ArrayLike = 0.0) -> Floats:
    """The wavelet ``exp(-damping t) sin(2 pi f t + phase)``, zero before its onset.

    `damping` is per second; the other parameters are those of `amplitude_modulated`.
    """
    check_positive(damping=damping)
    return amplitude_modulated(t, frequency, lambda since: np.exp(-damping * since), phase)


def berlage(t: ArrayLike, frequency: float, damping: float, phase: ArrayLike = 0.0, exponent: float = 2.0) -> Floats:
    """The Berlage wavelet ``t^exponent exp(-damping t) cos(2 pi f t + phase)``, scaled so its envelope peaks at 1.

    `damping` is per second; the other parameters are those of `amplitude_modulated`.
    """
    check_positive(damping=damping, exponent=exponent)

    def envelope(since: Floats) -> Floats:
        scaled = since * damping / exponent
        return np.asarray((scaled * np.exp(1 - scaled)) ** exponent)

    return amplitude_modulated(t, frequency, envelope, np.asarray(phase) + np.pi / 2)


def ricker(t: ArrayLike, frequency: float) -> Floats:
    """The Ricker wavelet whose spectrum peaks at `frequency` Hz. It is zero-phase, so `t` counts from its peak of 1."""
    check_positive(frequency=frequency)
    squared = (np.pi * frequency * np.asarray(t, dtype=np.float64)) ** 2
    return np.asarray((1 - 2 * squared) * np.exp(-squared))


def klauder(t: ArrayLike, low: float, high: float, sweep: float) -> Floats:
    """The autocorrelation of a linear sweep from `low` to `high` Hz in `sweep` seconds.

    It is zero-phase, so `t` counts from its peak of 1.
    """
    check_positive(low=low, high=high, sweep=sweep)
    lag = np.abs(np.asarray(t, dtype=np.float64))
    overlap = np.maximum(1 - lag / sweep, 0.0)
    return np.asarray(overlap * np.sinc((high - low) * lag * overlap) * np.cos(np.pi * (low + high) * lag))
