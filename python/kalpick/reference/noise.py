"""The Gauss-Markov noise fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalpick.noise import Noise, _for_each_trace
from kalpick.reference._traces import over_traces

__all__ = ["fit", "fit_recent"]

_BLOCK = 100
_BUFFER = 9000

# Variance, correlation of neighbouring samples, and mean; None before the first fit.
_Fit = tuple[float, float, float] | None


def fit(x: ArrayLike, sampling_rate: float, *, window: tuple[float, float] | None = None) -> Noise:
    """See `kalpick.noise.fit`."""

    def one(trace: list[float], _: int) -> tuple[float, float, float]:
        if window is not None:
            trace = trace[round(window[0] * sampling_rate) : round(window[1] * sampling_rate)]
        n = len(trace)
        width = n if window is not None else min(n, max(200, n // 3))
        thirds = [trace[first : first + width] for first in (0, (n - width) // 2, n - width)]
        fits = [_fit_of(third, len(third)) for third in thirds if max(third) > min(third)]
        return _described(min(fits, default=(0.0, 0.0, trace[0])), sampling_rate)

    return Noise(*(field[()] for field in over_traces(x, one)))


def fit_recent(x: ArrayLike, sampling_rate: float, *, threads: int = 1) -> Noise:
    """See `kalpick.noise.fit_recent`."""

    def one(trace: list[float], _: int) -> tuple[float, float, float]:
        *_earlier, last = _running_fit([*trace, 0.0])
        return _described(last or (0.0, 0.0, 0.0), sampling_rate)

    return Noise(*(field[()] for field in over_traces(x, one)))


def _described(fitted: tuple[float, float, float], sampling_rate: float) -> tuple[float, float, float]:
    variance, a, mean = fitted
    return variance, -1 / (sampling_rate * math.log(a)) if a > 0 else 0.0, mean


def _fit_of(x: Sequence[float], block: int) -> tuple[float, float, float]:
    mean = sum(x) / len(x)
    variance = sum((value - mean) ** 2 for value in x) / len(x)
    steps = [(b - a) ** 2 for first in range(0, len(x), block) for a, b in pairwise(x[first : first + block])]
    return variance, min(max(1 - sum(steps) / len(steps) / (2 * variance), 0.0), 0.9999), mean


def _running_fit(x: list[float]) -> Iterator[_Fit]:
    """The fit in force at each sample."""
    fitted: _Fit = None
    for k in range(len(x)):
        if k >= 2 * _BLOCK and k % (_BLOCK if k <= 1000 else 1000) == 0:
            held = min(k, _BUFFER) // _BLOCK
            width = max(2, held // 3)
            fits = []
            for third in range(3):
                first = k - _BLOCK * (held - third * (held - width) // 2)
                part = x[first : first + _BLOCK * width]
                padded = any(len(set(part[i : i + _BLOCK])) == 1 for i in range(0, len(part), _BLOCK))
                if max(part) > min(part) and not (padded and fitted):
                    fits.append(_fit_of(part, _BLOCK))
            fitted = min(fits) if fits else fitted
        yield fitted


class _Noises:
    """The fit in force at each sample of each trace, whether given or running."""

    def __init__(self, x: ArrayLike, sampling_rate: float, noise: Any, window: Any) -> None:
        self._given = _for_each_trace(np.asarray(x, dtype=np.float64), sampling_rate, noise, window)
        self._sampling_rate = sampling_rate

    def of(self, trace: list[float], number: int) -> Iterator[_Fit]:
        variance, time_constant, mean = self._given[number]
        if math.isnan(variance):
            return _running_fit(trace)
        a = math.exp(-1 / (self._sampling_rate * time_constant)) if time_constant else 0.0
        return repeat((variance, min(a, 0.9999), mean), len(trace))
