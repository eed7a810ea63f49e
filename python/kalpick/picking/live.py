"""Picks a feed of miniSEED records from many stations, as it comes."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from kalpick.io import naming
from kalpick.io.pieces import Piece, held
from kalpick.io.readers import miniseed
from kalpick.picking.live_sensor import LiveSensor
from kalpick.picking.settings import Settings
from kalpick.records import Notices, Pick, SettingError

_NAME = "standard input"
# A sensor's picks are flushed once another has gone on past it for this many lags, with no word from it.
SILENT_LAGS = 10

_split_channel = lru_cache(maxsize=1 << 14)(naming.split_channel)


def pick_feed(blocks: Iterable[bytes], settings: Settings, notices: Notices) -> Iterator[Pick]:
    """Each pick as it becomes final. The blocks may be cut anywhere, and are not empty."""
    network = LiveNetwork(settings, notices)

    def picks() -> Iterator[Pick]:
        for piece in feed_pieces(blocks, settings, notices):
            yield from network.add(piece)
        yield from network.finish()

    return picks()


class LiveNetwork:
    """Gives each record to its sensor."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        if not settings.picker.streams:
            raise SettingError(
                f"Method {settings.method} needs a whole record, so it cannot pick a live feed. Use auto or bank."
            )
        if settings.gather or settings.max_picks or settings.sampling_rate:
            raise SettingError("A live feed takes no gather, max_picks or sampling_rate. Save it to a file first.")
        self._settings, self._notices = settings, notices
        self.sensors: dict[str, LiveSensor] = {}
        # For each silent sensor, how many lags each other one has gone on past it.
        self._passed: dict[str, dict[str, int]] = {}

    def place_of(self, trace_id: str) -> tuple[str, str]:
        """The name of a channel's sensor, and its orientation in that."""
        family, orientation = _split_channel(trace_id)
        return trace_id if self._settings.components == 1 else family, orientation

    def sensor(self, family: str) -> LiveSensor:
        if (sensor := self.sensors.get(family)) is None:
            sensor = self.sensors[family] = LiveSensor(self._settings, self._notices)
        return sensor

    def add(self, piece: Piece) -> list[Pick]:
        family, orientation = self.place_of(piece.trace_id)
        sensor = self.sensor(family)
        before = sensor.newest
        self._passed.pop(family, None)
        found = sensor.add(piece, orientation)
        if before is not None and sensor.newest is not None and before // sensor.lag < sensor.newest // sensor.lag:
            found += self._flush_the_silent(family, sensor.newest)
        return found

    def finish(self) -> list[Pick]:
        return [pick for sensor in self.sensors.values() for pick in sensor.finish()]

    def _flush_the_silent(self, speaker: str, now: int) -> list[Pick]:
        found = []
        for family, sensor in self.sensors.items():
            if sensor.newest is not None and sensor.newest + sensor.lag < now:
                passed = self._passed.setdefault(family, {})
                passed[speaker] = passed.get(speaker, 0) + 1
                found += sensor.finish() if passed[speaker] == SILENT_LAGS else []
        return found


class Record(NamedTuple):
    """One miniSEED record of a feed."""

    trace_id: str
    start: int
    sampling_rate: float
    samples: int
    offset: int
    """Of its first byte in the feed."""
    data: bytes


class FeedReader:
    """Finds the records of the wanted channels, in blocks that may be cut anywhere."""

    def __init__(self, name: str, settings: Settings, notices: Notices, offset: int = 0) -> None:
        self._name, self._settings, self._notices = name, settings, notices
        self._scanner = miniseed.Scanner(name, notices)
        self._scanner.offset = self._records_end = offset
        self.wanted: dict[str, bool] = {}
        """Every channel so far, in order of coming."""

    @property
    def damage(self) -> int:
        """How many bytes were not records."""
        return self._scanner.damage

    @property
    def done_until(self) -> int:
        """The offset from which a new reader would go on."""
        return max(self._scanner.offset, self._records_end)

    def records(self, block: bytes) -> Iterator[Record]:
        """An empty block ends the feed."""
        scanner = self._scanner
        for identifier, start, rate, count, offset, length in scanner.headers(block):
            trace_id, self._records_end = miniseed.trace_id_of(identifier), offset + length
            if (is_wanted := self.wanted.get(trace_id)) is None:
                is_wanted = self.wanted[trace_id] = rate > 0 and self._is_wanted(trace_id)
            if not is_wanted and (rate == 0 or not self._settings.select):
                self._notices.add("skipped", trace_id, naming.NOT_PICKED)
            elif is_wanted and count and rate > 0:
                first = offset - scanner.offset
                yield Record(trace_id, start, rate, count, offset, scanner.buffer[first : first + length])

    def piece(self, record: Record) -> Piece:
        samples = miniseed.decode_or_gap(record.data, record.samples, self._name, self._notices)
        return held(record.trace_id, record.start, record.sampling_rate, samples)

    def report_damage(self) -> None:
        cause = "it ended inside a record, or held bytes that are none" if self.wanted else "it held no miniSEED record"
        self._notices.add("failed", self._name, f"{self._name}: {cause}. Check what writes to it.")

    def _is_wanted(self, trace_id: str) -> bool:
        """By the rule for files, among its station's channels so far, as if some station had ground motion."""
        station = trace_id.rsplit(".", 2)[0]
        own = [name for name in self.wanted if name.rsplit(".", 2)[0] == station]
        return trace_id in naming.wanted_channels([*own, trace_id, "...HHZ"], self._settings.select)


def feed_pieces(blocks: Iterable[bytes], settings: Settings, notices: Notices) -> Iterator[Piece]:
    reader = FeedReader(_NAME, settings, notices)
    for block in chain(blocks, [b""]):
        yield from map(reader.piece, reader.records(block))
    if reader.damage:
        reader.report_damage()
