"""The real material that examples are made of: labelled events, and noise."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from training import datasets, teachers
from training.datasets import DataSet
from training.scene import P, Samples, Scene

# Above this rate, in hertz, PhaseNet is no teacher.
_PHASENET_RATE = 300.0
# About a fifth of the real examples come from each folder of the user's.
_OWN_WEIGHT = 4.0
_NOISE_FRAMES = 6000
_MOST_NOISE_A_STATION = 60


class Collection(NamedTuple):
    name: str
    weight: float
    scenes: list[Scene]
    """Each is centred on one event, whose labels come first."""


class Library(NamedTuple):
    events: list[Collection]
    noise: list[Samples]
    stretches: list[Scene]
    """Long pieces of continuous recordings, as they come, with whatever a teacher found in them."""


def gather(folder: Path | None, own_folders: Iterable[Path] = ()) -> Library:
    """From the data folder, if there is one, and from the user's own."""
    library = Library([], [], [])
    for own in own_folders:
        _add_labelled(library, DataSet(own.name, "train", "", "", "", weight=_OWN_WEIGHT), own, folder)
    if folder is not None:
        for one in datasets.LABELLED:
            if one.use == "train":
                _add_labelled(library, one, folder / "data" / one.name, folder)
        for one in datasets.CONTINUOUS:
            _add_continuous(library, one, folder)
    return library


def _add_labelled(library: Library, data_set: DataSet, path: Path, folder: Path | None) -> None:
    scenes = []
    for row in datasets.labels(path):
        if row.left_out or (scene := datasets.scene_of(row, data_set.blur)).frames < 400:
            continue
        if folder is not None and row.rate <= _PHASENET_RATE:
            scene = teachers.with_other_events(scene, teachers.by_phasenet(scene, folder))
        quiet = int(min((one.frame for one in scene.arrivals), default=scene.frames + 100)) - 100
        if quiet > 1500 and scene.three:
            library.noise.append(scene.samples[:, :quiet])
        if (scene.first(P) or 0) > 100:
            scenes.append(teachers.with_first_motions(scene))
    if scenes:
        library.events.append(Collection(data_set.name, data_set.weight, scenes))


def _add_continuous(library: Library, data_set: DataSet, folder: Path) -> None:
    found = [datasets.read(path) for path in sorted((folder / "continuous" / data_set.name).glob("*.mseed"))]
    stations = [Scene(samples.astype(np.float32)) for samples, _, _ in found]
    if found[0][1] > _PHASENET_RATE:
        teachers.by_coincidence(stations)
    else:
        for station in stations:
            station.arrivals = teachers.by_phasenet(station, folder)
            teachers.with_lone_phases_unlabelled(station)
    events = []
    for station in stations:
        events += _events_of(station)
        pieces = [
            _piece(station, first, first + _NOISE_FRAMES) for first in range(0, station.frames - _NOISE_FRAMES, 3000)
        ]
        quiet = [not piece.arrivals and not piece.unlabelled for piece in pieces]
        calm = [piece for piece, own, before in zip(pieces[1:], quiet[1:], quiet, strict=False) if own and before]
        library.noise.extend(piece.samples for piece in calm[:: 1 + len(calm) // _MOST_NOISE_A_STATION])
        library.stretches.extend(pieces[:: 1 + len(pieces) // (250 if found[0][1] <= _PHASENET_RATE else 80)])
    library.events.append(Collection(data_set.name, data_set.weight, events))


def _piece(station: Scene, first: int, end: int) -> Scene:
    piece = station.cut(first, end)
    piece.unlabelled = [span for span in piece.unlabelled if span[2] > 0 and span[1] < piece.frames]
    return piece


def _events_of(station: Scene) -> Iterator[Scene]:
    sure = sorted(one for one in station.arrivals if one.certainty > 0.7)
    for p, s in pairwise(sure):
        if p.phase == P and s.phase != P and 12 < s.frame - p.frame < 4000 and p.frame > 2500:
            first = int(p.frame) - 2500
            piece = _piece(station, first, int(s.frame) + 2500)
            own = [one._replace(frame=one.frame - first, certainty=1.0) for one in (p, s)]
            piece.arrivals = own + [one for one in piece.arrivals if one[:2] not in (own[0][:2], own[1][:2])]
            yield teachers.with_first_motions(piece)
