"""Sliding energy ratios, in double precision, at a cost per sample that does not depend on the windows.

Windows are in seconds. A ratio is 0 wherever a window would reach past either end, or its divisor is 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalpick import _arrays, _core
from kalpick._arrays import Floats
from kalpick.records import SettingError

__all__ = ["er", "mer", "modified_sta_lta", "recursive_sta_lta", "sta_lta"]

# The exponents of the amplitude and of the ratio.
_VARIANTS = {"er": (0, 1), "er1": (1, 1), "er2": (3, 1), "er3": (3, 3)}


def sta_lta(x: ArrayLike, sampling_rate: float, short: float = 0.5, long: float = 10.0, *, threads: int = 1) -> Floats:
    """The mean square over the last `short` seconds, divided by that over the last `long`.

    Examples
    --------
    >>> from kalpick import ratios, synthetic
    >>> trace = synthetic.three_component(1000.0, p=0.8, s=1.1, frequency=50, snr=20).samples[0]
    >>> ratio = ratios.sta_lta(trace, 1000.0, short=0.02, long=0.4)
    >>> round(int((ratio > 5).argmax()) / 1000, 2)
    0.8
    """
    return _sta_lta(x, sampling_rate, short, long, False, threads)


def recursive_sta_lta(
    x: ArrayLike, sampling_rate: float, short: float = 0.5, long: float = 10.0, *, threads: int = 1
) -> Floats:
    """As `sta_lta`, with exponential averages of those time constants."""
    return _sta_lta(x, sampling_rate, short, long, True, threads)


def er(x: ArrayLike, sampling_rate: float, window: float = 0.025, *, threads: int = 1) -> Floats:
    """The energy in the `window` after each sample over that in the window before. Both hold the sample itself."""
    return mer(x, sampling_rate, window, variant="er", threads=threads)


def mer(
    x: ArrayLike,
    sampling_rate: float,
    window: float = 0.025,
    *,
    variant: str = "er3",
    floor: float = 0.0,
    threads: int = 1,
) -> Floats:
    """The modified energy ratio of Han, Wong and Bancroft, which peaks at an onset.

    Parameters
    ----------
    window
        Two or three dominant periods work best.
    variant
        "er1" is ``er |x|``, "er2" is ``er |x|^3`` and "er3" is ``(er |x|)^3``.
    floor
        The least mean square that the window before may have; the noise's variance keeps quiet spells from peaking.

    Examples
    --------
    >>> from kalpick import ratios, synthetic
    >>> trace = synthetic.three_component(1000.0, p=0.8, s=1.1, frequency=50, snr=20).samples[0]
    >>> round(int(ratios.mer(trace, 1000.0, window=0.04).argmax()) / 1000, 2)
    0.8
    """
    samples = _arrays.window_samples("window", window, sampling_rate)
    m, n = _VARIANTS[_arrays.choice("variant", variant, _VARIANTS)]
    return _energy_ratio(x, samples, samples, (m, n, 1.0, (samples + 1) * _arrays.number("floor", floor)), threads)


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
    """Eq. 18 of Qiao and Bancroft: ``|x|^amplitude_power (mean energy after / mean energy before)^ratio_power``."""
    past, ahead = (_arrays.window_samples(*named, sampling_rate) for named in (("before", before), ("after", after)))
    powers = _arrays.number("amplitude_power", amplitude_power), _arrays.number("ratio_power", ratio_power)
    return _energy_ratio(x, past, ahead, (*powers, past / ahead, 0.0), threads)


def _sta_lta(x: ArrayLike, sampling_rate: float, short: float, long: float, recursive: bool, threads: int) -> Floats:
    windows = [_arrays.window_samples(*named, sampling_rate) for named in (("short", short), ("long", long))]
    if windows[1] <= windows[0]:
        raise SettingError(f"long ({long:g} s) must be longer than short ({short:g} s), by a sample or more.")
    samples = _arrays.real_array(x)
    if windows[1] > samples.shape[-1]:
        return np.zeros_like(_arrays.finite_floats(samples))
    rows = _arrays.as_rows(samples)
    return _shaped(
        _core.ratios.sta_lta(rows, windows[0], windows[1], recursive, _arrays.thread_count(threads)), samples
    )


def _energy_ratio(
    x: ArrayLike, before: int, after: int, form: tuple[float, float, float, float], threads: int
) -> Floats:
    samples = _arrays.real_array(x)
    if before + after >= samples.shape[-1]:
        return np.zeros_like(_arrays.finite_floats(samples))
    rows = _arrays.as_rows(samples)
    return _shaped(_core.ratios.energy_ratio(rows, before, after, *form, _arrays.thread_count(threads)), samples)


def _shaped(ratios: Floats | None, samples: NDArray[Any]) -> Floats:
    if ratios is None:
        _arrays.refuse_samples(samples)
    return ratios.reshape(samples.shape)


def _primed_sta_lta(x: Floats, short: int, long: int) -> Floats:
    """From one sample before the first, as if noise of the median size had gone before. Windows are in samples."""
    level = np.median(np.abs(x), axis=-1, keepdims=True) / _arrays.NORMAL_MEDIAN
    return sta_lta(np.concatenate([np.repeat(level, long, axis=-1), x], axis=-1), 1.0, short, long)[..., long - 1 :]
