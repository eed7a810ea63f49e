"""Fibre-optic (DAS) recordings, through DASCore. Each place along the fibre is a sensor."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from kalpick.io.pieces import Piece, UnknownFormatError, check_size, roundest_rate, uncoded
from kalpick.io.source import Source
from kalpick.records import InputError, Notices, import_extra
from kalpick.records.times import as_nanoseconds

_ONE_AT_A_TIME = Lock()


def recognises(source: Source) -> bool:
    return source.head.startswith(b"\x89HDF\r\n\x1a\n")


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    dascore = import_extra("dascore", "das", f"{source.name}: reading a fibre-optic recording")
    check_size(source.name, source.size)
    with source.on_disk() as path, _no_unpickling():
        patches = list(dascore.read(path.resolve(), *_format_of(dascore, source.name, path.resolve())))
    for patch in patches:
        if sorted(patch.dims) != ["distance", "time"]:
            raise InputError(f"{source.name}: its axes are {patch.dims}, not distance and time. Export those alone.")
        time = patch.get_array("time")
        second = np.timedelta64(1, "s") if time.dtype.kind in "mM" else 1
        interval = float((time[-1] - time[0]) / second / (len(time) - 1))
        start = as_nanoseconds(time[0]) if time.dtype.kind == "M" else None
        yield from uncoded(patch.transpose("distance", "time").data, start, roundest_rate(interval, 0.6e-9))


def _format_of(dascore: Any, name: str, path: Path) -> tuple[str, str]:
    """DASCore's own guess would try the file as a pickle, so each other format is asked in turn."""
    manager = dascore.io.core.FiberIO.manager
    for format in sorted(set(manager.known_formats) - {"PICKLE"}):
        for reader in manager.yield_fiberio(format=format):
            try:
                if found := reader.get_format(path):
                    return str(found[0]), str(found[1])
            except Exception:  # Each reader fails in its own way on another's file.
                continue
    raise UnknownFormatError(f"{name}: HDF5, but in no layout that DASCore knows. Save the array with NumPy.")


def _scalar(dtype: Any, data: bytes) -> Any:
    return np.frombuffer(data, dtype)[0]


class _PlainDataOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module.partition(".")[0], name) in (("numpy", "dtype"), ("numpy", "scalar")):
            return np.dtype if name == "dtype" else _scalar
        if (module, name) == ("_codecs", "encode"):
            return str.encode
        raise pickle.UnpicklingError(f"{module}.{name} is not loaded from a file")


@contextmanager
def _no_unpickling() -> Iterator[None]:
    """PyTables unpickles any attribute that looks like a pickle. While DASCore reads, one can give only plain data."""
    from io import BytesIO
    from types import SimpleNamespace

    try:
        users = [import_module("tables.attributeset"), import_module("tables.atom")]
    except ImportError:
        users = []
    safe = SimpleNamespace(**vars(pickle) | {"loads": lambda data, **how: _PlainDataOnly(BytesIO(data), **how).load()})
    with _ONE_AT_A_TIME:
        for user in users:
            vars(user)["pickle"] = safe
        try:
            yield
        finally:
            for user in users:
                vars(user)["pickle"] = pickle
