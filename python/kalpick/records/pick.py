"""Picks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kalpick.records.times import in_nanoseconds

NO_TIME = np.datetime64("NaT", "ns")
VOTING_SCORE = 0.05
"""The least score with which a pick of method `auto` may join an event. It is low, since stations must agree."""
STRONG_SCORE = 0.4
"""A pick with this score would be reported alone."""


class Onset(NamedTuple):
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


class PickProvenance(NamedTuple):
    """What a pick was made from, beyond its `source`."""

    inputs: tuple[str, ...]
    """Files that it may not replace."""
    reading: Mapping[str, Any]
    """The settings with which its waveforms are read again, for an .sgt file."""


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
    pick_id: str = ""
    """Unless it is given, it follows from the channel and the time, so a rerun keeps it."""
    mode: str = "automatic"
    """Or `manual`; empty if a file does not say."""
    label: str = ""
    """Another program's finer name for the phase, such as Pg. Only QuakeML holds it."""
    provenance: PickProvenance | None = field(default=None, repr=False, compare=False)

    def _comparable(self) -> tuple[object, ...]:
        # NaN and NaT mean unknown here, and two unknowns are alike.
        values = (getattr(self, name) for name in self.__slots__ if name not in ("pick_id", "provenance"))
        return tuple(None if value != value else value for value in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pick) and self._comparable() == other._comparable()

    def __hash__(self) -> int:
        return hash(self._comparable())


class _DerivedId(str):
    """A copy of a pick does not store this, and so gets an id of its own if its time or its channel differs."""


def derived_id(trace_id: str, nanoseconds: object) -> str:
    import hashlib

    key = f"{trace_id} {nanoseconds}".encode(errors="backslashreplace")
    # The letter keeps a spreadsheet from taking it for a number.
    return f"p{hashlib.blake2b(key, digest_size=8).hexdigest()}"


def _derive_ids(slot: Any) -> None:
    """An id costs more than the rest of a pick, so it is made only when it is asked for."""

    def get(pick: Pick) -> str:
        if given := slot.__get__(pick):
            return str(given)
        return _DerivedId(derived_id(pick.trace_id, in_nanoseconds(pick.time).item()))

    def put(pick: Pick, given: str) -> None:
        slot.__set__(pick, "" if type(given) is _DerivedId else given)

    Pick.pick_id = property(get, put)  # type: ignore[assignment, misc]


_derive_ids(vars(Pick)["pick_id"])


def phase_of(name: str | None) -> str:
    """P for Pg, Pn and the like, and likewise S. Any other phase, or an amplitude, gives nothing."""
    name = (name or "").strip().upper().removesuffix("WAVE").rstrip("-_ ")
    name = name[1:] if name[:2] in ("IP", "EP", "IS", "ES") else name
    return name[0] if name[:1] in ("P", "S") and name[1:] in ("", "G", "N", "B", "1", "*") else ""


def first_time(pick: Pick) -> np.datetime64:
    """The time of a pick's P; its own if it is one, or has none."""
    return pick.time if np.isnat(pick.p_time) else pick.p_time


def weight_of(pick: Pick) -> float:
    """A pick with no score, such as an analyst's, counts in full."""
    return 1.0 if math.isnan(pick.score) else pick.score
