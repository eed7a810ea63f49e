"""An event's size: the local magnitude where responses are known, and otherwise a relative one from counts."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpick._arrays import Floats
from kalpick.records import Event, Segment

LOCAL, RELATIVE = "ML", "relative"

# The Wood-Anderson seismograph of the IASPEI standard: a period of 0.8 s, a damping of 0.7, and here a gain of 1.
_NATURAL, _DAMPING = 2 * math.pi / 0.8, 0.7
# A response is undone only where it is within this share of its peak, and below this share of the sampling rate.
_WATER_LEVEL, _HIGHEST = 0.01, 0.45
# The relative amplitude is that of the integrated counts above this share of the sampling rate.
_RELATIVE_CORNER = 0.02
# An amplitude counts if it is this many times the largest before the P.
_ABOVE_NOISE = 1.5
_ORDERS = {"M": 0, "M/S": 1, "M/S**2": 2, "M/S/S": 2, "M/S2": 2}


class Reading(NamedTuple):
    magnitude: float
    magnitude_type: str
    is_clear: bool
    """Whether it stands above the noise."""


def _magnitude(amplitude: float, distance: float) -> float:
    """IASPEI's form of Hutton and Boore (1987), for nanometres."""
    kilometres = max(distance, 1e-3) / 1e3
    return math.log10(amplitude) + 1.11 * math.log10(kilometres) + 0.00189 * kilometres - 2.09


def sized_by_picks(event: Event) -> Event:
    """The relative magnitude, as well as the amplitudes of the picks give it."""
    usable = [
        (pick.phase, _magnitude(pick.amplitude / (2 * math.pi * pick.frequency), fit.distance))
        for pick, fit in zip(event.picks, event.fits, strict=True)
        if 0 < pick.amplitude < math.inf and 0 < pick.frequency < math.inf
    ]
    # A P is about a third of its S.
    sizes = [size + (0.5 if phase == "P" else 0.0) for phase, size in usable]
    return replace(event, magnitude=median(sizes), magnitude_type=RELATIVE) if sizes else event


def sized(event: Event, readings: Iterable[Reading]) -> Event:
    """The median of the best kind of reading there is."""
    kinds: dict[tuple[bool, bool], list[Reading]] = {}
    for reading in readings:
        kinds.setdefault((reading.magnitude_type == LOCAL, reading.is_clear), []).append(reading)
    if not kinds:
        return event
    best = kinds[max(kinds)]
    return replace(event, magnitude=median(one.magnitude for one in best), magnitude_type=best[0].magnitude_type)


class Meter:
    """Reads amplitudes off waveforms."""

    def __init__(self, inventory: Any) -> None:
        self._channels: dict[str, list[Any]] = {}
        for network in inventory or ():
            for station in network:
                for channel in (channel for channel in station if channel.response is not None):
                    name = f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
                    self._channels.setdefault(name, []).append(channel)
        self._filters: dict[tuple[int, float, int], NDArray[np.complex128] | None] = {}

    def read(self, segment: Segment, p_time: int, start: int, end: int, distance: float) -> list[Reading]:
        """The peak between `start` and `end` on each horizontal, or on the vertical if there is none."""
        rate, readings = segment.sampling_rate, []
        first, since, last = (round((time - segment.start) * rate / 1e9) for time in (p_time, start, end))
        usable = [row for row, samples in enumerate(segment.samples) if np.isfinite(samples).all() and np.ptp(samples)]
        if not 16 <= first <= since < last <= segment.frames:
            return []
        size = 1 << (segment.frames + first // 2).bit_length()
        for row in [row for row in usable if row > 0] or usable:
            local = self._to_wood_anderson(segment.sensor.trace_ids[row], p_time, rate, size)
            spectrum = np.fft.rfft(_tapered(segment.samples[row], first // 2, (segment.frames - last) // 2), size)
            swings = np.abs(np.fft.irfft(spectrum * (_to_relative(rate, size) if local is None else local)))
            if (peak := swings[since:last].max()) > 0:
                is_clear = peak >= _ABOVE_NOISE * swings[first // 2 : first - first // 8].max()
                readings.append(Reading(_magnitude(peak, distance), RELATIVE if local is None else LOCAL, is_clear))
        return readings

    def _to_wood_anderson(self, trace_id: str, time: int, rate: float, size: int) -> NDArray[np.complex128] | None:
        for channel in self._channels.get(trace_id, ()):
            if not (channel.start_date and time < channel.start_date.ns) and not (
                channel.end_date and time > channel.end_date.ns
            ):
                if (key := (id(channel), rate, size)) not in self._filters:
                    self._filters[key] = _wood_anderson_of(channel.response, rate, size)
                return self._filters[key]
        return None


def _tapered(samples: NDArray[Any], before: int, after: int) -> Floats:
    level = samples.astype(np.float64)
    level -= np.linspace(level[: before + 1].mean(), level[-after - 1 :].mean(), level.size)
    level[:before] *= np.sin(np.linspace(0, math.pi / 2, before)) ** 2
    level[level.size - after :] *= np.cos(np.linspace(0, math.pi / 2, after)) ** 2
    return level


def _to_relative(rate: float, size: int) -> NDArray[np.complex128]:
    """An integral, and a causal high pass of four poles."""
    corner = 2 * math.pi * _RELATIVE_CORNER * rate
    s = 2j * math.pi * np.fft.rfftfreq(size, 1 / rate) / corner
    return np.asarray(s**3 / ((s**2 + 0.765 * s + 1) * (s**2 + 1.848 * s + 1)) / corner, np.complex128)


def _wood_anderson_of(response: Any, rate: float, size: int) -> NDArray[np.complex128] | None:
    """From counts to nanometres. None if the response is not to ground motion, or cannot be evaluated."""
    frequencies = np.fft.rfftfreq(size, 1 / rate)
    s, whole = 2j * math.pi * frequencies[1:], response.instrument_sensitivity
    stages = response.response_stages
    units = str(stages[0].input_units if stages else whole.input_units if whole else "").upper().replace("SEC", "S")
    scale = {"N": 1e9, "C": 1e2, "M": 1e3}.get(units[0], 0.0) if units[1:] in _ORDERS and units else 1.0
    if (order := _ORDERS.get(units if scale == 1 else units[1:])) is None or not scale:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            counts = (
                response.get_evalresp_response_for_frequencies(frequencies[1:], "DISP")
                if stages
                else whole.value * scale * s**order
            )
    except Exception:
        # ObsPy raises many kinds for a response that is incomplete.
        return None
    gain = np.abs(counts / s**order)
    if not (np.isfinite(gain).all() and gain.max() > 0):
        return None
    known = (gain > _WATER_LEVEL * gain.max()) & (frequencies[1:] < _HIGHEST * rate)
    seismograph = 1e9 * s**2 / (s**2 + 2 * _DAMPING * _NATURAL * s + _NATURAL**2)
    return np.concatenate([[0], np.where(known, seismograph / np.where(known, counts, 1), 0)])
