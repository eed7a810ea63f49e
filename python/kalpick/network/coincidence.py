"""Finds events with no coordinates: the "trigger channels required" of Baziw and Verbeek (2012), counted by station."""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import takewhile
from statistics import median
from typing import Any

import numpy as np

from kalpick.io.writers.frames import sensor_of
from kalpick.network.finder import NEVER, Finder, pick_of, plain_pick
from kalpick.network.locator import USUAL_MIN_STATIONS
from kalpick.network.votes import STRONG, Pairing, Scales, Summary, Vote, derive_scales
from kalpick.network.wadati import SPick, confirmed
from kalpick.picking.settings import Settings
from kalpick.records import Event, Notices, Pick, weight_of
from kalpick.records.times import nanoseconds

# From the earliest undecided vote, the events that begin within so many windows are decided among those within so many.
_DECIDED, _WEIGHED = 2, 5
# Groups of different stations within this many derived windows are one event.
_JOINED = 3
# The rates of stray votes are remembered for so many windows, and a station is taken to have had this much of one.
_MEMORY, _LEAST_STRAYS = 2000, 0.02
# Scales that were not surveyed are derived from so many of the latest votes, each time that a share of those is new.
_REMEMBERED_VOTES, _NEW_SHARE = 3000, 0.1
# An S that names no P is dropped if it lags this many times more than the event's others.
_ODD_LAG = 3.0
_USUAL_MIN_SCORE = 0.5
# Beside the events that have been found, there is taken to be one for so many stray votes.
_STRAYS_FOR_EACH_EVENT = 20
# Until its last S has passed, an event gives each station that saw it this much more of a stray vote in a window.
_WAKE_STRAYS = 0.03


