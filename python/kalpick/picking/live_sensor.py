"""Puts one sensor's records in order as they come, and picks as far as all its components have got."""

from dataclasses import dataclass, field

from kalpick import _core
from kalpick.io import naming
from kalpick.io.assembler import Assembler, Cursor, follows_on
from kalpick.io.pieces import Piece
from kalpick.picking.engine import Engine
from kalpick.picking.settings import Settings
from kalpick.records import InputError, Notices, Pick, Sensor, SettingError

# A component is waited for while it lags by this many seconds of data, or by this many of the longest record.
_MAX_LAG = 60.0
_LAG_RECORDS = 2.5
# A record is waited for until this many later ones have come.
_MOST_OVERTAKING = 2


@dataclass
class _Channel:
    trace_id: str
    cursor: Cursor = field(default_factory=Cursor)
    reach: int | None = None
    """Where the data that is in order ends."""
    ahead: list[Piece] = field(default_factory=list)
    """Records after a gap. They may have overtaken others, or carry a wrong time, so later ones must bear them out."""


class LiveSensor:
    """Always three components to the core, which picks one live component just as it would a sensor of one."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self.engine = Engine(settings, notices, live=True)
        self._assembler = Assembler(Sensor(()), [], notices)
        self._channels: dict[str, _Channel] = {}
        self._order: tuple[str, ...] = ()
        self._doubt: InputError | None = None
        self._late: list[tuple[str, Piece]] = []
        self._first = 0
        self._failed = False
        self.lag = 1e9 * (settings.max_lag or _MAX_LAG)
        self.newest: int | None = None
        """The end of its latest data that is to be believed."""

    def add(self, piece: Piece, orientation: str) -> list[Pick]:
        if self._failed:
            return []
        if self._settings.max_lag is None:
            self.lag = max(self.lag, _LAG_RECORDS * piece.count * 1e9 / piece.sampling_rate)
        if orientation not in self._channels:
            self._regroup(piece.trace_id, orientation)
        if self._order and orientation not in self._order:
            self._notices.add("skipped", piece.trace_id, "a fourth component; --components 1 would pick it")
            return []
        self._take(piece, orientation)
        if self.newest is None or (self._doubt and self.newest - self._first < self.lag):
            return []
        names = zip(self._order[: self._settings.components], self._assembler.cursors, strict=False)
        return self._release(
            [cursor for name, cursor in names if self._is_awaited(self._channels.get(name), self.newest)]
        )

    def _is_awaited(self, channel: _Channel | None, newest: int) -> bool:
        """One that is further behind than the lag is silent, and is not waited for until it is heard again."""
        if channel is None or channel.reach is None:
            return self._first >= newest - self.lag
        return channel.reach >= newest - self.lag or any(abs(one.end - newest) <= self.lag for one in channel.ahead)

    def finish(self) -> list[Pick]:
        """Picks all that waits. More records may follow."""
        self._drop_late()
        for channel in self._channels.values():
            self._believe(channel, len(channel.ahead))
        return self._release([]) + self.engine.finish() if not self._failed else []

    def _take(self, piece: Piece, orientation: str) -> None:
        channel, start = self._channels[orientation], piece.time_of(0)
        if self.newest is None:
            self._first = start
        is_next = channel.reach is not None and (
            abs(start - channel.reach) * piece.sampling_rate < 0.5e9 or follows_on(channel.reach, piece)
        )
        position = self._assembler.position
        if (
            position is not None
            and piece.end + channel.cursor.leap <= position
            and not (is_next and start < (channel.reach or 0))
        ):
            self._late.append((orientation, piece))
            channel.reach = piece.end if channel.reach is None else max(channel.reach, piece.end)
            self._rewind_if_lasting()
            return
        self._drop_late()
        for wrong in [one for one in channel.ahead if one.time_of(0) > piece.end + self.lag]:
            channel.ahead.remove(wrong)
            self._notices.add("wrong time", piece.trace_id, "records whose time the next ones refuted were dropped")
        expected = self.newest if channel.reach is None else channel.reach
        if is_next or expected is None or start < expected + (self.lag if channel.reach is None else 0):
            channel.cursor.insert(piece)
            self._extend(channel, piece.end if is_next or channel.reach is None else max(piece.end, channel.reach))
        else:
            if not channel.ahead and start > (self.newest or expected) + self.lag:
                self._notices.add(
                    "time jump", piece.trace_id, "the time jumped; the record waits until later ones confirm it"
                )
            channel.ahead = sorted([*channel.ahead, piece], key=lambda one: one.time_of(0))
        while channel.ahead and (len(channel.ahead) > _MOST_OVERTAKING or self._is_due(channel)):
            self._believe(channel, 1)

    @staticmethod
    def _is_due(channel: _Channel) -> bool:
        next = channel.ahead[0]
        return channel.reach is not None and (next.time_of(0) < channel.reach or follows_on(channel.reach, next))

    def _believe(self, channel: _Channel, count: int) -> None:
        for piece in channel.ahead[:count]:
            channel.cursor.insert(piece)
            self._extend(channel, max(piece.end, channel.reach or piece.end))
        del channel.ahead[:count]

    def _extend(self, channel: _Channel, reach: int) -> None:
        channel.reach = reach
        self.newest = reach if self.newest is None else max(self.newest, reach)

    def _drop_late(self) -> None:
        for _, piece in self._late:
            self._notices.add("overlap", piece.trace_id, "samples that came twice or late were dropped", piece.count)
        self._late.clear()

    def _rewind_if_lasting(self) -> None:
        """If nothing but old times has come for a while, the stream layer must say whether they are new data."""
        frames = [sum(piece.count for own, piece in self._late if own == name) for name in self._channels]
        lag_frames = self.lag * self._late[0][1].sampling_rate / 1e9
        if (
            min(frames) <= _core.stream.Stamps.longest_overlap
            and max(frames) <= lag_frames + _core.stream.Stamps.longest_overlap
        ):
            return
        late, self._late, self.newest, self._assembler.position = self._late, [], None, None
        self._channels = {name: _Channel(channel.trace_id) for name, channel in self._channels.items()}
        self._connect()
        for orientation, piece in late:
            self._take(piece, orientation)

    def _regroup(self, trace_id: str, orientation: str) -> None:
        self._channels[orientation] = _Channel(trace_id)
        ids = {name: channel.trace_id for name, channel in self._channels.items()}
        # Channels that cannot be placed yet may be, once the vertical has come.
        sensor = next(iter(naming.group_channels(ids.values(), self._settings.layout)))
        self._doubt = sensor if isinstance(sensor, InputError) else None
        if not isinstance(sensor, Sensor):
            return
        order = naming.orientation_order(ids, self._settings.channels) if self._settings.components != 1 else None
        self._order = order or (orientation, "?", "??")
        self._assembler.sensor = Sensor(tuple(ids.get(name, sensor.trace_ids[0]) for name in self._order))
        self._connect()

    def _connect(self) -> None:
        self._assembler.cursors = [
            self._channels[name].cursor if name in self._channels else Cursor() for name in self._order
        ]

    def _release(self, awaited: list[Cursor]) -> list[Pick]:
        try:
            if self._doubt:
                raise self._doubt
            return [pick for segment in self._assembler.segments(awaited=awaited) for pick in self.engine.push(segment)]
        except (InputError, SettingError) as error:
            self._failed = True
            self._notices.add("failed", next(iter(self._channels.values())).trace_id, str(error))
            return []
