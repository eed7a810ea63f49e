"""Seeded wells and fibres whose arrivals are known, in the real noise of a folder, or with None in white noise."""

from functools import cache
from typing import NamedTuple

import numpy as np
import obspy
from scipy.signal import butter, sosfilt

import kalpick
from kalpick import synthetic

RATE = 2000.0
SAMPLES = 2000


class Simulated(NamedTuple):
    clean: np.ndarray
    """Of shape (sensors, components, n). Each P has a peak of 1."""
    noise: np.ndarray
    """Its RMS is 1 within an octave either side of the P's frequency."""
    onsets: dict[str, np.ndarray]
    """Of each phase, in seconds."""
    frequency: float

    def at(self, amplitude):
        return amplitude * self.clean + self.noise


@cache
def recorded_noise(folder):
    streams = (obspy.read(path).sort(reverse=True) for path in sorted(folder.glob("*.mseed")))
    return [np.array([trace.data for trace in one], float) for one in streams if len(one) == 3]


def _noise(folder, random, sensors, components, frequency):
    """No two sensors get the same stretch of one channel, which would line up. Its samples are taken to be at RATE."""
    if folder is None:
        return _in_band_units(random.normal(size=(sensors, components, SAMPLES)), frequency)
    stretches = [
        record[first : first + components, start : start + SAMPLES]
        for record in recorded_noise(folder)
        for first in range(0, 3, components)
        for start in range(random.integers(record.shape[1] % SAMPLES + 1), record.shape[1] - SAMPLES + 1, SAMPLES)
    ]
    x = np.array([stretches[index] for index in random.choice(len(stretches), sensors, replace=False)])
    return _in_band_units(x - x[..., :1], frequency)


def _in_band_units(x, frequency):
    in_band = sosfilt(butter(2, [frequency / 2, 2 * frequency], "bandpass", fs=RATE, output="sos"), x)
    return x / in_band.std(axis=(1, 2), keepdims=True)


def well(folder, seed, levels=20):
    """A P, and an S of twice its size, on three components whose horizontals are turned at random."""
    random = np.random.default_rng([1, seed])
    frequency = random.uniform(60, 180)
    shape = {"distance": random.uniform(300, 600), "depth": random.uniform(100, 700), "frequency": frequency}
    record = synthetic.downhole_array(
        RATE, levels=levels, spacing=15, origin=random.uniform(0.2, 0.4), duration=SAMPLES / RATE, **shape
    )
    path = np.hypot(shape["distance"], shape["depth"] - 15 * np.arange(levels))
    clean = record.clean * (path / path.min())[:, None, None]
    turned = (clean[:, 1] + 1j * clean[:, 2]) * np.exp(2j * np.pi * random.uniform(size=(levels, 1)))
    clean[:, 1], clean[:, 2] = turned.real, turned.imag
    onsets = {"P": record.p.ravel(), "S": record.s.ravel()}
    return Simulated(clean, _noise(folder, random, levels, 3, frequency), onsets, frequency)


def fibre(folder, seed, channels=120):
    """A P on channels 4 m apart. Its frequency drifts by a fifth along the fibre."""
    random = np.random.default_rng([2, seed])
    frequency, along = random.uniform(60, 180), 4.0 * np.arange(channels)
    path = np.hypot(random.uniform(100, 500), along - random.uniform(-0.3, 1.3) * along[-1])
    onsets, damping = random.uniform(0.2, 0.4) + path / 4000, random.uniform(0.5, 1.5)
    pitches = frequency * np.linspace(1.1, 0.9, channels)
    since = np.arange(SAMPLES) / RATE - onsets[:, None]
    clean = np.array([[synthetic.damped_sinusoid(t, f, damping * f)] for t, f in zip(since, pitches, strict=True)])
    clean /= clean.max(axis=-1, keepdims=True)
    return Simulated(clean, _noise(folder, random, channels, 1, frequency), {"P": onsets}, frequency)


def errors(picks, simulated, any_phase=False):
    """For each arrival, how many periods of P the nearest pick of its phase is late; and the number of other picks.

    The error is NaN if no pick lies within half a period.
    """
    late = {phase: np.full(len(onsets), np.nan) for phase, onsets in simulated.onsets.items()}
    for pick in picks:
        sensor = int(pick.station.strip("."))
        for phase in late if any_phase else late.keys() & {pick.phase}:
            error = (pick.offset - simulated.onsets[phase][sensor]) * simulated.frequency
            if abs(error) <= 0.5 and not abs(late[phase][sensor]) < abs(error):
                late[phase][sensor] = error
    every = np.concatenate(list(late.values()))
    return every, len(picks) - int(np.isfinite(every).sum())


def share_found(arrays, amplitude, gather):
    """Of the arrivals; and the other picks for each arrival. Single traces may give an arrival either name."""
    scored = [errors(kalpick.pick(one.at(amplitude), RATE, gather=gather, jobs=1), one, not gather) for one in arrays]
    every = np.concatenate([late for late, _ in scored])
    return np.isfinite(every).mean(), sum(others for _, others in scored) / every.size


def amplitude_needed(arrays, gather):
    """At which 90% of the arrivals are found, to within 2%."""
    low, high = 2.0, 32.0
    for _ in range(7):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if share_found(arrays, middle, gather)[0] >= 0.9 else (middle, high)
    return (low * high) ** 0.5
