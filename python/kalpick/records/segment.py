"""Waveforms as the assembler hands them on."""

import math
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Sensor:
    """One or three channels that are picked together."""

    trace_ids: tuple[str, ...]
    """NET.STA.LOC.CHA of each component, in the order Z, N, E."""

    @property
    def station(self) -> str:
        """NET.STA.LOC."""
        return self.trace_ids[0].rpartition(".")[0]


@dataclass(slots=True, eq=False)
class Segment:
    """Evenly spaced frames of one sensor. A long recording comes as many, each of a bounded size."""

    sensor: Sensor
    start: int
    """The first frame's time, in nanoseconds since 1970-01-01 UTC."""
    sampling_rate: float
    samples: NDArray[Any]
    """Shape (components, frames), in the input's units. NaN stands where one component has no data."""
    source: str = ""
    """The file that holds the vertical, if any."""
    inverted: bool = False
    """Upward motion is negative in these samples."""

    @property
    def frames(self) -> int:
        return int(self.samples.shape[-1])

    def time_of(self, frame: int) -> int:
        return self.start + round(frame * 1e9 / self.sampling_rate)

    @property
    def end(self) -> int:
        """The time at which the next frame would lie."""
        return self.time_of(self.frames)

    def between(self, start: int | None, end: int | None) -> "Segment":
        """The frames from `start` up to, but not at, `end`. There may be none."""

        def frame_at(time: int) -> int:
            return min(self.frames, max(0, math.ceil((time - 0.5 - self.start) * self.sampling_rate / 1e9)))

        first = 0 if start is None else frame_at(start)
        last = self.frames if end is None else frame_at(end)
        return replace(self, start=self.time_of(first), samples=self.samples[:, first:last])
