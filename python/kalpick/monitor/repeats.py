"""Drops what a source sends again after a restart, so that the pickers get just the records of an unbroken run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from kalpick import _core
from kalpick.records.times import DAY

# Of each channel, so many of the last records are known one by one, and the rest by the spans of time that they fill.
_KNOWN_RECORDS, _MOST_SPANS = 64, 32
# Until a channel has had so many records, an earlier one may only have been overtaken.
_FIRST_RECORDS = 3
# A replay may begin this long before the first record that was ever taken. Anything older is a clock gone wrong.
_OLDEST_REPLAY = 365 * DAY
# A replay is over at the last record that was taken, or failing that after so many new ones in a row.
_NEW_IN_A_ROW = 8


@dataclass
class _Channel:
    first: int
    middles: list[int]
    """The times at the middle of the last records that were taken."""
    spans: list[list[int]]
    """The times that have been taken. The last ends with the last record."""
    doubted: int = 0
    """How many more new records it takes to show that no replay is going on."""
    is_replaying: bool = False


class Repeats:
    """Only a break makes it doubt records. At other times an old stamp may be a leap second, or a clock set back."""

    def __init__(self) -> None:
        self._channels: dict[str, _Channel] = {}

    def expect(self) -> None:
        for channel in self._channels.values():
            channel.doubted, channel.is_replaying = _NEW_IN_A_ROW, False

    def is_new(self, trace_id: str, start: int, end: int, sampling_rate: float) -> bool:
        middle = (start + end) // 2
        if (channel := self._channels.get(trace_id)) is None:
            self._channels[trace_id] = _Channel(start, [middle], [[start, end]])
            return True
        miss = abs(start - channel.spans[-1][1])
        follows = 2 * miss < end - start and miss * sampling_rate <= 1e9 * _core.stream.Stamps.jitter_frames
        if channel.doubted:
            if _is_repeat(channel, middle, end - start, follows):
                channel.doubted, channel.is_replaying = 0 if middle == channel.middles[-1] else _NEW_IN_A_ROW, True
                return False
            channel.doubted = 0 if follows else channel.doubted - 1
        channel.middles.append(middle)
        del channel.middles[:-_KNOWN_RECORDS]
        if follows:
            channel.spans[-1][1] = end
        else:
            channel.spans = [*_fewer(channel.spans), [start, end]]
        return True

    def state(self) -> dict[str, Any]:
        return {trace_id: vars(channel) for trace_id, channel in self._channels.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._channels = {trace_id: _Channel(**channel) for trace_id, channel in state.items()}


def _is_repeat(channel: _Channel, middle: int, length: int, follows: bool) -> bool:
    if not channel.is_replaying:
        # A clock that was set back goes on through times that were taken, unlike a record that once came early.
        if follows:
            return middle in channel.middles[-_FIRST_RECORDS:]
        if middle >= min(channel.middles):
            return middle in channel.middles
    if middle in channel.middles:
        return True
    if 0 < channel.first - middle < _OLDEST_REPLAY:
        return len(channel.middles) >= _FIRST_RECORDS or channel.first - middle > _FIRST_RECORDS * length
    return any(first <= middle < last for first, last in channel.spans)


def _fewer(spans: list[list[int]]) -> list[list[int]]:
    """The narrowest gap is forgotten, but none of the newest, which a late record may yet fill."""
    if len(spans) < _MOST_SPANS:
        return spans
    older, newer = sorted(spans[: _MOST_SPANS // 2]), spans[_MOST_SPANS // 2 :]
    at = min(range(1, len(older)), key=lambda at: older[at][0] - older[at - 1][1])
    older[at - 1 : at + 1] = [[older[at - 1][0], max(older[at - 1][1], older[at][1])]]
    return older + newer
