"""A station's vote for an event, and the scales of time that a network's votes show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpick.io.writers.frames import sensor_of
from kalpick.records import Pick, weight_of
from kalpick.records.times import nanoseconds

# A pick with this score would be reported alone. The scales are derived from such picks.
STRONG = 0.4
# The window is at most this many times the median S-P, or with no S this many periods.
_MOST_S_DELAYS = 4.0
_MOST_PERIODS = 50.0
_FEWEST_PERIODS = 4.0
# It is this much longer than the lag that holds this share of the coincidences beyond chance.
_ROOM, _SHARE = 1.7, 0.9
# Events cluster, so chance makes this many times the pairs that steady rates would.
_CHANCE_MARGIN = 1.15
# A pair counts only if each of its stations has no other vote for two lags. Chance is reckoned as if so many lags in
# all had to be clear, rather than four, which shortens a swarm's window.
_CLEAR_LAGS = 2.5
# An S is awaited for at least this many periods, and no S comes later after its P than this many.
_FEWEST_S_PERIODS, _MOST_S_PERIODS = 300, 1200
_MOST_PAIRS = 500_000


@dataclass(slots=True)
class Vote:
    """A P, with its S."""

    time: int
    station: str
    weight: float
    p: Pick
    s: Pick | None = None
    s_lag: float = math.nan
    free: bool = True

    def summary(self) -> "Summary":
        return Summary(
            self.time,
            self.station,
            self.weight,
            1 / self.p.frequency if self.p.frequency > 0 else 0.0,
            0.0 if self.s is None else self.s_lag,
        )


class Summary(NamedTuple):
    """What the scales need of a vote. A period or a lag of 0 is unknown."""

    time: int
    station: str
    weight: float
    period: float
    s_lag: float


class Scales(NamedTuple):
    """In seconds."""

    window: float
    """Within which an event's P picks lie."""
    s_wait: float
    """The longest that an S may follow its P."""


def station_of(sensor: str) -> str:
    """NET.STA, so that two sensors of a station have one vote."""
    return sensor.rpartition(".")[0] or sensor


class Pairing:
    """Takes picks in order of time, makes a vote of each P, and gives each S to its own."""

    def __init__(self) -> None:
        self._votes: dict[str, list[Vote]] = {}

    def take(self, pick: Pick, time: int) -> Vote | None:
        votes = self._votes.setdefault(sensor_of(pick.trace_id), [])
        if pick.phase == "P":
            votes.append(Vote(time, station_of(pick.station), weight_of(pick), pick))
            return votes[-1]
        if votes and not pick.score < STRONG:
            # Without the time of its P, as in older files, it goes to the latest.
            p_time = votes[-1].time if np.isnat(pick.p_time) else nanoseconds(pick.p_time)
            vote = next((vote for vote in reversed(votes) if vote.time <= p_time), None)
            if vote and vote.time == p_time and vote.s is None:
                lag = (time - vote.time) / 1e9
                if not lag * vote.p.frequency > _MOST_S_PERIODS:
                    vote.s, vote.s_lag = pick, lag
        return None

    def forget(self, vote: Vote) -> None:
        """The oldest of its sensor."""
        del self._votes[sensor_of(vote.p.trace_id)][0]


def survey(picks: Sequence[Pick]) -> Scales:
    """`picks` are in order of time."""
    pairing = Pairing()
    votes = [pairing.take(pick, nanoseconds(pick.time)) for pick in picks]
    return derive_scales([vote.summary() for vote in votes if vote is not None])


def derive_scales(votes: Sequence[Summary]) -> Scales:
    """The window is how long the strong P picks of different stations crowd together more than chance would have it."""
    strong = [vote for vote in votes if vote.weight >= STRONG] or votes
    period = float(np.median([vote.period for vote in strong if vote.period > 0] or [0.1]))
    usual_lag, long_lag = np.quantile([vote.s_lag for vote in strong if vote.s_lag > 0] or [0.0], [0.5, 0.9]).tolist()
    longest = max(_MOST_S_DELAYS * usual_lag, _MOST_PERIODS * period)
    s_wait = max(longest, 2 * long_lag, _FEWEST_S_PERIODS * period)
    times = np.array([(vote.time - strong[0].time) / 1e9 for vote in strong])
    _, stations, counts = np.unique([vote.station for vote in strong], return_inverse=True, return_counts=True)
    followers = np.searchsorted(times, times + longest, "right") - np.arange(1, len(times) + 1)
    stride = 1 + int(followers.sum()) // _MOST_PAIRS
    firsts, followers = np.arange(0, len(times), stride), followers[::stride]
    earlier = np.repeat(firsts, followers)
    later = earlier + 1 + np.arange(len(earlier)) - np.repeat(np.cumsum(followers) - followers, followers)
    lags = times[later] - times[earlier]
    # A station that has a nearer vote than the one in the pair shows that the pair spans two events.
    since, until = _gaps(times, stations)
    lags = np.sort(lags[np.minimum(until[earlier], since[later]) > 2 * lags])
    if not lags.size:
        return Scales(longest / 2, s_wait)
    seconds = max(times[-1], 20 * longest)
    # Chance makes so many pairs for each second of lag, of which a nearer vote rules out ever more.
    pairs = (counts.sum() ** 2 - (counts**2).sum()) / seconds / stride
    decay = _CLEAR_LAGS * (counts**2).sum() / counts.sum() / seconds
    excess = np.arange(1, len(lags) + 1) + _CHANCE_MARGIN * pairs * np.expm1(-decay * lags) / decay
    lag = float(lags[int(np.argmax(excess >= _SHARE * excess.max()))])
    return Scales(max(_ROOM * lag, _FEWEST_PERIODS * period), s_wait)


def _gaps(times: NDArray[np.float64], stations: NDArray[np.intp]) -> NDArray[np.float64]:
    """For each vote, the seconds since its station's last, and until its next."""
    order = np.argsort(stations, kind="stable")
    gaps = np.full((2, len(times)), np.inf)
    between = np.where(np.diff(stations[order]) == 0, np.diff(times[order]), np.inf)
    gaps[0, order[1:]] = gaps[1, order[:-1]] = between
    return gaps
