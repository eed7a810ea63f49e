"""SAC, through ObsPy, with the rate that its single-precision interval stands for."""

import struct
from collections.abc import Iterator
from io import BytesIO

import numpy as np

from kalpick.io.arrays import trace_pieces
from kalpick.io.pieces import Piece, check_size, note_truncation, roundest_rate
from kalpick.io.source import Source
from kalpick.records import InputError, Notices

_HEADER_BYTES = 632
_VERSION_AT, _SAMPLES_AT = 304, 316


def _byte_order(head: bytes) -> str | None:
    for order in "<>" if len(head) >= _HEADER_BYTES else "":
        version, is_even = (struct.unpack_from(f"{order}i", head, at)[0] for at in (_VERSION_AT, 420))
        if version in (6, 7) and is_even in (0, 1, -12345):
            return order
    return None


def recognises(source: Source) -> bool:
    return _byte_order(source.head) is not None


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    from obspy.io.sac import SACTrace

    count = f"{_byte_order(source.head)}i"
    (promised,) = struct.unpack_from(count, source.head, _SAMPLES_AT)
    check_size(source.name, 4 * promised)
    with source.open() as file:
        data = bytearray(file.read(_HEADER_BYTES + 4 * promised))
    if len(data) < _HEADER_BYTES + 4 * promised:
        note_truncation(notices, source.name)
        struct.pack_into(count, data, _SAMPLES_AT, (len(data) - _HEADER_BYTES) // 4)
    sac = SACTrace.read(BytesIO(data))
    if sac.leven is False or sac.iftype not in ("itime", "iunkn", None):
        raise InputError(f"{source.name}: this SAC file is not an evenly sampled waveform. Interpolate it first.")
    interval = float(sac.delta or 0)
    if not interval > 0:
        sac.delta = 1.0
    for piece in trace_pieces([sac.to_obspy_trace(round_sampling_interval=False)], notices):
        piece.sampling_rate = (
            roundest_rate(interval, 1.5 * float(np.spacing(np.float32(interval)))) if interval > 0 else np.nan
        )
        if sac.nzyear is None:
            piece.start = None
        yield piece
