"""A stretch of ground motion with its labels: what every stage of the recipe passes on."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.floating]
P, S = 0, 1


class Arrival(NamedTuple):
    frame: float
    phase: int
    certainty: float = 1.0
    """Under 1 for a label that a teacher doubted."""
    blur: float = 1.5
    """How far, in frames, the label may lie from the onset."""
    polarity: int = 0


@dataclass
class Scene:
    samples: Samples
    """Z, N and E. A sensor of one component has zeros for N and E."""
    arrivals: list[Arrival] = field(default_factory=list)
    unlabelled: list[tuple[int, float, float]] = field(default_factory=list)
    """A phase, and the frames between which it may have arrived with no label."""
    three: bool = True

    @property
    def frames(self) -> int:
        return int(self.samples.shape[1])

    def first(self, phase: int) -> float | None:
        """The frame of the first sure label of a phase."""
        return min((one.frame for one in self.arrivals if one.phase == phase and one.certainty == 1), default=None)

    def retimed(self, samples: Samples, stretch: float = 1.0, shift: float = 0.0) -> "Scene":
        """Other samples, in which frame k has moved to `stretch` k + `shift`."""
        return Scene(
            samples,
            [one._replace(frame=one.frame * stretch + shift, blur=one.blur * stretch) for one in self.arrivals],
            [(phase, first * stretch + shift, end * stretch + shift) for phase, first, end in self.unlabelled],
            self.three,
        )

    def cut(self, first: int, end: int) -> "Scene":
        first = max(first, 0)
        part = self.retimed(self.samples[:, first : max(end, 0)], shift=-first)
        return replace(part, arrivals=[one for one in part.arrivals if 0 <= one.frame < part.frames])

    def add(self, other: "Scene", at: int, gain: float) -> None:
        """Lays another scene over this one, with its first frame at `at`."""
        part = other.cut(-at, self.frames - at)
        at = max(at, 0)
        self.samples[:, at : at + part.frames] += gain * part.samples
        moved = part.retimed(part.samples, shift=at)
        self.arrivals += [one._replace(polarity=one.polarity * int(np.sign(gain))) for one in moved.arrivals]
        self.unlabelled += moved.unlabelled
