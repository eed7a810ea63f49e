"""A synthetic record and its truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kalpick.records import SettingError

Floats = NDArray[np.float64]
Seed = int | np.random.Generator


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    """Synthetic waveforms, with time on the last axis, and what is known about them."""

    samples: Floats
    """Signal plus noise."""
    clean: Floats
    """The signal alone."""
    sampling_rate: float
    p: Floats
    """P onsets in seconds from the first sample: shape (events,), or (sensors, events) for many sensors or trials."""
    s: Floats
    """S onsets, laid out as `p`. The last axis is empty if there is no S."""

    @property
    def times(self) -> Floats:
        """Seconds from the first sample."""
        return np.arange(self.samples.shape[-1]) / self.sampling_rate


def check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise SettingError(f"{name} must be a finite number above 0, not {value}.")


def sample_times(duration: float, sampling_rate: float) -> Floats:
    check_positive(duration=duration, sampling_rate=sampling_rate)
    return np.arange(max(1, round(duration * sampling_rate))) / sampling_rate
