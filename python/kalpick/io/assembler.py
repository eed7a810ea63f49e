"""Aligns the pieces of a sensor's channels into segments, for files and for live feeds alike."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalpick import _core
from kalpick.io.pieces import PIECE_SAMPLES, Piece, for_core
from kalpick.records import Notices, Segment, Sensor

# Rates that differ by less than this share are one clock's drift.
RATE_TOLERANCE = 1e-4
JITTER = "time stamps were a few samples out; the samples were taken to follow on"


def same_rate(one: float, other: float) -> bool:
    return abs(one - other) <= RATE_TOLERANCE * one


def follows_on(end: int, piece: Piece) -> bool:
    """Whether a piece goes on from data that ended at this time, jitter and leap seconds aside."""
    stamps = _core.stream.Stamps(piece.sampling_rate)
    stamps.restart(end)
    return stamps.time_if_following(piece.time_of(0), 0) is not None


class Cursor:
    """Walks through one channel's pieces, in the order given, with only one of them loaded.

    A piece whose stamp only jitters, or steps back by a leap second, is taken to follow on from the last, as the stream
    layer rules. So the components stay in step, though their records begin at different samples.
    """

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self.pieces = deque(pieces)
        self.leap = 0
        """The nanoseconds by which leap seconds have set the stamps back."""
        self.jittered = 0
        """How many stamps were over half a sample out, since this was last reset."""
        self._used = 0
        self._samples: NDArray[Any] | None = None
        self._stamps: _core.stream.Stamps | None = None
        self._rate, self._end = math.nan, 0
        self._judged: Piece | None = None
        self._follows_at: int | None = None
        self._stamp_error = 0

    @property
    def time(self) -> float:
        """Of the next sample, on a scale that has no leap seconds; infinite if there is none."""
        if not self.pieces:
            return math.inf
        if (piece := self.pieces[0]) is not self._judged:
            self._judge(piece)
        if self._follows_at is None:
            return piece.time_of(self._used) + self.leap
        return self._follows_at + round(self._used * 1e9 / piece.sampling_rate)

    @property
    def stamp(self) -> int:
        """The time to give the next sample, once `time` has been asked for."""
        return self.pieces[0].time_of(self._used) - self._stamp_error

    def insert(self, piece: Piece) -> None:
        """Among those that wait, in order of time."""
        place = len(self.pieces)
        while place > (self._used > 0) and self._comes_before(piece, self.pieces[place - 1]):
            place -= 1
        self.pieces.insert(place, piece)

    @staticmethod
    def _comes_before(piece: Piece, other: Piece) -> bool:
        # After a leap second, records of a fast channel seem to come before those that they follow.
        return piece.time_of(0) < other.time_of(0) and not follows_on(other.end, piece)

    def _judge(self, piece: Piece) -> None:
        start, self._judged, self._follows_at, self._stamp_error = piece.time_of(0), piece, None, 0
        if self._stamps is None or not same_rate(self._rate, piece.sampling_rate):
            self._stamps, self._rate = _core.stream.Stamps(piece.sampling_rate), piece.sampling_rate
        elif (steady := self._stamps.time_if_following(start, piece.count)) is not None:
            self._stamp_error, frame = start - steady, 1e9 / self._rate
            if self._end - start - self.leap > max(_core.stream.Stamps.jitter_frames * frame, 0.5e9):
                self.leap += 10**9
            if abs(self._end - start - self.leap) > 0.5 * frame:
                self._follows_at, self.jittered = self._end, self.jittered + 1
            return
        self._stamps.restart(start)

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
            assert self._stamps is not None
            self._end = int(self.time)
            self._stamps.advance(self.pieces.popleft().count)
            self._used, self._samples = 0, None


class Assembler:
    """Where pieces overlap, the first data wins. Where a component has none, it is NaN."""

    def __init__(self, sensor: Sensor, channels: Iterable[Iterable[Piece]], notices: Notices) -> None:
        self.sensor = sensor
        self.cursors = [Cursor(pieces) for pieces in channels]
        self.position: int | None = None
        """The time up to which segments have been given."""
        self._notices = notices

    def segments(self, until: float = math.inf, awaited: Sequence[Cursor] = ()) -> Iterator[Segment]:
        """Those that the pieces at hand make, of frames before `until`, and as far as all the `awaited` have data."""
        while True:
            for trace_id, cursor in zip(self.sensor.trace_ids, self.cursors, strict=True):
                if cursor.jittered:
                    self._notices.add("jitter", trace_id, JITTER, cursor.jittered)
                    cursor.jittered = 0
                if self.position is not None and (skipped := cursor.skip_to(self.position)):
                    self._notices.add("overlap", trace_id, "samples that came twice or late were dropped", skipped)
            if (earliest := min(cursor.time for cursor in self.cursors)) >= until or not all(
                one.pieces for one in awaited
            ):
                return
            # The vertical's clock rules, unless it has no data here.
            lead = next(
                one
                for one in self.cursors
                if one.pieces and (one.time - earliest) * one.pieces[0].sampling_rate <= 0.5e9
            )
            start, first = int(lead.time), lead.pieces[0]
            rate = first.sampling_rate
            frames, present = min(PIECE_SAMPLES, (until - start) * rate / 1e9 - 1e-3), []
            for cursor in filter(lambda one: one.pieces, self.cursors):
                ahead = math.ceil((cursor.time - start) * rate / 1e9 - 0.5)
                if ahead <= 0 and same_rate(rate, cursor.pieces[0].sampling_rate):
                    present.append(cursor)
                frames = min(frames, cursor.left if cursor in present else ahead if ahead > 0 else frames)
            if (count := math.ceil(frames)) <= 0:
                return
            stamp = lead.stamp
            for cursor in self.cursors:
                # One that has a gap here never sees the leap second itself.
                cursor.leap = cursor.leap if cursor in present else max(cursor.leap, lead.leap)
            rows = [
                cursor.take(count, self._notices) if cursor in present else np.full(count, np.nan)
                for cursor in self.cursors
            ]
            segment = Segment(self.sensor, stamp, rate, rows[0][None] if len(rows) == 1 else np.stack(rows), first.source, first.inverted)
            self.position = segment.end + start - stamp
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
            first.inverted,
        )
        for first, *rest in stretches
    ]
