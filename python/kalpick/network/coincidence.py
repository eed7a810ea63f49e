"""Groups picks into events: the "trigger channels required" of Baziw and Verbeek (2012), counted by station."""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from kalpick.io.writers.frames import sensor_of
from kalpick.io.writers.tables import iso_time, nanoseconds
from kalpick.records import Event, Notices, Pick

# A P with this score would be reported alone. The window is derived from such picks.
STRONG = 0.4
# The window is at most this many times the median S-P, or with no S this many periods.
_MOST_S_DELAYS = 4.0
_MOST_PERIODS = 50.0
_FEWEST_PERIODS = 4.0
# It is this much longer than the lag that holds this share of the coincidences beyond chance.
_ROOM, _SHARE = 1.5, 0.9
# An S that comes more periods than this after a P is not its S.
_MOST_S_PERIODS = 1200
# Onsets within this share of a period are one instant.
_INSTANT = 0.1
# Of the events that need weak votes, about this share may be chance. To count those, stations slide so many windows.
_CHANCE_SHARE, _SLIDE = 0.2, 20
# Picks are grouped in batches of about this many, cut where they are sparse.
_BATCH = 20_000


@dataclass(slots=True)
class _Vote:
    time: int
    station: str
    weight: float
    p: Pick
    s: Pick | None = None


def station_of(sensor: str) -> str:
    """NET.STA, so that two sensors of a station have one vote."""
    return sensor.rpartition(".")[0] or sensor


def derive_window(picks: Sequence[Pick]) -> float:
    """In seconds: how long the strong P picks of different stations crowd together more than chance would have it."""
    votes = list(_votes(picks))
    strong = [vote for vote in votes if vote.weight >= STRONG] or votes
    periods = [1 / vote.p.frequency for vote in strong if vote.p.frequency > 0]
    delays = [(nanoseconds(vote.s.time) - vote.time) / 1e9 for vote in strong if vote.s is not None]
    period = median(periods) if periods else 0.1
    longest = max(_MOST_S_DELAYS * median(delays) if delays else 0.0, _MOST_PERIODS * period)
    times = [vote.time for vote in strong]
    lags = []
    for index, vote in enumerate(strong):
        following = strong[index + 1 : bisect_right(times, vote.time + 1e9 * longest)][:200]
        lags += [(other.time - vote.time) / 1e9 for other in following if other.station != vote.station]
    if not lags:
        return longest / 2
    counts = Counter(vote.station for vote in strong).values()
    chance = (sum(counts) ** 2 - sum(count**2 for count in counts)) / max((times[-1] - times[0]) / 1e9, 20 * longest)
    lags.sort()
    excess = np.arange(1, len(lags) + 1) - 1.3 * chance * np.array(lags)
    return max(_ROOM * lags[int(np.argmax(excess >= _SHARE * excess.max()))], _FEWEST_PERIODS * period)


def find_events(
    picks: Iterable[Pick], min_stations: int, window: float, stations: int, notices: Notices
) -> Iterator[Event]:
    """`picks` are in order of time, and `stations` is how many have any. It holds only a batch of them at once."""
    reach, last_id = round(1e9 * window), ""
    for batch in _batches(_votes(picks), reach):
        for votes in _beyond_chance(batch, min_stations, reach):
            if _is_glitch(votes, stations):
                notices.add("glitch", "the network", "pulses at one instant on every station were taken for no event")
                continue
            own = sorted((pick for vote in votes for pick in (vote.p, vote.s) if pick), key=lambda pick: pick.time)
            name = iso_time(own[0].time)[:26].replace("-", "").replace(":", "")
            last_id = last_id + "+" if last_id.startswith(name) else name
            yield Event(last_id, own[0].time, len(votes), tuple(own))


def _votes(picks: Iterable[Pick]) -> Iterator[_Vote]:
    """Each P with the S that follows it on its sensor. They are held back so that this can still be added."""
    waiting: list[_Vote] = []
    latest: dict[str, _Vote] = {}
    for pick in picks:
        sensor = sensor_of(pick.trace_id)
        if pick.phase == "P":
            latest[sensor] = _Vote(
                nanoseconds(pick.time), station_of(pick.station), 1.0 if math.isnan(pick.score) else pick.score, pick
            )
            waiting.append(latest[sensor])
            if len(waiting) >= 2 * _BATCH:
                yield from waiting[:_BATCH]
                del waiting[:_BATCH]
        elif (
            (vote := latest.pop(sensor, None))
            and not pick.score < STRONG
            and not (nanoseconds(pick.time) - vote.time) / 1e9 * vote.p.frequency > _MOST_S_PERIODS
        ):
            vote.s = pick
    yield from waiting


