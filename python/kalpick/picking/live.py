"""Picks a feed of miniSEED records from many stations, as it comes."""

from collections.abc import Iterable, Iterator
from itertools import chain

from kalpick.io import naming
from kalpick.io.pieces import Piece, held
from kalpick.io.readers import miniseed
from kalpick.picking.live_sensor import LiveSensor
from kalpick.picking.settings import Settings
from kalpick.records import Notices, Pick, SettingError

_NAME = "standard input"
# A sensor's picks are flushed once another has gone on past it for this many lags, with no word from it.
_SILENT_LAGS = 10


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

    def add(self, piece: Piece) -> list[Pick]:
        family, orientation = naming.split_channel(piece.trace_id)
        family = piece.trace_id if self._settings.components == 1 else family
        if (sensor := self.sensors.get(family)) is None:
            sensor = self.sensors[family] = LiveSensor(self._settings, self._notices)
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
                found += sensor.finish() if passed[speaker] == _SILENT_LAGS else []
        return found


def _is_wanted(trace_id: str, seen: Iterable[str], settings: Settings) -> bool:
    """By the rule for files, among its station's channels so far, as if some station had ground motion."""
    station = trace_id.rsplit(".", 2)[0]
    own = [name for name in seen if name.rsplit(".", 2)[0] == station]
    return trace_id in naming.wanted_channels([*own, trace_id, "...HHZ"], settings.select)


def feed_pieces(blocks: Iterable[bytes], settings: Settings, notices: Notices) -> Iterator[Piece]:
    scanner, records = miniseed.Scanner(_NAME, notices), 0
    wanted: dict[str, bool] = {}
    for block in chain(blocks, [b""]):
        for identifier, start, rate, count, offset, length in scanner.headers(block):
            trace_id, records = miniseed.trace_id_of(identifier), records + 1
            if trace_id not in wanted:
                wanted[trace_id] = rate > 0 and _is_wanted(trace_id, wanted, settings)
            if not wanted[trace_id] and (rate == 0 or not settings.select):
                notices.add("skipped", trace_id, naming.NOT_PICKED)
            elif wanted[trace_id] and count and rate > 0:
                record = scanner.buffer[offset - scanner.offset :][:length]
                yield held(trace_id, start, rate, miniseed.decode_or_gap(record, count, _NAME, notices))
    if scanner.damage:
        cause = "it ended inside a record, or held bytes that are none" if records else "it held no miniSEED record"
        notices.add("failed", _NAME, f"{_NAME}: {cause}. Check what writes to it.")
