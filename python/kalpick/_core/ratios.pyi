import numpy as np
from numpy.typing import NDArray

def sta_lta(
    x: NDArray[np.generic], short: int, long: int, recursive: bool, threads: int, /
) -> NDArray[np.float64] | None: ...
def energy_ratio(
    x: NDArray[np.generic], before: int, after: int, m: float, n: float, gain: float, floor: float, threads: int, /
) -> NDArray[np.float64] | None: ...
