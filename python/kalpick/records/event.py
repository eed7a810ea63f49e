"""Events."""

from dataclasses import dataclass

import numpy as np

from kalpick.records.pick import Pick


@dataclass(frozen=True, slots=True)
class Event:
    """Picks of several stations that coincide."""

    event_id: str
    time: np.datetime64
    """The first arrival."""
    stations: int
    """How many stations saw it."""
    picks: tuple[Pick, ...]
