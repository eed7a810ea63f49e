"""White and Gauss-Markov noise."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from kalpick.records import SettingError
from kalpick.synthetic.record import Floats, Seed, check_positive


def white_noise(shape: int | tuple[int, ...], variance: float = 1.0, *, seed: Seed = 0) -> Floats:
    """Independent Gaussian samples of mean zero."""
    if not 0 <= variance < math.inf:
        raise SettingError(f"variance must be finite and not negative, not {variance}.")
    return math.sqrt(variance) * np.random.default_rng(seed).standard_normal(shape)


def gauss_markov_noise(
    shape: int | tuple[int, ...], sampling_rate: float, variance: float, time_constant: float, *, seed: Seed = 0
) -> Floats:
    """Stationary noise whose autocorrelation along the last axis is ``variance exp(-|lag| / time_constant)``.

    `time_constant` is in seconds; 0 gives white noise.
    """
    check_positive(sampling_rate=sampling_rate)
    drive = white_noise(shape, variance, seed=seed)
    if time_constant == 0:
        return drive
    check_positive(time_constant=time_constant)
    from scipy.signal import lfilter

    memory = math.exp(-1 / (sampling_rate * time_constant))
    # The first sample keeps the full variance, so there is no run-in.
    drive[..., 1:] *= math.sqrt(1 - memory**2)
    return np.asarray(lfilter([1.0], [1.0, -memory], drive))


def noise_variance(signal: ArrayLike, snr: float, *, measure: str = "peak") -> float:
    """The variance of the noise in which `signal` has a given signal-to-noise ratio.

    Parameters
    ----------
    signal
        Clean samples. For ``"rms"``, pass only the window that defines the ratio.
    snr
        The signal's size over the noise's standard deviation: a plain ratio, not dB. Infinity gives 0.
    measure
        What the size is: ``"peak"``, the largest absolute sample, or ``"rms"``.
    """
    if not snr > 0:
        raise SettingError(f"snr must be above 0, not {snr}. It is a plain ratio, not dB.")
    if measure not in ("peak", "rms"):
        raise SettingError(f"measure must be 'peak' or 'rms', not {measure!r}.")
    energy = np.square(np.asarray(signal, dtype=np.float64))
    return float(energy.max() if measure == "peak" else energy.mean()) / snr**2
