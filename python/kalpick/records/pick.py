"""Picks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

NO_TIME = np.datetime64("NaT", "ns")


class Arrival(NamedTuple):
    """What a method finds in one unbroken run of frames, before it has a time or a station."""

    frame: int
    phase: str = "P"
    component: int = 0
    p_frame: int = -1
    """For an S, the frame of its P."""
    score: float = math.nan
    snr: float = math.nan
    frequency: float = math.nan
    amplitude: float = math.nan


@dataclass(frozen=True, slots=True, eq=False)
class Pick:
    """One arrival at one sensor. The fields are the columns of a picks file; unknown is NaN, NaT or empty."""

    station: str
    trace_id: str
    phase: str
    time: np.datetime64
    offset: float = math.nan
    uncertainty: float = math.nan
    score: float = math.nan
    snr: float = math.nan
    frequency: float = math.nan
    amplitude: float = math.nan
    polarity: str = ""
    source: str = ""
    p_time: np.datetime64 = NO_TIME
    """For an S, the time of its P, if it has one."""
    guided: bool = False
    """Whether it was sought where neighbours or a location predicted it."""

    def _comparable(self) -> tuple[object, ...]:
        # NaN and NaT mean unknown here, and two unknowns are alike.
        values = (getattr(self, name) for name in self.__slots__)
        return tuple(None if value != value else value for value in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pick) and self._comparable() == other._comparable()

    def __hash__(self) -> int:
        return hash(self._comparable())


def first_time(pick: Pick) -> np.datetime64:
    """The time of a pick's P; its own if it is one, or has none."""
    return pick.time if np.isnat(pick.p_time) else pick.p_time


def weight_of(pick: Pick) -> float:
    """A pick with no score, such as an analyst's, counts in full."""
    return 1.0 if math.isnan(pick.score) else pick.score
