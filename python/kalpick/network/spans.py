"""The part of a segment that lies between two times."""

import math
from dataclasses import replace

from kalpick.records import Segment


def clipped(segment: Segment, start: int | None, end: int | None) -> Segment:
    """The frames from `start` up to, but not at, `end`, in nanoseconds. There may be none."""

    def frame_at(time: int) -> int:
        return min(segment.frames, max(0, math.ceil((time - 0.5 - segment.start) * segment.sampling_rate / 1e9)))

    first = 0 if start is None else frame_at(start)
    last = segment.frames if end is None else frame_at(end)
    return replace(segment, start=segment.time_of(first), samples=segment.samples[:, first:last])
