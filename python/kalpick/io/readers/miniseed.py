"""miniSEED 2 and 3, through libmseed. Times come from each record's header, since merging would hide clock drift."""

import re
from array import array
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from kalpick.io.naming import joined_codes
from kalpick.io.pieces import PIECE_SAMPLES, Piece, note_truncation
from kalpick.io.source import Source, reading_errors
from kalpick.records import InputError, Notices

# A version 2 header up to its second: sequence number, quality, codes, year and day in either byte order, and clock.
_FIXED_HEADER = rb"[0-9 \0]{6}[DRQM][ \0].{12}(?:[\x07\x08].[\0\1].|.[\x07\x08].[\0\1])[\0-\x17][\0-\x3b][\0-\x3c]"
_HEADER = re.compile(_FIXED_HEADER + rb"|MS\x03", re.S)
# Samples can look like that much by chance, but not when blockette 100, 1000 or 1001 follows at byte 48 as well.
_SURE_HEADER = re.compile(
    _FIXED_HEADER + rb".{19}(?:\0\x30(?:\0\x64|\x03[\xe8\xe9])|\x30\0(?:\x64\0|[\xe8\xe9]\x03))|MS\x03", re.S
)
_SURE_HEADER_BYTES = 50
# What SeedLink 3 and 4 put before each record. The last byte of version 4's is the length of a name that follows.
_SEEDLINK_HEADER = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO [ *])|SE[23][A-Z].{12}(.)", re.S)
_VOLUME_HEADER = re.compile(rb"\d{6}V[ *]")
_BLOCK_BYTES = 1 << 20
_LONGEST_RECORD = 1 << 24
_TEXT_ENCODING, _STEIM_1_ENCODING = 0, 10
_SAMPLE_TYPES: dict[bytes, np.dtype[Any]] = {
    b"i": np.dtype(np.int32),
    b"f": np.dtype(np.float32),
    b"d": np.dtype(np.float64),
}
_SEEDLINK_LETTER = ord("S")
# libmseed's answer when it needs more bytes is how many.
_TOO_SHORT = 1
# Steim-2 packs seven samples into four bytes, and nothing does better.
_MOST_SAMPLES_A_BYTE = 2

# Source identifier, start, sampling rate, samples, the byte at which it begins, and its length.
Header = tuple[bytes, int, float, int, int, int]


def recognises(source: Source) -> bool:
    packet = _SEEDLINK_HEADER.match(source.head)
    first = packet.end() + ord(packet[1] or b"\0") if packet else 0
    begins = _VOLUME_HEADER.match(source.head) or _HEADER.match(source.head, first)
    return bool(begins) or len(_SURE_HEADER.findall(source.head)) > 3


@lru_cache(maxsize=4096)
def trace_id_of(identifier: bytes) -> str:
    from pymseed import sourceid2nslc

    text = identifier.decode(errors="ignore")
    try:
        return joined_codes(*((code or "").strip("_ ") for code in sourceid2nslc(text)))
    except ValueError:
        return f".{text.replace('.', '_')}.."