class Coincidence(Finder):
    def __init__(
        self, settings: Settings, notices: Notices, stations: int | None, scales: Scales | None = None
    ) -> None:
        """`stations` is how many there are, if that is known. With no `scales` it learns them as the picks come."""
        super().__init__(notices)
        self._settings, self._stations = settings, stations or USUAL_MIN_STATIONS + 1
        self.min_stations = settings.min_stations or min(USUAL_MIN_STATIONS, self._stations)
        self._learns, self._scales = scales is None, scales or derive_scales([])
        self._decided: deque[Summary] = deque(maxlen=_REMEMBERED_VOTES)
        self._unlearned = 0
        self._inbox: list[tuple[int, str, str, Pick]] = []
        self._pairing = Pairing()
        self._votes: deque[Vote] = deque()
        self._s_picks: deque[SPick] = deque()
        self._strays: dict[str, float] = {}
        self._exposure, self._found, self._counted_until = 0.0, 0.0, NEVER
        self._wake_until, self._wake_strays = NEVER, 0.0

    @property
    def window(self) -> float:
        return self._settings.coincidence_window or self._scales.window

    @property
    def worst_delay(self) -> float:
        return _WEIGHED * self.window + self._scales.s_wait

    def flush(self) -> None:
        self.advance(max((one[0] + 1 for one in self._inbox), default=NEVER))
        self._decide_until(math.inf)

    def _push(self, picks: list[Pick]) -> None:
        self._inbox += [(nanoseconds(pick.time), pick.trace_id, pick.phase, pick) for pick in picks]

    def _advance(self) -> None:
        self._inbox.sort(key=lambda one: (*one[:3], one[3].score if one[3].score >= 0 else 1.0, one[3].source))
        ready = bisect_left(self._inbox, self.watermark, key=lambda one: one[0])
        # Picks are taken one at a time, and every decision is made as soon as it is due, so chunks cannot matter.
        for time, _, _, pick in self._inbox[:ready]:
            self._decide_until(time)
            if (vote := self._pairing.take(pick, time)) is not None:
                self._votes.append(vote)
                self._strays.setdefault(vote.station, 0.0)
            elif self._votes:
                self._s_picks.append(SPick(time, sensor_of(pick.trace_id), weight_of(pick)))
            if self._learns:
                self._learn()
        del self._inbox[:ready]
        self._decide_until(self.watermark)

    def _learn(self) -> None:
        self._unlearned += 1
        if self._unlearned >= _NEW_SHARE * (len(self._decided) + len(self._votes)):
            self._scales = derive_scales([*self._decided, *(vote.summary() for vote in self._votes)])
            self._unlearned = 0

    def _decide_until(self, now: float) -> None:
        while self._votes and self._votes[0].time + round(1e9 * self.worst_delay) <= now:
            reach, start = max(round(1e9 * self.window), 1), self._votes[0].time
            until = start + _DECIDED * reach
            near = [vote for vote in self._votes_until(start + _WEIGHED * reach) if vote.free]
            if len(near) >= self.min_stations:
                groups = _groups(near, self.min_stations, reach)
                for group in groups if self._settings.coincidence_window else self._joined(groups, reach):
                    # An earlier event may have shown some to be its echoes.
                    own = [vote for vote in group if vote.free]
                    if len(own) >= self.min_stations and group[0].time < until:
                        self._judge(own, reach)
            while self._votes and self._votes[0].time < until:
                self._retire(self._votes.popleft())
            while self._s_picks and not (self._votes and self._s_picks[0].time > self._votes[0].time):
                self._s_picks.popleft()

    def _votes_until(self, time: int) -> Iterable[Vote]:
        return takewhile(lambda vote: vote.time <= time, self._votes)

    def _joined(self, groups: list[list[Vote]], reach: int) -> list[list[Vote]]:
        """A derived window suits the usual event. One that more stations saw takes longer, and comes in parts."""
        whole: list[list[Vote]] = []
        for group in groups:
            known = {vote.station for vote in whole[-1]} if whole else set()
            new = [vote for vote in group if vote.station not in known]
            if whole and group[-1].time - whole[-1][0].time <= _JOINED * reach and 4 * len(new) >= 3 * len(group):
                both = sorted(whole[-1] + new, key=lambda vote: vote.time)
                if self._score(both) >= _USUAL_MIN_SCORE:
                    whole[-1] = both
                    continue
            whole.append(group)
        return whole

    def _retire(self, vote: Vote) -> None:
        self._pairing.forget(vote)
        if self._learns:
            self._decided.append(vote.summary())
        if self._counted_until != NEVER:
            self._exposure += (vote.time - self._counted_until) / 1e9
        self._counted_until = vote.time
        self._strays[vote.station] += vote.weight * vote.free
        if self._exposure > _MEMORY * self.window:
            self._exposure, self._found = self._exposure / 2, self._found / 2
            self._strays = {station: weight / 2 for station, weight in self._strays.items()}

    def _judge(self, group: list[Vote], reach: int) -> None:
        score = self._score(group)
        if score < self._least_score(sum(vote.weight >= STRONG for vote in group)):
            return
        lags = [vote.s_lag for vote in group if vote.s] or [0.0]
        usual = median(lags)
        self._spend(group, reach, usual)
        later = [
            vote.s
            for vote in confirmed(group, self._s_picks, self._scales.s_wait)
            if vote.s and (vote.s_lag <= _ODD_LAG * usual or not np.isnat(vote.s.p_time))
        ]
        picks = sorted([*(vote.p for vote in group), *later], key=lambda pick: pick.time)
        if self._is_glitch(picks, self._stations):
            return
        if score < _USUAL_MIN_SCORE and len(group) > 1:
            self.notices.add("chance", "the network", "events with a score under 0.5 may well be chance")
        self._found += score
        self._wake_until = group[-1].time + reach + round(1e9 * max(lags))
        self._wake_strays = _WAKE_STRAYS * len(group) / len(self._strays)
        self._emit(Event("", picks[0].time, len(group), tuple(picks), score=round(score, 3)))

    def _least_score(self, strong: int) -> float:
        """Enough strong votes make an event, but in a large network three are not enough unless the user says so."""
        if self._settings.min_event_score is not None:
            return self._settings.min_event_score
        if strong < self.min_stations:
            return _USUAL_MIN_SCORE
        # The bar falls as the share of the stations that give one rises to a half.
        return (
            0.0 if self._settings.min_stations else _USUAL_MIN_SCORE * max(1 - 2 * strong / len(self._strays), 0.0) ** 3
        )

    def _score(self, group: list[Vote]) -> float:
        """From the odds of an event, seen by any number of stations alike, against as many stray votes."""
        strays = dict(self._strays)
        for vote in self._votes:
            strays[vote.station] += vote.weight * vote.free
        for vote in group:
            strays[vote.station] -= vote.weight
        seen, all_stations = len(group), len(strays)
        quiet = 0 if self._counted_until == NEVER else self._votes[0].time - self._counted_until
        seconds = self._exposure + quiet / 1e9 + self.worst_delay
        # A station's own count is shrunk towards the network's.
        total = max(sum(strays.values()), 0.0) + _LEAST_STRAYS * all_stations
        # Groups that were joined had all that time in which to meet by chance.
        span = (group[-1].time - group[0].time) / 1e9
        window = self.window if span <= self.window else _JOINED * self.window
        per_window = window / seconds
        log_odds = math.log((total / _STRAYS_FOR_EACH_EVENT + self._found) * per_window) - math.log(
            all_stations * math.comb(all_stations, seen)
        )
        for vote in group:
            expected = (2 * max(strays[vote.station], 0.0) + total / all_stations) / 3 * per_window
            expected += self._wake_strays if vote.time <= self._wake_until else 0.0
            log_odds += math.log(max(vote.weight, 1e-3) / expected)
        # The votes fit inside the window wherever in its slack it starts.
        slack = 1 - span / window
        return 1 / (1 + math.exp(-max(log_odds + math.log(max(slack, 0.3)), -700)))

    def _spend(self, group: list[Vote], reach: int, usual_lag: float) -> None:
        """The event's window is used up, and a weaker P at its stations before its S has passed is that S or coda."""
        echo = round(1.2e9 * usual_lag)
        members = {vote.station: vote for vote in group}
        first, last = group[0].time, max(group[0].time + reach, group[-1].time)
        for vote in self._votes_until(last + echo):
            own = members.get(vote.station)
            if first <= vote.time <= last or (own and 0 <= vote.time - own.time <= echo and vote.weight < own.weight):
                vote.free = False

    def _state(self) -> dict[str, Any]:
        held = [(pick, not vote.free) for vote in self._votes for pick in (vote.p, vote.s) if pick]
        held += [(one[3], False) for one in self._inbox]
        return {
            "kind": "coincidence",
            "scales": list(self._scales),
            "decided": [list(one) for one in self._decided],
            "unlearned": self._unlearned,
            "strays": dict(self._strays),
            "exposure": self._exposure,
            "found": self._found,
            "counted_until": self._counted_until,
            "wake": [self._wake_until, self._wake_strays],
            "s_picks": [list(one) for one in self._s_picks],
            "has_s": [vote.s is not None for vote in self._votes],
            "waiting": [plain_pick(pick) for pick, _ in held],
            "spent": [spent for _, spent in held],
        }

    def _restore(self, state: Mapping[str, Any]) -> None:
        held = deque(zip(map(pick_of, state["waiting"]), state["spent"], strict=True))
        if state["kind"] == "coincidence":
            self._scales = Scales(*map(float, state["scales"]))
            self._decided.extend(Summary(*one) for one in state["decided"])
            self._unlearned, self._counted_until = int(state["unlearned"]), int(state["counted_until"])
            self._strays, self._exposure, self._found = (
                dict(state["strays"]),
                float(state["exposure"]),
                float(state["found"]),
            )
            until, strays = state.get("wake", (NEVER, 0.0))
            self._wake_until, self._wake_strays = int(until), float(strays)
            self._s_picks.extend(
                SPick(int(at), str(sensor), float(weight)) for at, sensor, weight in state.get("s_picks", ())
            )
            for has_s in state["has_s"]:
                p, spent = held.popleft()
                if (vote := self._pairing.take(p, nanoseconds(p.time))) is None:
                    raise ValueError("an S stands where a P should")
                vote.free = not spent
                if has_s:
                    vote.s = held.popleft()[0]
                    vote.s_lag = (nanoseconds(vote.s.time) - vote.time) / 1e9
                self._votes.append(vote)
        self._push([pick for pick, spent in held if not spent])


