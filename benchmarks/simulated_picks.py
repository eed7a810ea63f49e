"""The picks that a network would give of known sources, with no waveforms: for testing and timing the associator."""

from dataclasses import dataclass, replace

import numpy as np

import kalpick

START = np.datetime64("2024-03-01", "ns")
VELOCITY = (5000.0, 2900.0)


@dataclass
class Survey:
    stations: dict
    sources: np.ndarray
    """Rows of x, y, depth and origin time."""
    picks: list
    """In order of time. The `source` of a real one is the row of its event."""

    def detect(self, picks=None, **settings):
        settings = {"stations": self.stations, "velocity": VELOCITY} | settings
        return kalpick.detect(self.picks if picks is None else picks, **settings)

    def matched(self, events):
        """The event of each source that was found: the first in which most picks are that source's."""
        found = {}
        for event in events:
            names = [pick.source for pick in event.picks]
            name = max(set(names), key=names.count)
            if name and 2 * names.count(name) > len(names):
                found.setdefault(int(name), event)
        return found


def pick_at(station, phase, seconds, **fields):
    time = START + np.timedelta64(round(1e9 * seconds), "ns")
    return kalpick.Pick(f"XX.{station}.", f"XX.{station}..HHZ", phase, time, **fields)


def surface(count, aperture, random):
    """Rows of x, y and depth."""
    return aperture * random.uniform([-0.5, -0.5, -0.02], [0.5, 0.5, 0], (count, 3))


def survey(
    count=12,
    aperture=20e3,
    events=40,
    *,
    places=None,
    sources=None,
    interval=10.0,
    strays=1.0,
    seen=0.85,
    reach=np.inf,
    model_error=0.0,
    seed=0,
):
    """Times are in crossings, each the time that P takes to go the aperture.

    Events come at random, `interval` apart on average. Each station has `strays` false picks for each event. A phase is
    picked with the chance `seen`, which halves at a distance of about `reach` apertures, varying with the event's size.
    """
    random, crossing = np.random.default_rng(seed), aperture / VELOCITY[0]
    places = surface(count, aperture, random) if places is None else np.asarray(places, float)
    if sources is None:
        sources = aperture * random.uniform([-0.5, -0.5, 0.05], [0.5, 0.5, 0.4], (events, 3))
    duration = len(sources) * interval * crossing
    sources = np.column_stack([sources, np.sort(random.uniform(0, duration, len(sources)))])
    names, picks = [f"S{number}" for number in range(len(places))], []
    usual = {"frequency": 25 / crossing, "amplitude": 100.0}
    for row, (*place, origin) in enumerate(sources):
        distances = np.linalg.norm(places - place, axis=1)
        chances = seen / (1 + (distances / (aperture * reach * random.lognormal(0, 0.4))) ** 4)
        for phase, speed in zip("PS", VELOCITY, strict=True):
            for number in np.flatnonzero(random.random(len(places)) < chances):
                error = crossing * 0.004 * random.lognormal(0, 0.4) * (1.5 if phase == "S" else 1)
                time = origin + distances[number] / speed * random.normal(1, model_error) + random.normal(0, error)
                score = 0.1 + 0.9 * random.beta(2, 1)
                picks.append(
                    pick_at(names[number], phase, time, uncertainty=error, score=score, source=str(row), **usual)
                )
    for name in names:
        for time in random.uniform(0, duration, random.poisson(strays * len(sources))):
            fields = {"uncertainty": crossing * 0.006, "score": 0.1 + 0.9 * random.beta(1, 3), **usual}
            picks.append(pick_at(name, "PS"[random.integers(2)], time, **fields))
    stations = {name: (x, y, -depth) for name, (x, y, depth) in zip(names, places.tolist(), strict=True)}
    return Survey(stations, sources, sorted(picks, key=lambda pick: pick.time))


def slid(picks, seed=0):
    """Each station's picks moved by a different share of the record, round its ends, so that no event is left."""
    first = min(pick.time for pick in picks)
    length = max(pick.time for pick in picks) - first
    stations = sorted({pick.station for pick in picks})
    ranks = np.random.default_rng(seed).permutation(len(stations))
    shifts = {station: length // len(stations) * int(rank) for station, rank in zip(stations, ranks, strict=True)}

    def moved(time, station):
        return first + (time - first + shifts[station]) % length

    return [
        replace(pick, time=moved(pick.time, pick.station), p_time=moved(pick.p_time, pick.station)) for pick in picks
    ]


def swarm(
    count=10,
    aperture=40e3,
    events=1500,
    *,
    interval=0.6,
    model_error=0.02,
    clustered=0.7,
    strays=0.1,
    depths=(0.2, 1.2),
    seed=0,
):
    """Harder than `survey`: most events are too small to find, yet leave picks, and the larger ones leave codas.

    Sizes follow Gutenberg and Richter, a share of the sources lie in clusters, stations differ in noise and in delay,
    the weakest picks are the least exact, and a few are misnamed or far out. `depths` are in station spacings.
    """
    random, crossing = np.random.default_rng(seed), aperture / VELOCITY[0]
    places, spacing = surface(count, aperture, random), aperture / np.sqrt(count)
    anywhere = random.uniform([-0.6, -0.6, depths[0]], [0.6, 0.6, depths[1]], (events, 3)) * [
        aperture,
        aperture,
        spacing,
    ]
    clusters = anywhere[random.integers(4, size=events)] + random.normal(0, 0.1 * spacing, (events, 3))
    sources = np.where(random.random((events, 1)) < clustered, clusters, anywhere)
    duration = events * interval * crossing
    sources = np.column_stack([sources, np.sort(random.uniform(0, duration, events))])
    noise, slow = random.normal(0, 0.2, count), random.normal(0, model_error * 0.8, count)
    picks = []

    def add(number, phase, time, score, error, source=""):
        fields = {"uncertainty": error, "score": score, "frequency": 60 / crossing, "source": source}
        picks.append(pick_at(f"S{number}", phase, time, **fields))

    for row, (*place, origin) in enumerate(sources):
        distances, size = np.linalg.norm(places - place, axis=1), random.exponential(1 / np.log(10))
        for phase, speed, boost in zip("PS", VELOCITY, (-0.25, -0.15), strict=True):
            above = size + boost - 1.4 * np.log10(distances / spacing) - noise + random.normal(0, 0.2, count)
            for number in np.flatnonzero((above > 0) & (random.random(count) < 0.93)):
                score = np.clip(1 - 0.8 * np.exp(-3 * above[number]) + random.normal(0, 0.1), 0.1, 0.99)
                error, travel = crossing * 0.002 * (2 - 1.5 * score), distances[number] / speed
                time = (
                    origin + travel * random.normal(1 + slow[number], model_error * 0.6) + error * random.standard_t(2)
                )
                add(number, phase if random.random() < 0.96 else "SP"[phase == "S"], time, score, error, str(row))
                if random.random() < 0.25 * above[number]:
                    later = time + travel * random.exponential(0.3)
                    add(number, "PS"[random.integers(2)], later, 0.1 + 0.9 * random.beta(1, 4), crossing * 0.004)
    for number in range(count):
        for time in random.uniform(0, duration, random.poisson(strays * events * random.lognormal(0, 0.7))):
            add(number, "PS"[random.integers(2)], time, 0.1 + 0.9 * random.beta(1, 5), crossing * 0.004)
    stations = {f"S{number}": (x, y, -depth) for number, (x, y, depth) in enumerate(places.tolist())}
    return Survey(stations, sources, sorted(picks, key=lambda pick: pick.time))
