"""One sensor's way through the core: segments in, picks and notices out. Every kind of run goes through this."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any

import numpy as np

from kalpick import _core, bank
from kalpick.io.assembler import same_rate
from kalpick.picking.settings import Settings
from kalpick.picking.whole_record.run import Run
from kalpick.records import NO_TIME, Notices, Pick, Segment, Sensor, SettingError

# The kind and the message of each of the core's counters, in their order.
_COUNTERS = (
    ("gap", "gaps too long to bridge, after which picking started afresh"),
    ("bridged gap", "short gaps were bridged"),
    ("constant run", "runs of one value were taken as gaps"),
    ("spike", "spikes were removed"),
    ("dead component", "stretches were picked without a dead or missing component"),
    ("too short", "stretches were too short to judge; {needed} unbroken samples are needed"),
    ("step back", "times stepped back"),
    ("overlap", "samples that came twice or late were dropped"),
)
NO_COUNTS = (0,) * len(_COUNTERS)
_POLARITIES = ("", "up", "down")
_NO_BANK_OPTIONS = bank._Options()

Timed = tuple[Pick, int]
"""A pick, and the time of its P: its own, unless it is an S."""


def core_settings(settings: Settings, sampling_rate: float, components: int, start: int = 0) -> _core.picker.Settings:
    is_bank, streams = settings.method == "bank", settings.picker.streams
    own = settings.options if is_bank else _NO_BANK_OPTIONS
    limits = (settings.min_score, settings.max_delay) if streams else (None, None)
    shared = (*(settings.band or (math.nan, math.nan)), *(math.nan if value is None else value for value in limits))
    return _core.picker.Settings(sampling_rate, components, is_bank, start, shared, own.for_core(), own.as_printed)


def make_core(settings: Settings, sampling_rate: float, components: int, start: int = 0) -> _core.picker.Picker:
    core = _core.picker.Picker(core_settings(settings, sampling_rate, components, start))
    if (find := settings.picker.find) is not None:
        settings.options.check(sampling_rate)
        limits = settings.band, settings.min_score, settings.max_picks
        core.use_finder(lambda rows: find(Run(rows, sampling_rate, *limits), settings.options))
    return core


def count_notices(
    notices: Notices, subject: str, core: _core.picker.Picker, since: tuple[int, ...] = NO_COUNTS
) -> None:
    if (counts := core.notices()) != since:
        for (kind, message), count, before in zip(_COUNTERS, counts, since, strict=True):
            if count > before:
                notices.add(kind, subject, message.format(needed=core.shortest_run()), count - before)


def as_pick(found: tuple[Any, ...], sensor: Sensor, origin: int, source: str) -> Pick:
    """From the fields of a `records.CorePick`."""
    time, trace_id = found[0], sensor.trace_ids[found[5]]
    offset = (time - origin) / 1e9
    return Pick(
        sensor.station,
        trace_id,
        found[4],
        np.datetime64(time, "ns"),
        offset,
        *found[7:12],
        _POLARITIES[found[6]],
        source,
        NO_TIME if found[2] < 0 else np.datetime64(found[3], "ns"),
    )  # type: ignore[call-arg]


class Engine:
    """Takes one sensor after another, and keeps its core for the next if that is alike."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._core: _core.picker.Picker | None = None
        self._made_for = (0.0, 0)
        self._counted: tuple[int, ...] = NO_COUNTS
        self._last: Segment | None = None
        self._starts: list[int] = []
        self._sources: list[str] = []
        self.origin: int | None = None
        """What offsets count from; by default the sensor's first sample."""

    def pick(self, segments: Iterable[Segment]) -> list[Timed]:
        """All the picks of one sensor."""
        found = []
        try:
            for segment in segments:
                found += self.push(segment)
            return found + self.finish()
        except BaseException:
            self._core = self._last = None
            raise
        finally:
            self.origin, self._starts, self._sources = None, [], []

    def push(self, segment: Segment) -> list[Timed]:
        found, rate, components = [], segment.sampling_rate, len(segment.samples)
        if self._last is not None and not same_rate(self._made_for[0], rate):
            message = f"the rate changed from {self._made_for[0]:g} to {rate:g} Hz, and picking started afresh"
            self._notices.add("rate change", segment.sensor.trace_ids[0], message)
            found = self.finish()
        if self._core is None or (self._last is None and self._made_for != (rate, components)):
            try:
                self._core = make_core(self._settings, rate, components)
            except SettingError as error:
                raise SettingError(f"{segment.source or segment.sensor.trace_ids[0]}: {error}") from error
            self._made_for, self._counted = (rate, components), NO_COUNTS
        if self.origin is None:
            self.origin = segment.start
        if not self._sources or self._sources[-1] != segment.source:
            self._starts.append(segment.start)
            self._sources.append(segment.source)
        self._last = segment
        if rate == self._made_for[0]:
            return found + self._described(self._core.push(segment.samples, segment.start))
        # The core keeps the first rate, so its clock is set right before it can be a tenth of a sample out.
        step = max(1, int(0.1 * rate / abs(rate - self._made_for[0])))
        for first in range(0, segment.frames, step):
            found += self._described(self._core.push(segment.samples[:, first : first + step], segment.time_of(first)))
        return found

    def finish(self) -> list[Timed]:
        """End the sensor's data."""
        if self._core is None or self._last is None:
            return []
        found = self._described(self._core.push(self._last.samples[:, :0], None, True))
        count_notices(self._notices, self._last.sensor.trace_ids[0], self._core, self._counted)
        self._counted, self._last = self._core.notices(), None
        return found

    def _described(self, found: list[tuple[Any, ...]]) -> list[Timed]:
        if not found or self._last is None:
            return []
        sensor, origin = self._last.sensor, self.origin or 0
        return [
            (as_pick(one, sensor, origin, self._sources[max(bisect_right(self._starts, one[0]), 1) - 1]), one[3])
            for one in found
        ]
