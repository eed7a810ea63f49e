"""SEG-2 and whatever else ObsPy reads.

Its plug-ins are called directly, because `obspy.read` takes a name for a pattern or a URL, and unpickles as it guesses.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from kalpick.io.arrays import trace_pieces
from kalpick.io.pieces import Piece, check_size, note_truncation, roundest_rate, uncoded
from kalpick.io.source import Source
from kalpick.io.text.decoding import is_text
from kalpick.records import Notices

_NOT_THESE = ("PICKLE", "MSEED", "SAC", "SEGY", "SU", "WAV")
_TEXT_FORMATS = (
    "SLIST",
    "TSPAIR",
    "GSE2",
    "GSE1",
    "SACXY",
    "SH_ASC",
    "Q",
    "KNET",
    "CSS",
    "NNSA_KB_CORE",
    "PDAS",
    "SEISAN",
)


def _plug_in(format: str, function: str) -> Any:
    from obspy.core.util.misc import buffered_load_entry_point

    return buffered_load_entry_point("obspy", f"obspy.plugin.waveform.{format}", function)


def _format_of(source: Source) -> str | None:
    from obspy.core.util.base import ENTRY_POINTS

    text = is_text(source.head)
    with source.on_disk() as path:
        for format in ENTRY_POINTS["waveform"]:
            if format not in _NOT_THESE and (format in _TEXT_FORMATS or not text):
                try:
                    if _plug_in(format, "isFormat")(str(path)):
                        return str(format)
                except MemoryError:
                    raise
                except Exception:  # Each plug-in fails in its own way on another's file.
                    continue
    return None


def recognises(source: Source) -> bool:
    return _format_of(source) is not None


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    check_size(source.name, source.size)
    format = _format_of(source)
    if format == "SEG2":
        return _seg2(source, notices)
    with source.on_disk() as path:
        traces = _plug_in(str(format), "readFormat")(str(path))
    if any(len(trace.data) < trace.stats.npts for trace in traces):
        note_truncation(notices, source.name)
    return trace_pieces(traces, notices)


def _seg2(source: Source, notices: Notices) -> Iterator[Piece]:
    from obspy.io.seg2.seg2 import SEG2

    reader = SEG2()
    with source.open() as file:
        try:
            reader.read_file(file)
        except Exception:  # It keeps the traces that it has read by then.
            if not len(getattr(reader, "stream", ())):
                raise
            note_truncation(notices, source.name)
    for piece, trace in zip(uncoded(trace.data for trace in reader.stream), reader.stream, strict=True):
        header = trace.stats.seg2
        interval = Decimal(header.SAMPLE_INTERVAL)
        # An interval of three digits or fewer is exact; a longer one was rounded.
        digits = interval.normalize().as_tuple()
        tolerance = 10.0 ** int(digits.exponent) if len(digits.digits) > 3 else 0.0
        piece.sampling_rate = roundest_rate(float(interval), tolerance)
        if trace.stats.starttime.ns:
            piece.start, piece.delay = trace.stats.starttime.ns, round(1e9 * float(header.get("DELAY", 0)))
        yield piece