class Scanner:
    """Finds the records in a stream of bytes, passing over whatever lies between them."""

    def __init__(self, name: str, notices: Notices) -> None:
        self._name, self._notices = name, notices
        self.buffer = b""
        self.offset = 0
        """Of the buffer's first byte in the stream."""
        self.damage = 0
        """How many bytes were not records."""
        self._used = 0
        self._length = 0
        self._in_volume_header = False

    def headers(self, block: bytes) -> list[Header]:
        """Those of the records that `block` completes. An empty block ends the stream.

        A record that is torn, or whose length is damaged, would swallow those after it. So a record is searched for
        another's header if its length is a new one, or if no record is seen to follow it.
        """
        from pymseed import clear_error_messages, clibmseed, configure_logging, ffi

        configure_logging()
        self.offset += self._used
        data = self.buffer = self.buffer[self._used :] + block
        self._in_volume_header |= self.offset == 0 and bool(_VOLUME_HEADER.match(data))
        flags = clibmseed.MSF_VALIDATECRC | (0 if block else clibmseed.MSF_ATENDOFFILE)
        first, slot, parse, text = ffi.from_buffer(data), ffi.new("MS3Record **"), clibmseed.msr3_parse, ffi.string
        found: list[Header] = []
        at, size, offset, usual, unconfirmed = 0, len(data), self.offset, self._length, False
        while True:
            status = _TOO_SHORT
            if size - at >= 64 or (not block and size - at >= 40):
                if data[at] == _SEEDLINK_LETTER and (packet := _SEEDLINK_HEADER.match(data, at)):
                    if (end := packet.end() + (ord(packet[1]) if packet[1] else 0)) <= size:
                        at, unconfirmed = end, False
                        continue
                else:
                    status = parse(first + at, size - at, slot, flags, 0)
            if status < 0 and (mended := _with_whole_second(data[at : at + 64])) != data[at : at + 64]:
                mended += data[at + 64 : at + (1 << 16)]
                status = parse(ffi.from_buffer(mended), len(mended), slot, flags, 0)
            if status == 0 and (record := slot[0]).samplecnt <= _MOST_SAMPLES_A_BYTE * (length := record.reclen):
                if length != usual and record.formatversion == 2 and (inner := _header_within(data, at, at + length)):
                    at, unconfirmed = self._pass_over(at, inner), False
                    continue
                rate = 0.0 if record.encoding == _TEXT_ENCODING else record.samprate
                header = text(record.sid), record.starttime, rate if rate >= 0 else -1 / rate, record.samplecnt
                found.append((*header, offset + at, length))
                at, usual, unconfirmed = at + length, length, record.formatversion == 2
                continue
            if unconfirmed and (inner := _header_within(data, at - usual, at)):
                found.pop()
                at, unconfirmed = self._pass_over(at - usual, inner), False
                continue
            unconfirmed = False
            if 0 < status < _LONGEST_RECORD:
                if size - at < 64 or (inner := _header_within(data, at, size)) is None:
                    break
                at = self._pass_over(at, inner)
            else:
                following = _HEADER.search(data, at + 1)
                end = following.start() if following else max(at + 1, size - 32)
                at = end if self._in_volume_header and not found else self._pass_over(at, end)
        clibmseed.msr3_free(slot)
        clear_error_messages()
        self._used, self._length, self._in_volume_header = at, usual, self._in_volume_header and not found
        # A SeedLink server says END when it has no more.
        if not block and data[at:].strip(b"\0 \r\n") not in (b"", b"END"):
            self.damage += size - at
            note_truncation(self._notices, self._name)
        return found

    def _pass_over(self, first: int, end: int) -> int:
        if self.buffer[first:end].strip(b"\0 0123456789"):
            self.damage += end - first
            self._notices.add("damaged", self._name, "bytes that are no valid record were passed over", end - first)
        return end


def _header_within(data: bytes, first: int, end: int) -> int | None:
    """Where another record begins, inside the one that seems to lie from `first` up to `end`."""
    from pymseed import clibmseed, ffi

    for found in _SURE_HEADER.finditer(data, first + 1, end + _SURE_HEADER_BYTES - 1):
        if (at := found.start()) >= end:
            break
        if not found[0].startswith(b"MS"):
            return at
        # Version 3 has a short signature, but also a checksum.
        slot = ffi.new("MS3Record **")
        status = clibmseed.msr3_parse(ffi.from_buffer(data) + at, len(data) - at, slot, clibmseed.MSF_VALIDATECRC, 0)
        clibmseed.msr3_free(slot)
        if status == 0:
            return at
    return None


def _with_whole_second(record: bytes) -> bytes:
    """Some loggers write a second's fraction as 10,000 ten-thousandths, which libmseed refuses."""
    if record[6:7] in b"DRQM" and record[28:30] in (b"\x27\x10", b"\x10\x27") and record[26] < 60:
        is_big_endian = 1900 <= int.from_bytes(record[20:22], "big") <= 2100
        if int.from_bytes(record[28:30], "big" if is_big_endian else "little") == 10000:
            return record[:26] + bytes([record[26] + 1, 0, 0, 0]) + record[30:]
    return record


def continues(anchor: int, rate: float, count: int, start: int) -> bool:
    """Whether a start differs from the expected one only by rounding, by the rule of the core's clock."""
    return abs(start - anchor - round(count * 1e9 / rate)) <= min(1000, 1e7 / rate)


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    scanner = Scanner(source.name, notices)
    # For each channel: the clock's anchor, its rate, the samples since, and the piece that is growing with its records.
    growing: dict[bytes, list[Any]] = {}
    pieces, skipped = [], set()
    with source.open() as file:
        for block in _blocks(file):
            for identifier, start, rate, count, offset, length in scanner.headers(block):
                if rate == 0 or count == 0:
                    skipped |= {identifier} if count else set()
                    continue
                run = growing.get(identifier)
                if (
                    run is None
                    or run[1] != rate
                    or not (start - run[0] == run[2] * 1e9 / rate or continues(run[0], rate, run[2], start))
                ):
                    run = growing[identifier] = [start, rate, 0, None, None]
                if run[3] is None or run[3].count >= PIECE_SAMPLES:
                    run[4] = array("q")
                    start = run[0] + round(run[2] * 1e9 / rate)
                    run[3] = Piece(trace_id_of(identifier), start, rate, 0, partial(_load, source, run[4]))
                    pieces.append(run[3])
                run[2] += count
                run[3].count += count
                run[4].extend((offset, length, count))
    for identifier in sorted(skipped):
        notices.add("skipped", trace_id_of(identifier), "not a waveform")
    if not pieces and not skipped:
        raise InputError(f"{source.name}: holds no whole miniSEED record with samples. Fetch it again.")
    return iter(pieces)


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    while block := file.read(_BLOCK_BYTES):
        yield block
    yield b""