def _batches(votes: Iterable[_Vote], reach: int) -> Iterator[list[_Vote]]:
    batch: list[_Vote] = []
    for vote in votes:
        if len(batch) >= _BATCH and (vote.time - batch[-1].time > reach or len(batch) >= 10 * _BATCH):
            yield batch
            batch = []
        batch.append(vote)
    yield batch


def _beyond_chance(votes: list[_Vote], min_stations: int, reach: int) -> list[list[_Vote]]:
    """Enough strong votes make an event. Other groups must outweigh most that remain with the stations slid apart."""

    def is_sure(group: list[_Vote]) -> bool:
        return sum(vote.weight >= STRONG for vote in group) >= min_stations

    def doubtful_weights(groups: list[list[_Vote]]) -> list[float]:
        return sorted(_weight(group) for group in groups if not is_sure(group))

    groups = _groups(votes, min_stations, reach)
    found = doubtful_weights(groups)
    if not found:
        return groups
    slides = {station: _SLIDE * reach * rank for rank, station in enumerate(sorted({vote.station for vote in votes}))}
    # Without their S, which has not moved with them.
    slid = [replace(vote, time=vote.time + slides[vote.station], s=None) for vote in votes]
    chance = doubtful_weights(_groups(sorted(slid, key=lambda vote: vote.time), min_stations, reach))
    enough = (
        weight
        for lighter, weight in enumerate(found)
        if len(chance) - bisect_left(chance, weight) <= _CHANCE_SHARE * (len(found) - lighter)
    )
    least = next(enough, math.inf)
    return [group for group in groups if is_sure(group) or _weight(group) >= least]


def _weight(group: Iterable[_Vote]) -> float:
    return sum(vote.weight for vote in group)


def _groups(votes: list[_Vote], min_stations: int, reach: int) -> list[list[_Vote]]:
    """The heaviest window is taken first, so that a stray pick just before an event cannot split it."""
    times, free = [vote.time for vote in votes], [True] * len(votes)

    def weigh(first: int) -> tuple[float, int, range, list[_Vote]]:
        span, best = range(first, bisect_right(times, times[first] + reach)), dict[str, _Vote]()
        for vote in (votes[index] for index in span if free[index]):
            if vote.station not in best or vote.weight > best[vote.station].weight:
                best[vote.station] = vote
        return -_weight(best.values()), first, span, list(best.values())

    heap = [weigh(first)[:2] for first in range(len(votes))]
    heapq.heapify(heap)
    groups = []
    while heap:
        weight, first = heapq.heappop(heap)
        now, _, span, members = weigh(first)
        if not free[first] or len(members) < min_stations or -now < STRONG + 0.15 * (len(members) > 1):
            continue
        if now != weight:
            heapq.heappush(heap, (now, first))
            continue
        groups.append(members)
        for index in span:
            free[index] = False
        _silence_echoes(members, votes, times, free)
    return sorted(groups, key=lambda members: min(vote.time for vote in members))


def _silence_echoes(members: list[_Vote], votes: list[_Vote], times: list[int], free: list[bool]) -> None:
    """A weaker P at the event's stations before its S has passed is that S, or its coda."""
    delays = [nanoseconds(vote.s.time) - vote.time for vote in members if vote.s]
    delay = round(1.2 * median(delays)) if delays else 0
    for member in members:
        for index in range(bisect_left(times, member.time), bisect_right(times, member.time + delay)):
            if votes[index].station == member.station and votes[index].weight < member.weight:
                free[index] = False


def _is_glitch(votes: list[_Vote], stations: int) -> bool:
    period = median([1 / vote.p.frequency for vote in votes if vote.p.frequency > 0] or [0.0])
    spread = (max(vote.time for vote in votes) - min(vote.time for vote in votes)) / 1e9
    with_s = sum(vote.s is not None for vote in votes)
    return len(votes) >= max(2, min(stations, 4)) and spread <= _INSTANT * period and 2 * with_s < len(votes)
