"""A refraction survey: the first shot's traces against distance, and every shot's travel times."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kalpick.io.assembler import joined
from kalpick.io.recordings import Recording
from kalpick.io.writers.sgt import along_profile
from kalpick.io.writers.whole import PathLike
from kalpick.plot import style
from kalpick.records import Notices
from kalpick.records.geometry import FirstBreak

# The time axis reaches this many times the latest first break.
_ROOM = 1.6


def draw_first_breaks(breaks: Sequence[FirstBreak], recordings: Sequence[Recording], path: PathLike | None) -> Figure:
    points = np.array([point for one in breaks for point in (one.shot, one.receiver)])
    along = along_profile(points)
    distances = np.array([math.dist(one.shot, one.receiver) for one in breaks])
    signed = distances if along is None else distances * np.sign(along[1::2] - along[::2])
    unit, seconds = style.time_unit(max(one.time for one in breaks))
    figure = style.new_figure(8.0, path)
    traces, curves = figure.subplots(2, 1, height_ratios=(3, 2))
    for number, (_, indices) in enumerate(groupby(range(len(breaks)), lambda index: breaks[index].shot)):
        own = sorted(indices, key=lambda index: signed[index])
        times = np.array([breaks[index].time for index in own]) / seconds
        curves.plot(distances[own] if along is None else along[1::2][own], times, ".-", markersize=3, linewidth=0.6)
        if number == 0:
            _draw_shot(traces, [breaks[index] for index in own], signed[own], recordings, seconds)
    label = f"time since the shot ({unit})"
    traces.set(xlabel="distance from the shot (m)", ylabel=label)
    curves.set(xlabel="distance from the shot (m)" if along is None else "position along the line (m)", ylabel=label)
    traces.set_title("the first shot; open marks are guided", loc="left", fontsize=9)
    curves.set_title("the first breaks of every shot", loc="left", fontsize=9)
    return style.finish(figure, path)


def _draw_shot(axes: Axes, breaks: list[FirstBreak], distances: np.ndarray, recordings: Sequence[Recording], seconds: float) -> None:
    by_name = {(one.geometry.source, one.sensor.station): one for one in recordings}
    last, swing = _ROOM * max(one.time for one in breaks), 0.6 * (np.ptp(distances) or 1) / len(breaks)
    for one, distance in zip(breaks, distances, strict=True):
        zero = int(one.pick.time.astype("i8")) - round(1e9 * one.time)
        for segment in joined(by_name[one.pick.source, one.pick.station].segments(Notices(), zero - round(1e8 * last), zero + round(1e9 * last))):
            times = ((segment.start - zero) / 1e9 + np.arange(segment.frames) / segment.sampling_rate) / seconds
            x = segment.samples[0] - np.nanmedian(segment.samples[0][: max(np.searchsorted(times, one.time / seconds), 1)])
            # Scaled to the first swings, which later waves dwarf.
            early = np.abs(x[times < (one.time + 0.1 * last) / seconds])
            x = distance + swing * np.clip(x / (np.nanmax(early, initial=0) or 1), -1.4, 1.4)
            axes.plot(x, times, color=style.INK, linewidth=0.5)
            axes.fill_betweenx(times, distance, x, where=x > distance, color=style.FAINT, linewidth=0)
        colour = style.PHASE_COLOURS["P"]
        axes.plot(distance, one.time / seconds, "o", markersize=4, color=colour, fillstyle="none" if one.pick.guided else "full")
    axes.set_ylim(last / seconds, -0.1 * last / seconds)
