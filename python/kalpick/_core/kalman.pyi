from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class StateSpace:
    def __init__(
        self,
        transition: Sequence[float],
        control: Sequence[float],
        observation: Sequence[float],
        process_covariance: Sequence[float],
        measurement_variance: float,
        initial_state: Sequence[float],
        initial_covariance: Sequence[float],
    ) -> None: ...

def estimate(
    model: StateSpace,
    measurements: NDArray[np.float64],
    *,
    smooth: bool = False,
    inputs: NDArray[np.float64] | None = None,
    process_scales: NDArray[np.float64] | None = None,
    states: NDArray[np.float64] | None = None,
    covariances: NDArray[np.float64] | None = None,
    drive_found: NDArray[np.float64] | None = None,
    drive_expected: NDArray[np.float64] | None = None,
) -> float: ...
