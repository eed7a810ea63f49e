"""All that the inputs hold of one sensor."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from kalpick.io import naming
from kalpick.io.assembler import Assembler
from kalpick.io.layout import Layout
from kalpick.io.pieces import Piece, for_core
from kalpick.records import InputError, KalpickError, Notices, Segment, Sensor
from kalpick.records.times import FURTHEST


class Span(NamedTuple):
    start: int
    end: int
    sampling_rate: float


class Recording(Protocol):
    sensor: Sensor
    spans_files: bool
    """Whether it has codes and a date, so that other files may hold more of it."""

    @property
    def frames(self) -> int: ...

    def spans(self) -> list[Span]:
        """The unbroken stretches in which any component has data."""

    def gaps(self) -> list[tuple[int, int]]:
        """Where any component that has data before and after has none."""

    def segments(self, notices: Notices, start: int | None = None, end: int | None = None) -> Iterable[Segment]:
        """In order, of the frames from `start` up to `end`."""


@dataclass(slots=True)
class Assembled:
    sensor: Sensor
    channels: list[list[Piece]]
    spans_files: bool = False

    @property
    def frames(self) -> int:
        return max(sum(piece.count for piece in pieces) for pieces in self.channels)

    def spans(self) -> list[Span]:
        spans: list[Span] = []
        for piece in sorted(
            (piece for pieces in self.channels for piece in pieces), key=lambda piece: piece.time_of(0)
        ):
            start, rate = piece.time_of(0), piece.sampling_rate
            if (
                spans
                and (start - spans[-1].end) * rate <= 0.5e9
                and math.isclose(rate, spans[-1].sampling_rate, rel_tol=1e-4)
            ):
                spans[-1] = spans[-1]._replace(end=max(spans[-1].end, piece.end))
            else:
                spans.append(Span(start, piece.end, rate))
        return spans

    def gaps(self) -> list[tuple[int, int]]:
        gaps: list[tuple[int, int]] = []
        each = (pairwise(Assembled(self.sensor, [pieces]).spans()) for pieces in self.channels)
        for start, end in sorted(
            (one.end, next.start)
            for pairs in each
            for one, next in pairs
            if (next.start - one.end) * one.sampling_rate > 0.5e9
        ):
            if gaps and start <= gaps[-1][1]:
                gaps[-1] = gaps[-1][0], max(gaps[-1][1], end)
            else:
                gaps.append((start, end))
        return gaps

    def segments(self, notices: Notices, start: int | None = None, end: int | None = None) -> Iterable[Segment]:
        channels = [[piece for piece in pieces if start is None or piece.end > start] for pieces in self.channels]
        assembler = Assembler(self.sensor, channels, notices)
        for cursor in assembler.cursors if start is not None else ():
            cursor.skip_to(start or 0, slack=1e-3)
        return assembler.segments(math.inf if end is None else end)


@dataclass(slots=True)
class InMemory:
    """One sensor of an array, which needs no assembling."""

    sensor: Sensor
    start: int
    sampling_rate: float
    samples: NDArray[Any]
    spans_files: bool = False

    @property
    def frames(self) -> int:
        return int(self.samples.shape[-1])

    def spans(self) -> list[Span]:
        return [Span(self.start, self.start + round(self.frames * 1e9 / self.sampling_rate), self.sampling_rate)]

    def gaps(self) -> list[tuple[int, int]]:
        return []

    def segments(self, notices: Notices, start: int | None = None, end: int | None = None) -> Iterable[Segment]:
        whole = Segment(self.sensor, self.start, self.sampling_rate, for_core(self.samples))
        return (whole if start is None and end is None else whole.between(start, end),)


def timed(pieces: Sequence[Piece], layout: Layout, name: str) -> Iterator[Piece]:
    """One input's pieces, each with a rate and a start."""
    origin = min(((piece.start or 0) + piece.delay for piece in pieces), default=0)
    for piece in pieces:
        rate = layout.sampling_rate or piece.sampling_rate
        if math.isnan(rate):
            raise InputError(f"{name}: no time column or header gives its sampling rate. Pass --sampling-rate HZ.")
        if not 1e-9 < rate <= 1e9:
            raise InputError(f"{name}: its header gives a sampling rate of {rate:g} Hz. Pass --sampling-rate HZ.")
        start = (piece.start or 0) + piece.delay
        if layout.sampling_rate and piece.sampling_rate > 0 and piece.trace is None and piece.start is not None:
            # Pieces that followed on from one another must still do so.
            start = origin + round((start - origin) * piece.sampling_rate / rate)
        start += (layout.start_time or 0) if piece.start is None else 0
        if not -FURTHEST < start < start + piece.count * 1e9 / rate + 1024 < FURTHEST:
            raise InputError(f"{name}: its times lie outside the years 1685 to 2254. Mend its header.")
        if piece.count:
            yield replace(piece, start=start, sampling_rate=rate, delay=0)


def coded_recordings(pieces: Iterable[Piece], layout: Layout, notices: Notices) -> Iterator[Assembled | KalpickError]:
    channels: dict[str, list[Piece]] = defaultdict(list)
    for piece in pieces:
        channels[piece.trace_id].append(piece)
    wanted = naming.wanted_channels(channels, layout.select)
    for trace_id in () if layout.select else sorted(channels.keys() - wanted):
        notices.add("skipped", trace_id, naming.NOT_PICKED)
    for sensor in naming.group_channels(wanted, layout):
        if isinstance(sensor, KalpickError):
            yield sensor
        else:
            own = [channels[trace_id] if trace_id in wanted else [] for trace_id in sensor.trace_ids]
            yield Assembled(sensor, [sorted(pieces, key=lambda piece: piece.time_of(0)) for pieces in own])


def uncoded_recordings(pieces: Iterable[Piece], layout: Layout, name: str) -> Iterator[Assembled]:
    by_trace: dict[int | None, list[Piece]] = defaultdict(list)
    for piece in pieces:
        by_trace[piece.trace].append(piece)
    traces = list(by_trace.values())
    for number, places in enumerate(
        naming.group_traces([trace[0].trace_id for trace in traces], layout, name) if traces else ()
    ):
        yield Assembled(naming.numbered_sensor(number, len(places)), [traces[place] for place in places])


def number_blank_channels(pieces: Sequence[Piece]) -> None:
    """Traces that share an id with no channel code, and begin together, are different channels with no codes."""
    layers: dict[str, list[list[Piece]]] = defaultdict(list)
    for piece in pieces:
        if piece.trace is None and piece.trace_id.endswith("."):
            own = layers[piece.trace_id]
            if not own or abs(piece.time_of(0) - own[-1][0].time_of(0)) * piece.sampling_rate < 0.5e9:
                own.append([])
            own[-1].append(piece)
    stacked = [layer for own in layers.values() if len(own) > 1 or own[0][0].trace_id == "..." for layer in own]
    for number, layer in enumerate(stacked):
        for piece in layer:
            piece.trace_id, piece.trace = "", -1 - number
