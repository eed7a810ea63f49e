"""The first-order Gauss-Markov noise model of Baziw and Weir-Jones (2002). All in double precision."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalpick import _arrays, _core
from kalpick._arrays import Floats
from kalpick.records import InputError, SettingError

__all__ = ["Noise", "autocorrelation", "fit", "fit_autocorrelation", "fit_recent"]

_WARM_UP = 200
_FEWEST_SAMPLES = 8
_HIGHEST_CORRELATION = 0.9999


class Noise(NamedTuple):
    """Noise whose autocorrelation is ``variance exp(-|lag| / time_constant)``. Many traces give arrays."""

    variance: Any
    time_constant: Any = 0.0
    """Seconds; 0 is white."""
    mean: Any = 0.0


def fit(x: ArrayLike, sampling_rate: float, *, window: tuple[float, float] | None = None) -> Noise:
    """Fit the quietest third of each trace, or the `window` from one time to another, in seconds.

    A third that is constant is padding, and is passed over. A constant trace has a variance of 0.

    Examples
    --------
    >>> from kalpick import noise, synthetic
    >>> trace = synthetic.gauss_markov_noise(90_000, 1000.0, variance=4, time_constant=0.01)
    >>> fitted = noise.fit(trace, 1000.0)
    >>> round(fitted.variance), round(fitted.time_constant, 2)
    (4, 0.01)
    """
    samples, rate = _arrays.finite_floats(x), _arrays.positive("sampling_rate", sampling_rate)
    if window is not None:
        samples = samples[..., _arrays.span("window", window, rate, samples.shape[-1])]
    n = samples.shape[-1]
    _arrays.require_samples(n, _FEWEST_SAMPLES, "a noise fit")
    width = n if window is not None else min(n, max(_WARM_UP, n // 3))
    thirds = np.stack([samples[..., first : first + width] for first in (0, (n - width) // 2, n - width)])
    variances = np.where(np.ptp(thirds, axis=-1) > 0, thirds.var(axis=-1), np.inf)
    quietest = np.take_along_axis(thirds, np.argmin(variances, axis=0)[None, ..., None], axis=0)[0]
    variance = np.where(np.ptp(quietest, axis=-1) > 0, quietest.var(axis=-1), 0.0)
    # E (x_k - x_k-1)^2 = 2 variance (1 - a). Unlike the lag-1 ratio, this keeps the spectrum right on short windows.
    steps = np.mean(np.diff(quietest) ** 2, axis=-1)
    correlation = 1 - np.divide(steps, 2 * variance, out=np.ones_like(variance), where=variance > 0)
    return _noise(variance, _time_constant(correlation, rate), quietest.mean(axis=-1))


def fit_recent(x: ArrayLike, sampling_rate: float, *, threads: int = 1) -> Noise:
    """The running fit that the filters use, as it stands after the last sample.

    It takes the quietest third of the last 9,000 samples. It is first made at 200 samples, and renewed every 100 up to
    1,000 and every 1,000 from then on.
    """
    samples = _arrays.finite_floats(x)
    _arrays.require_samples(samples.shape[-1], _WARM_UP, "the running noise fit")
    rate = _arrays.positive("sampling_rate", sampling_rate)
    fits = np.nan_to_num(_core.filters.fit_noise(_arrays.as_rows(samples), rate, _arrays.thread_count(threads)))
    return _noise(*fits.reshape(-1, 3).T.reshape(3, *samples.shape[:-1]))


def autocorrelation(x: ArrayLike, lags: int, *, remove_mean: bool = True) -> Floats:
    """The mean product of samples from 0 to `lags` apart, always divided by the length."""
    samples = _arrays.finite_floats(x)
    n = samples.shape[-1]
    _arrays.require_samples(n, _arrays.whole("lags", lags, 0) + 1, f"{lags} lags")
    spectrum = np.fft.rfft(samples - remove_mean * samples.mean(axis=-1, keepdims=True), 2 * n)
    return np.asarray(np.fft.irfft(np.abs(spectrum) ** 2)[..., : lags + 1] / n)


def fit_autocorrelation(x: ArrayLike, sampling_rate: float) -> Noise:
    """The paper's own fit, for samples that are all noise: an exponential through the autocorrelation down to 1/e."""
    samples, rate = _arrays.finite_floats(x), _arrays.positive("sampling_rate", sampling_rate)
    _arrays.require_samples(samples.shape[-1], _FEWEST_SAMPLES, "a noise fit")
    curve = autocorrelation(samples, samples.shape[-1] // 4)
    variance = curve[..., 0]
    shape = np.clip(curve[..., 1:] / np.where(variance > 0, variance, 1.0)[..., None], 1e-300, 1)
    lags = np.arange(1, shape.shape[-1] + 1)
    used = np.logical_and.accumulate(shape > 1 / math.e, axis=-1) | (lags == 1)
    slope = np.sum(used * lags * np.log(shape), axis=-1) / np.sum(used * lags**2, axis=-1)
    return _noise(variance, _time_constant(np.exp(slope) * (shape[..., 0] > 1e-300), rate), samples.mean(axis=-1))


def _time_constant(correlation: Any, sampling_rate: float) -> Any:
    with np.errstate(divide="ignore"):
        return -1 / (sampling_rate * np.log(np.clip(correlation, 0, _HIGHEST_CORRELATION)))


def _noise(*fields: Any) -> Noise:
    return Noise(*(float(field) if np.ndim(field) == 0 else field for field in fields))


def _as_noise(noise: Any) -> Noise:
    try:
        return Noise(*(np.asarray(field, dtype=np.float64) for field in noise))
    except (TypeError, ValueError) as error:
        raise SettingError(f"noise must be a Noise, or (variance, time_constant), not {noise!r}.") from error


def _for_each_trace(samples: Floats, sampling_rate: float, noise: Any, window: Any) -> list[list[float]]:
    """What a filter is told of each trace's noise. A variance of NaN leaves it to the running fit."""
    if noise is not None and window is not None:
        raise SettingError("Give noise or noise_window, not both.")
    if window is not None:
        noise = fit(samples, sampling_rate, window=window)
        if np.any(noise.variance == 0):
            raise InputError(f"noise_window {window} holds only one value, so it tells nothing of the noise. Move it.")
    elif noise is None:
        _arrays.require_samples(samples.shape[-1], _WARM_UP + 1, "fitting the noise", "Pass noise=, or more samples.")
        return [[math.nan, 0.0, 0.0]] * math.prod(samples.shape[:-1])
    fields = _as_noise(noise)
    if np.isnan(fields.variance).any():
        raise SettingError("The noise's variance must be a number above 0.")
    try:
        table = np.stack([np.broadcast_to(field, samples.shape[:-1]) for field in fields], axis=-1)
    except ValueError as error:
        raise SettingError(
            f"noise must be one for all traces, or one each in the shape {samples.shape[:-1]}."
        ) from error
    rows: list[list[float]] = table.reshape(-1, 3).tolist()
    return rows
