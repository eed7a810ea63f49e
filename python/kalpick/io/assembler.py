"""Aligns the pieces of a sensor's channels into segments, for files and for live feeds alike."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalpick.io.pieces import PIECE_SAMPLES, Piece, for_core
from kalpick.records import Notices, Segment, Sensor

# Rates that differ by less than this share are one clock's drift.
RATE_TOLERANCE = 1e-4


def same_rate(one: float, other: float) -> bool:
    return abs(one - other) <= RATE_TOLERANCE * one


class Cursor:
    """Walks through one channel's pieces, in the order given, with only one of them loaded."""

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.pieces = deque(pieces)
        self._used = 0
        self._samples: NDArray[Any] | None = None

    @property
    def time(self) -> float:
        """Of the next sample; infinite if there is none."""
        return self.pieces[0].time_of(self._used) if self.pieces else math.inf

    @property
    def left(self) -> int:
        return self.pieces[0].count - self._used

    def take(self, count: int, notices: Notices) -> NDArray[Any]:
        if self._samples is None:
            self._samples = self.pieces[0].load(notices)
        samples = for_core(self._samples[self._used : self._used + count])
        self._advance(count)
        return samples

    def skip_to(self, time: int, slack: float = 0.5) -> int:
        """Pass over the samples more than `slack` of one before a time, and say how many they were."""
        skipped = 0
        while (
            self.pieces and (behind := math.ceil((time - self.time) * self.pieces[0].sampling_rate / 1e9 - slack)) > 0
        ):
            skipped += (count := min(behind, self.left))
            self._advance(count)
        return skipped

    def _advance(self, count: int) -> None:
        self._used += count
        if self.left <= 0:
            self.pieces.popleft()
            self._used, self._samples = 0, None


class Assembler:
    """Where pieces overlap, the first data wins. Where a component has none, it is NaN."""

    def __init__(self, sensor: Sensor, channels: Iterable[Iterable[Piece]], notices: Notices) -> None:
        self.sensor = sensor
        self.cursors = [Cursor(pieces) for pieces in channels]
        self.position: int | None = None
        """The time up to which segments have been given."""
        self._notices = notices

    def segments(self, until: float = math.inf) -> Iterator[Segment]:
        """Those that the pieces at hand make, of frames before `until`."""
        while True:
            for trace_id, cursor in zip(self.sensor.trace_ids, self.cursors, strict=True):
                if self.position is not None and (skipped := cursor.skip_to(self.position)):
                    self._notices.add("overlap", trace_id, "samples that came twice or late were dropped", skipped)
            if (earliest := min(cursor.time for cursor in self.cursors)) >= until:
                return
            # The vertical's clock rules, unless it has no data here.
            lead = next(
                one
                for one in self.cursors
                if one.pieces and (one.time - earliest) * one.pieces[0].sampling_rate <= 0.5e9
            )
            start, rate, source = int(lead.time), lead.pieces[0].sampling_rate, lead.pieces[0].source
            frames, present = min(PIECE_SAMPLES, (until - start) * rate / 1e9 - 1e-3), []
            for cursor in filter(lambda one: one.pieces, self.cursors):
                ahead = math.ceil((cursor.time - start) * rate / 1e9 - 0.5)
                if ahead <= 0 and same_rate(rate, cursor.pieces[0].sampling_rate):
                    present.append(cursor)
                frames = min(frames, cursor.left if cursor in present else ahead if ahead > 0 else frames)
            if (count := math.ceil(frames)) <= 0:
                return
            rows = [
                cursor.take(count, self._notices) if cursor in present else np.full(count, np.nan)
                for cursor in self.cursors
            ]
            segment = Segment(self.sensor, start, rate, rows[0][None] if len(rows) == 1 else np.stack(rows), source)
            self.position = segment.end
            yield segment


def joined(segments: Iterable[Segment]) -> list[Segment]:
    """The unbroken stretches, each as one segment."""
    stretches: list[list[Segment]] = []
    for segment in segments:
        last = stretches[-1][-1] if stretches else None
        follows = last and last.sensor == segment.sensor and same_rate(last.sampling_rate, segment.sampling_rate)
        if last and follows and abs(segment.start - last.end) * last.sampling_rate <= 0.5e9:
            stretches[-1].append(segment)
        else:
            stretches.append([segment])
    return [
        Segment(
            first.sensor,
            first.start,
            first.sampling_rate,
            np.hstack([one.samples for one in (first, *rest)]),
            first.source,
        )
        for first, *rest in stretches
    ]
