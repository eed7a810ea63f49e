"""Wavelet shrinkage, as Qiao and Bancroft use it before their filter. In double precision."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from kalpick import _arrays
from kalpick._arrays import Floats
from kalpick.records import SettingError

__all__ = ["denoise"]


def denoise(
    x: ArrayLike, *, wavelet: str = "db4", level: int = 6, rule: str = "soft", threshold: float | None = None
) -> Floats:
    """Shrink the detail coefficients of each trace towards zero.

    Parameters
    ----------
    wavelet
        The name of a discrete wavelet of PyWavelets.
    level
        How many; fewer are used if the trace is too short, and one too short for any is returned as it is.
    rule
        "soft", "hard" or "garrote".
    threshold
        In the input's units. By default ``sqrt(2 ln n)`` times the noise that the finest details show, which assumes
        that the noise is white.

    Examples
    --------
    >>> from kalpick import synthetic, wavelet
    >>> record = synthetic.xia(snr=5)
    >>> before, after = record.samples - record.clean, wavelet.denoise(record.samples) - record.clean
    >>> bool(after.std() < before.std() / 2)
    True
    """
    import pywt

    samples = _arrays.finite_floats(x)
    _arrays.choice("rule", rule, ("soft", "hard", "garrote"))
    if wavelet not in pywt.wavelist(kind="discrete"):
        raise SettingError(f"wavelet ({wavelet!r}) must be a discrete wavelet of PyWavelets, such as db4 or sym8.")
    n = samples.shape[-1]
    level = min(_arrays.whole("level", level, 1), pywt.dwt_max_level(max(n, 1), wavelet))
    if level == 0 or samples.size == 0:
        return samples.copy()
    smooth, *details = pywt.wavedec(samples.copy(), wavelet, level=level)
    if threshold is None:
        limit = (
            math.sqrt(2 * math.log(n)) / _arrays.NORMAL_MEDIAN * np.median(np.abs(details[-1]), axis=-1, keepdims=True)
        )
    else:
        limit = _arrays.positive("threshold", threshold)

    def shrunk(detail: Floats) -> Floats:
        share = np.divide(limit, np.abs(detail), out=np.ones_like(detail), where=np.abs(detail) > limit)
        kept = share < 1 if rule == "hard" else 1 - share ** (1 if rule == "soft" else 2)
        return np.asarray(detail * kept)

    return np.asarray(pywt.waverec([smooth, *map(shrunk, details)], wavelet)[..., :n])
