"""Sliding energy ratios. Each keeps running sums, as anyone would, so a huge spike leaves rounding error behind."""

from __future__ import annotations

from numpy.typing import ArrayLike

from kalpick._arrays import Floats
from kalpick.ratios import _VARIANTS
from kalpick.reference._traces import over_traces

__all__ = ["er", "mer", "modified_sta_lta", "recursive_sta_lta", "sta_lta"]


def sta_lta(x: ArrayLike, sampling_rate: float, short: float = 0.5, long: float = 10.0, *, threads: int = 1) -> Floats:
    """See `kalpick.ratios.sta_lta`."""
    m, n = round(short * sampling_rate), round(long * sampling_rate)

    def one(trace: list[float], _: int) -> list[list[float]]:
        sums = enumerate(zip(_trailing_energy(trace, m), _trailing_energy(trace, n), strict=True))
        return [[(sta / m) / (lta / n) if k >= n - 1 and lta > 0 else 0.0 for k, (sta, lta) in sums]]

    return next(over_traces(x, one))


def recursive_sta_lta(
    x: ArrayLike, sampling_rate: float, short: float = 0.5, long: float = 10.0, *, threads: int = 1
) -> Floats:
    """See `kalpick.ratios.recursive_sta_lta`."""
    m, n = round(short * sampling_rate), round(long * sampling_rate)

    def one(trace: list[float], _: int) -> list[list[float]]:
        sta, lta, ratios = 0.0, 0.0, []
        for k, value in enumerate(trace):
            sta += (value * value - sta) / m
            lta += (value * value - lta) / n
            ratios.append(sta / lta if k >= n and lta > 0 else 0.0)
        return [ratios]

    return next(over_traces(x, one))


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
    return _energy_ratio(x, length, length, *_VARIANTS[variant], 1.0, (length + 1) * floor)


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
    l1, l2 = round(before * sampling_rate), round(after * sampling_rate)
    return _energy_ratio(x, l1, l2, amplitude_power, ratio_power, l1 / l2, 0.0)


def _trailing_energy(x: list[float], window: int) -> list[float]:
    total, sums = 0.0, []
    for k, value in enumerate(x):
        total += value * value - (x[k - window] ** 2 if k >= window else 0.0)
        sums.append(total)
    return sums


def _energy_ratio(x: ArrayLike, before: int, after: int, m: float, n: float, gain: float, floor: float) -> Floats:
    def one(trace: list[float], _: int) -> list[list[float]]:
        past, ahead = _trailing_energy(trace, before + 1), _trailing_energy(trace, after + 1)
        ratios = [0.0] * len(trace)
        for i in range(before, len(trace) - after):
            if (divisor := max(past[i], floor)) > 0:
                ratios[i] = abs(trace[i]) ** m * (gain * ahead[i + after] / divisor) ** n
        return [ratios]

    return next(over_traces(x, one))
