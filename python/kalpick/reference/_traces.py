"""Runs a function of one trace over any number of them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalpick._arrays import Floats


def over_traces(x: ArrayLike, one: Callable[[list[float], int], Sequence[Any]]) -> Iterator[Floats]:
    """Each of the results that `one(trace, its number)` gives, with the traces' axes put before it."""
    samples = np.asarray(x, dtype=np.float64)
    results = [one(samples[index].tolist(), number) for number, index in enumerate(np.ndindex(samples.shape[:-1]))]
    for field in map(np.array, zip(*results, strict=True)):
        yield field.reshape(samples.shape[:-1] + field.shape[1:])
