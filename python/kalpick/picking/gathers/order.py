"""Which sensors form a gather, and in what order they lie."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kalpick._arrays import Floats
from kalpick.io.assembler import same_rate
from kalpick.io.geodesy import TangentPlane
from kalpick.io.recordings import Recording
from kalpick.records.geometry import Position

if TYPE_CHECKING:
    from kalpick.io.stations import Stations

# In usual spacings. Sensors that share a position still need a slope between them.
_LEAST_STEP = 0.25


class Gather(NamedTuple):
    members: list[int]
    """Places among the recordings, in the order of the array."""
    places: Floats
    """Along the array, in units of the usual spacing."""


def gathers_of(recordings: Sequence[Recording], stations: "Stations | None") -> Iterator[Gather]:
    for members in _groups(recordings):
        members = _by_name(members, recordings)
        points = _points([recordings[index] for index in members], stations)
        if points is None or 2 * len(np.unique(points, axis=0)) <= len(points):
            yield Gather(members, np.arange(len(members), dtype=np.float64))
            continue
        centred = points - points.mean(axis=0)
        along = np.argsort(centred @ np.linalg.svd(centred, full_matrices=False)[2][0], kind="stable")
        # An array that turns back on itself is better followed by its numbers.
        order = min((np.arange(len(points)), along), key=lambda order: _steps(points[order]).sum().round(6))
        steps = _steps(points[order])
        steps = np.maximum(steps / np.median(steps[steps > 0]), _LEAST_STEP)
        yield Gather([members[place] for place in order], np.concatenate([[0], np.cumsum(steps)]))


def _steps(points: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))


def _groups(recordings: Sequence[Recording]) -> list[list[int]]:
    """Sensors of one field record; or else alike ones that overlap in time, until a name comes again."""
    groups: list[list[int]] = []
    open_groups: dict[object, list[tuple[float, int, int, set[str], list[int]]]] = {}
    for index, recording in enumerate(recordings):
        if not recording.frames:
            continue
        spans, geometry, name = recording.spans(), recording.geometry, recording.sensor.station
        record = None if geometry.record is None else (geometry.source, geometry.record)
        alike = open_groups.setdefault((record, len(recording.sensor.trace_ids)), [])
        for rate, start, end, names, members in alike[-4:]:
            if same_rate(rate, spans[0].sampling_rate) and spans[0].start < end and start < spans[-1].end and name not in names:
                if _is_same_file_or_lone(recordings, members, index):
                    names.add(name)
                    members.append(index)
                    break
        else:
            groups.append([index])
            alike.append((spans[0].sampling_rate, spans[0].start, spans[-1].end, {name}, groups[-1]))
    return groups


def _is_same_file_or_lone(recordings: Sequence[Recording], members: list[int], index: int) -> bool:
    """Each file of traces with no codes is a record of its own, unless it holds a single sensor."""
    own, last = recordings[index].geometry, recordings[members[-1]].geometry
    if own.trace is None or own.source == last.source:
        return True
    return len(members) == 1 or recordings[members[-2]].geometry.source != last.source


def _by_name(members: list[int], recordings: Sequence[Recording]) -> list[int]:
    """By the numbers in their names, if those tell them all apart; or else as they lie in the file."""
    numbers = {index: tuple(map(int, re.findall(r"\d+", recordings[index].sensor.station))) for index in members}
    if len(set(numbers.values())) == len(members) and len(set(map(len, numbers.values()))) == 1:
        return sorted(members, key=numbers.__getitem__)
    return sorted(members, key=lambda index: getattr(recordings[index], "place", 0))


def receiver_positions(recordings: Sequence[Recording], stations: "Stations | None") -> list[Position | None]:
    """From `stations`, or else from the headers."""
    found = []
    for recording in recordings:
        position, time = recording.geometry.receiver, recording.spans()[0].start
        for site in stations.sites_of(recording.sensor.station) if stations else ():
            if stations and site.start <= time < site.end:
                across = {"latitude": site.north, "longitude": site.east} if stations.geographic else {"x": site.east, "y": site.north}
                position = Position(z=-site.depth, **across)
        found.append(position)
    return found


def in_metres(positions: Sequence[Position]) -> Floats:
    """East, north and up. A coordinate that is not known is 0."""
    points = np.array([one[:3] for one in positions])
    if geographic := {one[3:] for one in positions if not np.isnan(one.latitude)}:
        plane = TangentPlane(sorted(geographic))
        points[:, :2] = [one[:2] if np.isnan(one.latitude) else plane.to_metres(*one[3:]) for one in positions]
    return np.nan_to_num(points)


def _points(recordings: Sequence[Recording], stations: "Stations | None") -> Floats | None:
    positions = [one for one in receiver_positions(recordings, stations) if one is not None]
    return in_metres(positions) if len(positions) == len(recordings) else None
