"""Takes each sensor's own picks, down to the weakest, and gives those of the arrivals that cross the gather."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kalpick._arrays import Floats
from kalpick.io.assembler import joined
from kalpick.io.pieces import for_core
from kalpick.io.recordings import Recording
from kalpick.picking.gathers import matching
from kalpick.picking.gathers.arrivals import USUAL_SCORE, Arrival, arrivals
from kalpick.picking.gathers.order import Gather, gathers_of
from kalpick.picking.gathers.tracks import Candidates
from kalpick.picking.settings import Settings
from kalpick.records import NO_TIME, Notices, Pick, Segment

_WEAKEST_SCORE = 0.01
_FEWEST_SENSORS = 3
# This bounds what is held in memory.
_MOST_SAMPLES = 1 << 28
# In samples.
_SHORTEST_PERIOD, _USUAL_PERIOD = 3.0, 16.0
_MEASURED_PERIODS = 4


def for_single_traces(settings: Settings) -> Settings:
    """A weak pick of the default method is evidence too. Those of the others are mostly noise."""
    return replace(settings, min_score=_WEAKEST_SCORE, max_picks=None) if settings.method == "auto" else settings


def pick_gathers(recordings: Sequence[Recording], found: list[list[Pick]], settings: Settings, notices: Notices) -> list[list[Pick]]:
    least = settings.min_score if settings.min_score is not None or settings.method != "auto" else USUAL_SCORE
    stations = None
    if settings.stations is not None:
        from kalpick.io.stations import read_stations

        stations = read_stations(settings.stations, settings.decimal, notices)
    picks = list(found)
    for gather in gathers_of(recordings, stations):
        members = [recordings[index] for index in gather.members]
        if len(members) < _FEWEST_SENSORS or len(members[0].sensor.trace_ids) * sum(one.frames for one in members) > _MOST_SAMPLES:
            limits = f"{_FEWEST_SENSORS} sensors or more, and at most {_MOST_SAMPLES:,} samples"
            notices.add("no gather", members[0].sensor.trace_ids[0], f"picked trace by trace, since a gather needs {limits}")
            continue
        for index in gather.members:
            picks[index] = []
        for record in _records(members):
            own = [[pick for pick in found[index] if _holds(one, pick)] for index, one in zip(gather.members, record, strict=True)]
            origins = [one.spans()[0].start for one in members]
            for place, pick in _picked(record, origins, gather, own):
                picks[gather.members[place]].append(pick)
    return [sorted((pick for pick in own if not pick.score < (least or 0)), key=lambda pick: pick.offset) for own in picks]


def _holds(segment: Segment | None, pick: Pick) -> bool:
    return segment is not None and segment.start <= pick.time.astype(np.int64) < segment.end


def _records(members: list[Recording]) -> Iterator[list[Segment | None]]:
    """For each span of time in which any of them has data, each sensor's samples."""
    stretches = sorted(
        ((one, place) for place, recording in enumerate(members) for one in joined(recording.segments(Notices()))),
        key=lambda pair: pair[0].start,
    )
    record: dict[int, list[Segment]] = defaultdict(list)
    end = stretches[0][0].end
    for stretch, place in [*stretches, (None, 0)]:
        if stretch is None or stretch.start >= end:
            yield [_with_gaps(record[place]) if place in record else None for place in range(len(members))]
            record.clear()
        if stretch is not None:
            record[place].append(stretch)
            end = max(end, stretch.end)


def _with_gaps(stretches: list[Segment]) -> Segment:
    first = stretches[0]
    return first if len(stretches) == 1 else replace(first, samples=_laid_out(stretches, first.start, one_row=True)[0])


