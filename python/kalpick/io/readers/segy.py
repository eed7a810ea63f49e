"""SEG-Y and Seismic Unix, through segyio."""

import datetime
import math
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from kalpick.io.pieces import Piece, check_size, held, note_truncation
from kalpick.io.source import Source
from kalpick.io.text.decoding import is_text
from kalpick.records import InputError, Notices
from kalpick.records.times import as_nanoseconds

_TRACE_HEADER = 240
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 5: 4, 6: 8, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 16: 1}


class _Layout(NamedTuple):
    is_su: bool
    order: str
    first_trace: int
    trace_bytes: int


def _layout(source: Source) -> _Layout | None:
    head, size = source.head, source.size
    for order in "><" if len(head) >= 3600 else "":
        samples, _, code = struct.unpack_from(f"{order}HHh", head, 3220)
        # The file opens with 3,200 bytes of EBCDIC or ASCII, or of nothing.
        printable = max(
            sum(letter.isprintable() or letter in "\0\n\r" for letter in head[:3200].decode(page))
            for page in ("cp037", "latin-1")
        )
        if code in _SAMPLE_BYTES and samples and printable > 3100:
            extra = max(struct.unpack_from(f"{order}h", head, 3504)[0], 0)
            return _Layout(False, order, 3600 + 3200 * extra, _TRACE_HEADER + samples * _SAMPLE_BYTES[code])
    if len(head) < _TRACE_HEADER or is_text(head):
        return None
    # Seismic Unix has no signature: its first traces must agree on their length and interval.
    with source.open() as file:
        for order in "<>":
            samples, interval = struct.unpack_from(f"{order}HH", head, 114)
            length = _TRACE_HEADER + 4 * samples
            file.seek(length + 114)
            if samples and ((interval and size == length) or file.read(4) == head[114:118]):
                return _Layout(True, order, 0, length)
    return None


def recognises(source: Source) -> bool:
    return _layout(source) is not None


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    layout, size = _layout(source), source.size
    assert layout is not None
    check_size(source.name, size)
    traces, spare = divmod(size - layout.first_trace, layout.trace_bytes)
    if traces < 1:
        raise InputError(f"{source.name}: its header promises more samples than the file holds. Export it again.")
    if not spare:
        with source.on_disk() as path:
            return iter(_traces(path, layout))
    note_truncation(notices, source.name)
    with tempfile.TemporaryDirectory(prefix="kalpick-") as folder:
        (whole := Path(folder, "whole")).write_bytes(source.read(0, source.size)[:-spare])
        return iter(_traces(whole, layout))


def _traces(path: Path, layout: _Layout) -> list[Piece]:
    import segyio

    opener, field = segyio.su.open if layout.is_su else segyio.open, segyio.TraceField
    with opener(str(path), ignore_geometry=True, endian="big" if layout.order == ">" else "little") as file:
        usual = 0 if layout.is_su else file.bin[segyio.BinField.Interval]
        pieces = []
        for trace, (header, samples) in enumerate(zip(file.header, file.trace.raw[:], strict=True)):
            microseconds = (usual or header[field.TRACE_SAMPLE_INTERVAL]) & 0xFFFF
            piece = held("", _date(header, field), 1e6 / microseconds if microseconds else math.nan, samples, trace)
            scale = 0 if layout.is_su else header[field.ScalarTraceHeader]
            if piece.start is not None:
                piece.delay = round(
                    1e6 * header[field.DelayRecordingTime] * (scale if scale > 0 else 1 / (-scale or 1))
                )
            pieces.append(piece)
    return pieces


def _date(header: Any, field: Any) -> int | None:
    year, day = header[field.YearDataRecorded], header[field.DayOfYear]
    if not (1 <= day <= 366 and (0 < year < 100 or 1900 < year < 2200)):
        return None
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    clock = 3600 * header[field.HourOfDay] + 60 * header[field.MinuteOfHour] + header[field.SecondOfMinute]
    return as_nanoseconds(datetime.datetime(year, 1, 1) + datetime.timedelta(day - 1, clock))
