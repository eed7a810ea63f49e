from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The fields of `network.locator.Solution`.
_Event = tuple[Any, ...]
# A row for each pick: its time, station, phase (1 for S) and tag.
_Wholes = NDArray[np.int64]
# A row for each pick: its uncertainty and score.
_Numbers = NDArray[np.float64]

class Associator:
    # `limits` are search_margin, min_depth, max_depth, max_residual and min_score.
    def __init__(
        self,
        stations: NDArray[np.float64],
        velocity: NDArray[np.float64],
        limits: Sequence[float],
        min_stations: int,
        /,
    ) -> None: ...
    def push(self, wholes: _Wholes, numbers: _Numbers, /) -> None: ...
    def advance(self, watermark: int, /) -> None: ...
    def flush(self) -> None: ...
    def pop(self) -> list[_Event]: ...
    def final_until(self) -> int: ...
    def worst_delay(self) -> float: ...
    # watermark, decided_until, exposure, and rows of background (scores, last_pick), recent (x, y, depth, weight) and
    # waiting (tag, spent, coda_rate).
    def state(
        self,
    ) -> tuple[int, int, float, list[tuple[float, int]], list[tuple[float, ...]], list[tuple[int, bool, float]]]: ...
    def restore(
        self,
        watermark: int,
        decided_until: int,
        exposure: float,
        background: list[tuple[float, int]],
        recent: NDArray[np.float64],
        wholes: _Wholes,
        numbers: _Numbers,
        spent_and_coda_rates: NDArray[np.float64],
        /,
    ) -> None: ...
    def locate(self, wholes: _Wholes, numbers: _Numbers, start: Sequence[float] | None, /) -> _Event: ...
    # Times and their deviations, with a row for each station and a column for P and for S.
    def predict(
        self, origin_time: int, place: Sequence[float], covariance: NDArray[np.float64], stations: int, /
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]: ...

def stack(
    travel_times: NDArray[np.generic],
    lags: NDArray[np.generic],
    log_odds: NDArray[np.generic],
    seed_times: NDArray[np.generic],
    node_variances: NDArray[np.generic],
    variance: float,
    /,
) -> tuple[NDArray[np.float32], int]: ...