def _load(source: Source, table: "array[int]", notices: Notices) -> NDArray[Any]:
    offsets, lengths, counts = np.frombuffer(table, dtype=np.int64).reshape(-1, 3).T
    breaks = np.flatnonzero(offsets[1:] != (offsets + lengths)[:-1]) + 1
    parts = []
    with reading_errors(source.name), source.open() as file:
        for first, last in zip([0, *breaks], [*(breaks - 1), -1], strict=True):
            file.seek(offsets[first])
            parts.append(file.read(offsets[last] + lengths[last] - offsets[first]))
    if len(data := b"".join(parts)) < lengths.sum():
        raise InputError(f"{source.name}: it became shorter while it was read. Run again.")
    if (samples := decode(data, int(counts.sum()))) is not None:
        return samples
    ends = np.cumsum(lengths)
    records = zip(ends - lengths, ends, counts, strict=True)
    return np.concatenate(
        [decode_or_gap(data[first:end], count, source.name, notices) for first, end, count in records]
    )


def decode(records: bytes, count: int) -> NDArray[Any] | None:
    """The samples of records that follow on from one another, or None if any is damaged."""
    import pymseed

    pymseed.configure_logging()
    pymseed.clear_error_messages()
    try:
        with pymseed.MS3TraceList.from_buffer(records, unpack_data=True) as traces:
            samples = [segment.np_datasamples.copy() for trace in traces for segment in trace]
    except (pymseed.PymseedError, ValueError):
        return None
    failed_check = any("integrity" in message for message in pymseed.get_error_messages())
    return samples[0] if len(samples) == 1 and len(samples[0]) == count and not failed_check else None


def decode_or_gap(record: bytes, count: int, name: str, notices: Notices) -> NDArray[Any]:
    if (samples := _decode_one(record, count)) is not None:
        return samples
    record = _with_whole_second(record)
    if (samples := decode(record, count)) is None and (samples := _as_steim_1(record, count)) is None:
        notices.add("damaged record", name, "records that fail their checks were taken as gaps")
        return np.full(count, np.nan)
    return samples


def _decode_one(record: bytes, count: int) -> NDArray[Any] | None:
    """The quick way for a feed, which takes only a record of which libmseed has nothing to say."""
    import pymseed

    library, ffi = pymseed.clibmseed, pymseed.ffi
    pymseed.logging.begin_operation()
    slot, samples = ffi.new("MS3Record **"), None
    status = library.msr3_parse(ffi.from_buffer(record), len(record), slot, library.MSF_UNPACKDATA, 0)
    if status == 0 and (parsed := slot[0]).numsamples == count and parsed.sampletype in _SAMPLE_TYPES:
        kind = _SAMPLE_TYPES[parsed.sampletype]
        samples = np.frombuffer(ffi.buffer(parsed.datasamples, kind.itemsize * count)[:], kind)
    library.msr3_free(slot)
    return None if pymseed.clear_error_messages() else samples


def _as_steim_1(record: bytes, count: int) -> NDArray[Any] | None:
    """Older SEED has no blockette 1000 to give the encoding. It is nearly always Steim-1, which has its own check."""
    from pymseed import clear_error_messages, clibmseed, ffi, get_error_messages

    clear_error_messages()
    data, slot, samples = ffi.from_buffer(record), ffi.new("MS3Record **"), None
    if clibmseed.msr3_parse(data, len(record), slot, clibmseed.MSF_ATENDOFFILE, 0) == 0 and slot[0].encoding < 0:
        slot[0].encoding = _STEIM_1_ENCODING
        if clibmseed.msr3_unpack_data(slot[0], 0) == count and not get_error_messages():
            samples = np.frombuffer(ffi.buffer(slot[0].datasamples, 4 * count), np.int32).copy()
    clibmseed.msr3_free(slot)
    return samples
