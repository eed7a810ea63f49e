"""Picks as the core gives them. Making a `Pick` of each costs more than finding it, so that waits until it is asked."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalpick import _core
from kalpick.io.tables.lines import line_of_pick_row
from kalpick.io.tables.rows import Values
from kalpick.records import NO_TIME, Pick, Sensor
from kalpick.records.pick import derived_id

Rows = NDArray[Any]
"""A structured array, whose fields are those of the core's picks."""

NO_ROWS: Rows = _core.picker.rows_of([])
_PHASES = "PS"
_POLARITIES = ("", "up", "down")
_place_of = list(NO_ROWS.dtype.names or ()).index
_FIELDS = itemgetter(*map(_place_of, ["time", "p_time", "p_index", "phase", "component", "polarity"]))
_TIME = itemgetter(_place_of("time"))
_MEASURED = itemgetter(*map(_place_of, ["uncertainty", "score", "snr", "frequency", "amplitude"]))


@dataclass(slots=True, eq=False)
class PickArray:
    """Some picks of one sensor. Iterating makes them anew, in order of time."""

    rows: Rows
    sensor: Sensor
    origin: int
    """What offsets count from, in nanoseconds."""
    sources: Sequence[tuple[int, str]]
    """Each file, with the time from which the samples were its own."""

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Pick]:
        return (Pick(*values) for _, values in self._values())

    def lines(self) -> Iterator[tuple[tuple[int, str, str], str]]:
        """Each pick's `pick_order` and `pick_line`, without the cost of a `Pick`."""
        for time, values in self._values():
            _, trace_id, phase = values[:3]
            yield (time, trace_id, phase), line_of_pick_row((*values, False, derived_id(trace_id, time), "automatic"))

    def _values(self) -> Iterator[tuple[int, Values]]:
        """Each pick's time in nanoseconds, and its fields up to `p_time`."""
        station, trace_ids, sources = self.sensor.station, self.sensor.trace_ids, self.sources or [(0, "")]
        for row in sorted(self.rows.tolist(), key=_TIME):
            time, p_time, p_index, phase, component, polarity = _FIELDS(row)
            uncertainty, score, snr, frequency, amplitude = _MEASURED(row)
            values = (
                station,
                trace_ids[component],
                _PHASES[phase],
                np.datetime64(time, "ns"),
                (time - self.origin) / 1e9,
                uncertainty,
                score,
                snr,
                frequency,
                amplitude,
                _POLARITIES[polarity],
                sources[bisect_right(sources, time, 1, key=itemgetter(0)) - 1][1],
                NO_TIME if p_index < 0 else np.datetime64(p_time, "ns"),
            )
            yield time, values

    def of_phases(self, phases: str) -> "PickArray":
        if phases == _PHASES or not len(self.rows):
            return self
        return PickArray(self.rows[self.rows["phase"] == _PHASES.index(phases)], self.sensor, self.origin, self.sources)


def joined_rows(parts: Sequence[Rows]) -> Rows:
    if len(found := [rows for rows in parts if len(rows)]) < 2:
        return found[0] if found else NO_ROWS
    # As bytes, since NumPy takes microseconds to compare the fields of each part.
    return np.frombuffer(bytearray().join(rows.tobytes() for rows in found), NO_ROWS.dtype)
