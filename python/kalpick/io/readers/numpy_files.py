"""NumPy's .npy and .npz, shaped as `kalpick.pick` takes arrays. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from kalpick.io.arrays import array_pieces, as_sensors
from kalpick.io.pieces import Piece, UnknownFormatError, check_size, note_truncation
from kalpick.io.source import Source
from kalpick.records import InputError, Notices

_RATE_NAMES = ("sampling_rate", "sample_rate", "fs", "rate")


def recognises(source: Source) -> bool:
    return source.head.startswith((b"\x93NUMPY", b"PK\x03\x04"))


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    if source.head.startswith(b"\x93"):
        with source.open() as file:
            return array_pieces(as_sensors(_array(file, source.name, notices), source.name))
    with source.open() as file, zipfile.ZipFile(file) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        arrays = {member[:-4]: _array(archive.open(member), source.name, notices) for member in members}
    if not arrays:
        raise UnknownFormatError(f"{source.name}: a zip archive or a workbook. Unpack it, or save it as CSV.")
    rate = next((float(arrays[name].item()) for name in _RATE_NAMES if name in arrays), math.nan)
    traces = [name for name, array in arrays.items() if array.size > 1]
    if len(traces) != 1 and "data" not in traces:
        raise InputError(f"{source.name}: holds the arrays {', '.join(arrays)}. Name the waveforms' array `data`.")
    return array_pieces(as_sensors(arrays["data" if "data" in traces else traces[0]], source.name), rate)


def _array(file: IO[bytes], name: str, notices: Notices) -> NDArray[Any]:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name}: holds pickled objects, which are never loaded. Save a plain array of numbers.")
    size = math.prod(shape)
    check_size(name, size * dtype.itemsize)
    data = file.read(size * dtype.itemsize)
    flat = np.frombuffer(data, dtype, len(data) // max(dtype.itemsize, 1))
    if flat.size < size:
        note_truncation(notices, name)
        if len(shape) == 1:
            return flat
        if flat.size < size // 100:
            raise InputError(f"{name}: its header promises {size} samples, and it holds {flat.size}. Save it again.")
        flat = np.concatenate([flat, np.full(size - flat.size, np.nan)])
    return flat.reshape(shape, order="F" if fortran else "C")