def _weight(group: Iterable[Vote]) -> float:
    return sum(vote.weight for vote in group)


def _groups(votes: list[Vote], min_stations: int, reach: int) -> list[list[Vote]]:
    """Each in order of time. The heaviest window is taken first, so that a stray pick cannot split an event."""
    times, free = [vote.time for vote in votes], [True] * len(votes)
    spans = [range(first, bisect_right(times, time + reach)) for first, time in enumerate(times)]

    def members_from(first: int) -> list[Vote]:
        best: dict[str, Vote] = {}
        for vote in (votes[index] for index in spans[first] if free[index]):
            if vote.station not in best or vote.weight > best[vote.station].weight:
                best[vote.station] = vote
        return sorted(best.values(), key=lambda vote: vote.time)

    # The weight of all in a window is a bound, which spares most windows from being weighed.
    sums = np.cumsum([0.0, *(vote.weight for vote in votes)]).tolist()
    heap = [(sums[span.start] - sums[span.stop] - 1e-9, span.start) for span in spans if len(span) >= min_stations]
    heapq.heapify(heap)
    groups = []
    while heap:
        bound, first = heapq.heappop(heap)
        members = members_from(first) if free[first] else []
        weight = _weight(members)
        if len(members) < min_stations or weight < STRONG + 0.15 * (len(members) > 1):
            continue
        if -weight != bound:
            heapq.heappush(heap, (-weight, first))
            continue
        groups.append(members)
        for index in spans[first]:
            free[index] = False
    return sorted(groups, key=lambda members: members[0].time)
