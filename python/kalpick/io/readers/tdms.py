"""National Instruments' TDMS, through npTDMS. Fibre-optic recordings in it go to DASCore."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalpick.io.pieces import PIECE_SAMPLES, Piece, note_truncation, roundest_rate
from kalpick.io.readers import fibre
from kalpick.io.source import Source
from kalpick.records import Notices, import_extra
from kalpick.records.times import as_nanoseconds


def recognises(source: Source) -> bool:
    return source.head.startswith(b"TDSm")


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    library = import_extra("nptdms", "tdms", f"{source.name}: reading TDMS")
    with source.open() as file, library.TdmsFile.open(file) as tdms:
        if "SpatialResolution[m]" in tdms.properties:
            yield from fibre.read(source, notices)
            return
        if tdms.file_status.incomplete_final_segment:
            note_truncation(notices, source.name)
        channels = [channel for group in tdms.groups() for channel in group.channels() if len(channel)]
        waveforms = [channel for channel in channels if channel.dtype.kind in "iuf" and channel.name.lower() != "time"]
        for trace, channel in enumerate(waveforms):
            interval, date = channel.properties.get("wf_increment", 0), channel.properties.get("wf_start_time")
            rate = roundest_rate(interval, 1e-9 * interval) if interval > 0 else math.nan
            # LabVIEW's clock starts in 1904, which is what a recording with no date shows.
            dated = isinstance(date, np.datetime64) and date > np.datetime64("1905")
            start = as_nanoseconds(date) + round(1e9 * channel.properties.get("wf_start_offset", 0)) if dated else None
            size = PIECE_SAMPLES if interval > 0 and not source.rate_given else len(channel)
            for first in range(0, len(channel), size):
                load = partial(_load, library, source, (channel.group_name, channel.name), first, size)
                delay = round(first * 1e9 / rate) if first else 0
                yield Piece(channel.name, start, rate, min(size, len(channel) - first), load, trace, delay)


def _load(library: Any, source: Source, names: tuple[str, str], first: int, count: int, _: Notices) -> NDArray[Any]:
    with source.open() as file, library.TdmsFile.open(file) as tdms:
        return np.asarray(tdms[names[0]][names[1]].read_data(first, count))