def _laid_out(segments: Sequence[Segment | None], start: int, one_row: bool = False) -> Floats:
    """On one time axis, with NaN where there is no data."""
    present = [(0 if one_row else row, one, round((one.start - start) * one.sampling_rate / 1e9)) for row, one in enumerate(segments) if one]
    shape = 1 if one_row else len(segments), len(present[0][1].samples), max(lead + one.frames for _, one, lead in present)
    samples = np.full(shape, np.nan)
    for row, one, lead in present:
        samples[row, :, lead : lead + one.frames] = for_core(one.samples)
    samples[~np.isfinite(samples) | (samples == -(2.0**31))] = np.nan
    return samples


def _picked(record: list[Segment | None], origins: list[int], gather: Gather, own: list[list[Pick]]) -> Iterator[tuple[int, Pick]]:
    """Each with the place of its sensor in the gather."""
    if not (picks := [pick for one in own for pick in one]):
        return
    present = [one for one in record if one is not None]
    start, rate = min(one.start for one in present), present[0].sampling_rate
    time, score, uncertainty, frequency = np.array(
        [(pick.time.astype(np.int64) - start, pick.score, pick.uncertainty, pick.frequency) for pick in picks], np.float64
    ).T
    periods = np.where(frequency > 0, np.maximum(rate / np.where(frequency > 0, frequency, 1), _SHORTEST_PERIOD), _USUAL_PERIOD)
    found = Candidates(np.repeat(np.arange(len(own)), list(map(len, own))), time * rate / 1e9, np.nan_to_num(score, nan=0.5).clip(1e-3), uncertainty * rate)
    samples = _laid_out(record, start)
    times: dict[tuple[int, int], np.datetime64] = {}
    for arrival in arrivals(samples, gather.places, found, periods, np.array([pick.phase == "S" for pick in picks])):
        for row, (place, component, amplitude, snr) in enumerate(zip(arrival.traces.tolist(), *_sizes(samples, arrival), strict=True)):
            if (segment := record[place]) is None:
                continue
            nanoseconds = segment.time_of(round(arrival.time[row] - (segment.start - start) * rate / 1e9))
            times[id(arrival), place] = when = np.datetime64(nanoseconds, "ns")
            mine = picks[arrival.own[row]] if arrival.own[row] >= 0 else None
            if mine is None or mine.phase != arrival.phase:
                sensor = segment.sensor
                mine = Pick(sensor.station, sensor.trace_ids[component], arrival.phase, when, score=0.0, snr=snr, frequency=rate / arrival.period, amplitude=amplitude, source=segment.source)
            p_time = times.get((id(arrival.p), place), NO_TIME)
            if not when <= p_time:
                yield place, replace(
                    mine,
                    time=when,
                    offset=(nanoseconds - origins[place]) / 1e9,
                    uncertainty=float(arrival.uncertainty[row]) / rate,
                    score=float(arrival.score[row]),
                    p_time=p_time,
                    guided=mine.score < USUAL_SCORE,
                )


def _sizes(samples: Floats, arrival: Arrival) -> tuple[list[int], list[float], list[float]]:
    """For each of its traces: the component that is measured, the amplitude, and the signal-to-noise ratio in dB."""
    length = round(_MEASURED_PERIODS * arrival.period)
    x = matching.windows(samples[arrival.traces], np.rint(arrival.time).astype(np.intp) - length, 2 * length)
    x = np.ma.masked_invalid(x)
    x = x - x[..., :length].mean(axis=-1, keepdims=True)
    swings = np.abs(x[..., length:]).max(axis=-1).filled(0)
    rows = np.arange(len(x))
    if samples.shape[1] == 1 or arrival.phase == "P":
        component = np.argmax(swings > 0, axis=1)
    else:
        component = np.where(swings[:, 1:].any(axis=1), 1 + swings[:, 1:].argmax(axis=1), 0)
    before, after = (np.mean(part[rows, component] ** 2, axis=-1).filled(np.nan) + 1e-300 for part in (x[..., :length], x[..., length:]))
    return component.tolist(), swings[rows, component].tolist(), (10 * np.log10(after / before)).tolist()
