"""Arrays and ObsPy traces as inputs."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalpick import _arrays
from kalpick.io.pieces import Piece, held, uncoded
from kalpick.records import InputError, Notices


def as_sensors(x: Any, name: str) -> NDArray[Any]:
    """The array as (sensors, 1 or 3, samples)."""
    array = x if np.ma.isMaskedArray(x) and x.dtype.kind in "iuf" else _arrays.real_array(x, name)
    if array.ndim == 2 and array.shape[1] <= 3 < array.shape[0]:
        raise InputError(f"{name} has the shape {array.shape}, but time must be the last axis. Transpose it.")
    if array.ndim in (1, 2):
        return array[None] if array.ndim == 2 and len(array) == 3 else np.atleast_2d(array)[:, None]
    if array.ndim != 3 or array.shape[1] not in (1, 3):
        raise InputError(f"{name} has the shape {array.shape}. It must be (n,), (3, n) or (sensors, 1 or 3, n).")
    return array


def array_pieces(sensors: NDArray[Any], rate: float = math.nan) -> Iterator[Piece]:
    for piece in uncoded((row for sensor in sensors for row in sensor), None, rate):
        if sensors.shape[1] == 3:
            piece.trace_id = "ZNE"[(piece.trace or 0) % 3]
        yield piece


def trace_pieces(traces: Iterable[Any], notices: Notices) -> Iterator[Piece]:
    for index, trace in enumerate(traces):
        stats = trace.stats
        if trace.data.dtype.kind not in "iuf" or stats.sampling_rate == 0:
            notices.add("skipped", trace.id, "not a waveform")
        elif stats.station or stats.network:
            yield held(trace.id, stats.starttime.ns, stats.sampling_rate, trace.data)
        else:
            has_codes = bool(stats.channel) and "segy" not in stats
            yield held(
                trace.id if has_codes else "",
                stats.starttime.ns,
                stats.sampling_rate,
                trace.data,
                None if has_codes else index,
            )
