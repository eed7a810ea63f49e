"""The argument checks that every building block shares."""

import math
import operator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalpick.records import InputError, SettingError

Floats = NDArray[np.float64]

# The square of anything larger would overflow a sum.
LARGEST_SAMPLE = 1e150


def real_array(x: ArrayLike, name: str = "x") -> NDArray[Any]:
    """`x` as an array of real numbers with time on the last axis, not copied. Its values are not looked at."""
    if np.ma.isMaskedArray(x) and np.ma.is_masked(x):
        raise InputError(f"{name} has masked samples. Pass each unbroken piece, or use kalpick.pick, which takes gaps.")
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise InputError(f"{name} must be an array whose traces have one length: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.ndim == 0:
        raise InputError(f"{name} must be an array with time on its last axis, not a single number.")
    return array


def finite_floats(x: ArrayLike, name: str = "x") -> Floats:
    """`x` as contiguous float64, all finite. It may be the caller's own array, so never write to it."""
    array = np.ascontiguousarray(real_array(x, name), dtype=np.float64)
    if array.size and not (array.min() >= -LARGEST_SAMPLE and array.max() <= LARGEST_SAMPLE):
        refuse_samples(array, name)
    return array


def refuse_samples(array: NDArray[Any], name: str = "x") -> NoReturn:
    """Raise the error that names the first sample that is not finite."""
    index = np.unravel_index(np.argmin(np.abs(array.astype(np.float64)) <= LARGEST_SAMPLE), array.shape)
    raise InputError(
        f"{name}[{', '.join(map(str, index))}] is {array[index]}, but samples must be finite and under "
        f"{LARGEST_SAMPLE:g}. Pass each unbroken piece, or use kalpick.pick, which takes gaps."
    )


def as_rows(array: NDArray[Any]) -> NDArray[Any]:
    """The array with one trace a row."""
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def number(name: str, value: Any) -> float:
    """`value` as a float, which is not NaN."""
    try:
        if not isinstance(value, str | bytes) and not math.isnan(value):
            return float(value)
    except TypeError:
        pass
    raise SettingError(f"{name} must be a number, not {value!r}.")


def optional_number(name: str, value: Any) -> float:
    """As `number`, with None as the NaN that leaves a setting to the core."""
    return math.nan if value is None else number(name, value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above 0."""
    if not 0 < number(name, value) < math.inf:
        raise SettingError(f"{name} must be a finite number above 0, not {value}.")
    return float(value)


def window_samples(name: str, seconds: Any, sampling_rate: float) -> int:
    """A window in seconds as the nearest whole number of samples, at least one."""
    samples = positive(name, seconds) * positive("sampling_rate", sampling_rate)
    if samples <= 0.5:
        raise SettingError(
            f"{name} ({seconds:g} s) is under one sample at {sampling_rate:g} Hz. "
            f"Make it at least {1 / sampling_rate:g} s."
        )
    return round(min(samples, 2.0**62))


def thread_count(threads: Any) -> int:
    try:
        if operator.index(threads) >= 1:
            return min(operator.index(threads), 1024)
    except TypeError:
        pass
    raise SettingError(f"threads must be a whole number of at least 1, not {threads!r}.")
