"""`gather=True`: neighbouring sensors correct one another's picks.

As in Han, Wong and Bancroft, a robust trend through the neighbours' picks says where each arrival should be, and
correlation with their waveforms says where near that it is.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kalpick._arrays import Floats, is_known
from kalpick.io.assembler import joined, same_rate
from kalpick.io.recordings import Recording
from kalpick.io.writers.tables import nanoseconds
from kalpick.picking import moveout
from kalpick.picking.engine import Timed
from kalpick.picking.settings import Settings
from kalpick.picking.whole_record.run import Run
from kalpick.records import Notices, Pick, Segment

_FEWEST_SENSORS = 3
# A gather is one event's record. This bounds what is held in memory.
_MOST_SAMPLES = 1 << 28


def correct(
    recordings: Sequence[Recording], found: list[list[Timed]], settings: Settings, notices: Notices
) -> list[list[Timed]]:
    """Each sensor keeps one P and one S, of the event that its gather saw best."""
    corrected = list(found)
    for members in _gathers(recordings):
        name = recordings[members[0]].sensor.trace_ids[0]
        if len(members) < _FEWEST_SENSORS or 3 * sum(recordings[index].frames for index in members) > _MOST_SAMPLES:
            limits = f"{_FEWEST_SENSORS} sensors or more, and at most {_MOST_SAMPLES // 3:,} frames"
            notices.add("no gather", name, f"left uncorrected, since a gather needs {limits}")
            continue
        segments = [max(joined(recordings[index].segments(Notices())), key=lambda one: one.frames) for index in members]
        picks = _corrected(segments, [[pick for pick, _ in found[index]] for index in members], settings)
        for index, own in zip(members, picks, strict=True):
            corrected[index] = [(pick, nanoseconds(own[0].time)) for pick in own]
    return corrected


def _gathers(recordings: Sequence[Recording]) -> list[list[int]]:
    """Sensors belong together if they are alike and overlap in time. A name that comes again begins another gather."""
    gathers: list[list[int]] = []
    names: set[str] = set()
    for index, recording in enumerate(recordings):
        if not recording.frames:
            continue
        spans, first = recording.spans(), recordings[gathers[-1][0]] if gathers else recording
        others = first.spans()
        alike = same_rate(spans[0].sampling_rate, others[0].sampling_rate)
        alike &= len(first.sensor.trace_ids) == len(recording.sensor.trace_ids)
        overlaps = spans[0].start < others[-1].end and others[0].start < spans[-1].end
        if not (gathers and alike and overlaps) or recording.sensor.station in names:
            gathers.append([])
            names = set()
        gathers[-1].append(index)
        names.add(recording.sensor.station)
    return gathers


def _corrected(segments: list[Segment], picks: list[list[Pick]], settings: Settings) -> list[list[Pick]]:
    rate, start = segments[0].sampling_rate, min(segment.start for segment in segments)
    leads = [round((segment.start - start) * rate / 1e9) for segment in segments]
    length = max(lead + segment.frames for lead, segment in zip(leads, segments, strict=True))
    samples = np.zeros((len(segments), len(segments[0].samples), length))
    for row, lead, segment in zip(samples, leads, segments, strict=True):
        for component, x in zip(row, segment.samples, strict=True):
            known = np.flatnonzero(is_known(x))
            if known.size:
                component[lead + known] = x[known] - np.median(x[known])

    def frame_of(pick: Pick) -> float:
        return (nanoseconds(pick.time) - start) * rate / 1e9

    frequencies = [pick.frequency for own in picks for pick in own if pick.frequency > 0]
    if not frequencies:
        return picks
    period = rate / float(np.median(frequencies))
    run = Run(samples[0], rate, settings.band, None, None)
    filtered = np.apply_along_axis(run.filtered, -1, samples, 2 * rate / period)
    options = [[moveout.Option(frame_of(pick), pick.phase, pick.score) for pick in own] for own in picks]
    corrected: dict[int, list[Pick]] = defaultdict(list)
    for phase, times in moveout.arrivals(filtered, options, period).items():
        for index in map(int, np.flatnonzero(np.isfinite(times))):
            frame = round(times[index]) - leads[index]
            if 0 < frame < segments[index].frames:
                same = [
                    pick
                    for pick in picks[index]
                    if pick.phase == phase and abs(frame_of(pick) - times[index]) < period / 4
                ]
                alike = [pick for own in picks[max(index - 5, 0) : index + 6] for pick in own if pick.phase == phase]
                own = samples[index, :, leads[index] :]
                corrected[index].append(_moved(same, alike, segments[index], own, frame, phase, period))
    return [corrected[index] for index in range(len(segments))]


def _moved(
    same: list[Pick], alike: list[Pick], segment: Segment, samples: Floats, frame: int, phase: str, period: float
) -> Pick:
    """The sensor's own pick at its new time, or else one that is measured there and scored at half its neighbours'."""
    rate = segment.sampling_rate
    time, offset = np.datetime64(segment.time_of(frame), "ns"), frame / rate
    if same:
        return replace(
            same[0], time=time, offset=same[0].offset + float((time - same[0].time) / np.timedelta64(1, "s"))
        )
    swings = np.abs(samples[:, frame : frame + math.ceil(4 * period)]).max(axis=1)
    row = 0 if phase == "P" or len(samples) == 1 else 1 + int(np.argmax(swings[1:]))
    measured = Run(samples, rate, None, None, None).arrival(frame, 1.0, 1.0, rate / period, row)
    score = float(np.median([pick.score for pick in alike] or [0.5])) / 2
    sensor = segment.sensor
    numbers = offset, period / 4 / rate, score, measured.snr, measured.frequency, measured.amplitude
    return Pick(sensor.station, sensor.trace_ids[row], phase, time, *numbers, "", segment.source)
