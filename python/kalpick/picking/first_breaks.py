"""A refraction survey's first breaks, with where the shot and the geophone were."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from kalpick.io.recordings import Recording
from kalpick.io.stations import read_stations
from kalpick.picking.gathers.order import in_metres, receiver_positions
from kalpick.picking.settings import Settings
from kalpick.records import OutputError, Pick
from kalpick.records.geometry import FirstBreak, Position


class Survey(NamedTuple):
    """The recordings that some picks were made on."""

    recordings: Sequence[Recording]
    settings: Settings

    def check(self) -> None:
        if not self.traces():
            raise OutputError(
                "First breaks need the positions of the shot and of each geophone, and the input's headers lack them. "
                "Use SEG-2, SEG-Y or Seismic Unix files that have them, or write CSV."
            )

    def first_breaks(self, picks: Iterable[Pick]) -> list[FirstBreak]:
        """Each trace's earliest P since the shot."""
        self.check()
        own: dict[tuple[str, str], list[Pick]] = {}
        for pick in picks:
            if pick.phase == "P":
                own.setdefault((pick.source, pick.station), []).append(pick)
        traces, found = self.traces(), []
        points = in_metres([position for _, shot, receiver in traces for position in (shot, receiver)]).tolist()
        for (recording, _, _), shot, receiver in zip(traces, points[::2], points[1::2], strict=True):
            geometry, spans = recording.geometry, recording.spans()
            zero = spans[0].start if geometry.shot_time is None else geometry.shot_time
            times = [(int(pick.time.astype("i8")), pick) for pick in own.get((geometry.source, recording.sensor.station), ())]
            if later := [pair for pair in times if max(zero, spans[0].start) <= pair[0] < spans[-1].end]:
                time, pick = min(later, key=lambda pair: pair[0])
                found.append(FirstBreak(tuple(shot), tuple(receiver), (time - zero) / 1e9, pick))
        return found

    def traces(self) -> list[tuple[Recording, Position, Position]]:
        """Those whose shot and geophone are known."""
        given = self.settings.stations
        receivers = receiver_positions(self.recordings, None if given is None else read_stations(given, self.settings.decimal))
        pairs = zip(self.recordings, receivers, strict=True)
        return [(one, shot, receiver) for one, receiver in pairs if (shot := one.geometry.shot) and receiver]
