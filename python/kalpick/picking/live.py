"""Picks a feed of miniSEED records from many stations, as it comes."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

from kalpick.io import naming
from kalpick.io.assembler import Assembler, Cursor
from kalpick.io.pieces import Piece, held
from kalpick.io.readers import miniseed
from kalpick.picking.engine import Engine, Timed
from kalpick.picking.settings import Settings
from kalpick.records import InputError, Notices, Pick, Sensor, SettingError

_NAME = "standard input"
# A component is waited for while it lags by this many seconds of data, or by this many of the longest record.
_MAX_LAG = 60.0
_LAG_RECORDS = 2.5
# A sensor that is silent while another goes on for this many lags has its picks flushed.
_SILENT_LAGS = 10


def pick_feed(blocks: Iterable[bytes], settings: Settings, notices: Notices) -> Iterator[Pick]:
    """Each pick as it becomes final. The blocks may be cut anywhere, and are not empty."""
    if not settings.picker.streams:
        raise SettingError(
            f"Method {settings.method} needs a whole record, so it cannot pick a live feed. Use auto or bank."
        )
    if settings.gather or settings.max_picks or settings.sampling_rate:
        raise SettingError("A live feed takes no gather, max_picks or sampling_rate. Save it to a file first.")
    return _picks(blocks, settings, notices)


def _picks(blocks: Iterable[bytes], settings: Settings, notices: Notices) -> Iterator[Pick]:
    sensors: dict[str, _LiveSensor] = {}
    for piece in _pieces(blocks, settings, notices):
        family, orientation = naming.split_channel(piece.trace_id)
        family = piece.trace_id if settings.components == 1 else family
        if family not in sensors:
            sensors[family] = _LiveSensor(settings, notices)
        sensor, before = sensors[family], sensors[family].newest
        found = sensor.add(piece, orientation)
        # Once for each lag of this sensor's data, the others age.
        if before is not None and sensor.newest is not None and before // sensor.lag < sensor.newest // sensor.lag:
            for other in sensors.values():
                found += other.age(family)
        yield from (pick for pick, _ in found)
    for sensor in sensors.values():
        yield from (pick for pick, _ in sensor.finish())


def _pieces(blocks: Iterable[bytes], settings: Settings, notices: Notices) -> Iterator[Piece]:
    scanner, records = miniseed.Scanner(_NAME, notices), 0
    for block in chain(blocks, [b""]):
        for identifier, start, rate, count, offset, length in scanner.headers(block):
            trace_id, records = miniseed.trace_id_of(identifier), records + 1
            if rate == 0 or not (settings.select or naming.is_seismic(trace_id)):
                notices.add("skipped", trace_id, "not a seismic waveform")
            elif count and naming.is_selected(trace_id, settings.select):
                record = scanner.buffer[offset - scanner.offset :][:length]
                yield held(trace_id, start, rate, miniseed.decode_or_gap(record, count, _NAME, notices))
    if scanner.damage:
        cause = "it ended inside a record, or held bytes that are none" if records else "it held no miniSEED record"
        notices.add("failed", _NAME, f"{_NAME}: {cause}. Check what writes to it.")


class _LiveSensor:
    """Always three components to the core, which picks one live component just as it would a sensor of one."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._engine = Engine(settings, notices)
        self._assembler = Assembler(Sensor(()), [], notices)
        self._cursors: dict[str, Cursor] = {}
        self._ids: dict[str, str] = {}
        self._ends: dict[str, int] = {}
        self._order: tuple[str, ...] = ()
        self._first = 0
        self._ages: dict[str, int] = {}
        self._failed = False
        self.lag = 1e9 * (settings.max_lag or _MAX_LAG)
        self.newest: int | None = None

    def add(self, piece: Piece, orientation: str) -> list[Timed]:
        if self._failed:
            return []
        self._ages = {}
        if self._settings.max_lag is None:
            self.lag = max(self.lag, _LAG_RECORDS * (piece.end - piece.time_of(0)))
        if self.newest is None:
            self._first = piece.time_of(0)
        self.newest = max(piece.end, self.newest or piece.end)
        try:
            if orientation not in self._cursors:
                self._regroup(piece.trace_id, orientation)
            if orientation not in self._order:
                self._notices.add("skipped", piece.trace_id, "a fourth component; --components 1 would pick it")
                return []
            self._cursors[orientation].pieces.append(piece)
            self._ends[orientation] = max(piece.end, self._ends.get(orientation, piece.end))
            ends = [self._ends.get(name, self._first) for name in self._order[: self._settings.components]]
            # A component that is further behind than the lag is silent, and is not waited for until it catches up.
            return self._release(min(end for end in ends if end >= self.newest - self.lag))
        except (InputError, SettingError) as error:
            self._failed = True
            self._notices.add("failed", piece.trace_id, str(error))
            return []

    def age(self, other: str) -> list[Timed]:
        self._ages[other] = self._ages.get(other, 0) + 1
        return self.finish() if self._ages[other] == _SILENT_LAGS else []

    def finish(self) -> list[Timed]:
        try:
            return [] if self._failed else self._release(math.inf) + self._engine.finish()
        except SettingError as error:
            self._notices.add("failed", self._assembler.sensor.trace_ids[0], str(error))
            return []

    def _regroup(self, trace_id: str, orientation: str) -> None:
        self._ids[orientation], self._cursors[orientation] = trace_id, Cursor()
        sensors = list(naming.group_channels(self._ids.values(), self._settings.layout))
        if isinstance(sensor := sensors[0], InputError):
            raise sensor
        order = naming.orientation_order(self._ids, self._settings.channels) if self._settings.components != 1 else None
        self._order = order or (orientation, "?", "??")
        self._assembler.sensor = Sensor(tuple(self._ids.get(name, sensor.trace_ids[0]) for name in self._order))
        self._assembler.cursors = [self._cursors.get(name, Cursor()) for name in self._order]

    def _release(self, until: float) -> list[Timed]:
        return [timed for segment in self._assembler.segments(until) for timed in self._engine.push(segment)]
