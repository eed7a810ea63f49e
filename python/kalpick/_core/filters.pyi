from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def fit_noise(x: NDArray[Any], sampling_rate: float, threads: int, /) -> list[list[float]]: ...
def medkf(
    x: NDArray[Any],
    values: Sequence[float],
    as_printed: bool,
    noises: Sequence[Sequence[float]],
    with_variance: bool,
    threads: int,
    /,
) -> tuple[NDArray[Any], ...]: ...
def bank(
    x: NDArray[Any],
    frequencies: Sequence[float],
    values: Sequence[float],
    as_printed: bool,
    noises: Sequence[Sequence[float]],
    with_variance: bool,
    with_weights: bool,
    threads: int,
    /,
) -> tuple[NDArray[Any], ...]: ...
def bank_grid(sampling_rate: float, band_low: float, band_high: float, resolution: float, /) -> list[float]: ...
