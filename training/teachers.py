"""Labels that models give to recordings that have none. They are less sure than an analyst's, and say so."""

import importlib.util
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from training.dice import high_pass, size
from training.scene import Arrival, P, S, Samples, Scene

# PhaseNet sees each recording stretched by each of these, and its probabilities are averaged.
_STRETCHES = ((2, 3), (1, 1), (3, 2))
_FURTHEST_S = 3000


@cache
def _phasenet(folder: Path) -> Callable[[Samples], Samples]:
    spec = importlib.util.spec_from_file_location("phasenet", folder / "peers/phasenet.py")
    assert spec and spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.probabilities  # type: ignore[no-any-return]


def by_phasenet(scene: Scene, folder: Path) -> list[Arrival]:
    """What PhaseNet (Zhu and Beroza 2019) finds. It suits earthquakes at 100 to 200 Hz."""
    x = signal.sosfilt(signal.butter(2, 0.015, "high", output="sos"), scene.samples - scene.samples[:, :1])
    curves = np.zeros((len(_STRETCHES), 2, scene.frames), np.float32)
    for own, (up, down) in zip(curves, _STRETCHES, strict=True):
        found = _phasenet(folder)(signal.resample_poly(x, up, down, axis=1))[1:]
        own[:] = [np.interp(np.arange(scene.frames) * up / down, np.arange(len(one)), one) for one in found]
    agreed = ndimage.maximum_filter1d(curves, 41).mean(axis=0)
    return [
        Arrival(float(frame), phase, certainty, 3.0 + 2 * phase)
        for phase, curve in enumerate(curves.mean(axis=0))
        for frame in signal.find_peaks(curve, height=0.08, distance=60)[0]
        if (certainty := min(1.0, (float(agreed[phase, frame]) - 0.15) / 0.4)) > 0 and frame > 100
    ]


def with_other_events(scene: Scene, found: list[Arrival]) -> Scene:
    """An analyst labelled one event of the record. A teacher's picks of any others are added."""
    frames = [one.frame for one in scene.arrivals]
    first, last = min(frames, default=np.inf) - 150, max(frames, default=-np.inf) + 300
    scene.arrivals += [one._replace(certainty=min(one.certainty, 0.9)) for one in found if not first < one.frame < last]
    return scene


def with_lone_phases_unlabelled(scene: Scene) -> Scene:
    """Where a teacher saw only one phase of an event, the other is not known to be absent."""
    sure = sorted(one for one in scene.arrivals if one.certainty > 0.5)
    for before, one, after in zip([None, *sure], sure, [*sure[1:], None], strict=False):
        if one.phase == P and not (after and after.phase == S and after.frame - one.frame < _FURTHEST_S):
            scene.unlabelled.append((S, one.frame + 20, one.frame + _FURTHEST_S))
        if one.phase == S and not (before and before.phase == P and one.frame - before.frame < _FURTHEST_S):
            scene.unlabelled.append((P, one.frame - _FURTHEST_S / 2, one.frame - 40))
    return scene


def by_coincidence(scenes: list[Scene]) -> None:
    """Labels the pulses of microearthquakes, which PhaseNet passes over, at neighbouring stations that start together.

    A pulse on the vertical is a P, and one on the horizontals an S, if two more stations have one at about that time.
    """
    pulses = [_pulses(scene) for scene in scenes]
    for scene, own in zip(scenes, pulses, strict=True):
        for frame, phase, height, is_clear in own:
            others = [[one[0] for one in found if one[1] == phase] for found in pulses if found is not own]
            agreeing = sum(bool(np.any(np.abs(np.array(times) - frame) < 100 + 100 * phase)) for times in others)
            if agreeing >= 2 and is_clear:
                # One station cannot tell a faint pulse from a knock, though the array can.
                scene.arrivals.append(Arrival(frame, phase, min(1.0, 0.15 + 0.2 * np.log2(height / 9)), 2.0))
            elif height > 25:
                scene.unlabelled += [(either, frame - 40, frame + 80) for either in (P, S)]


def _pulses(scene: Scene) -> list[tuple[float, int, float, bool]]:
    x = signal.sosfilt(signal.butter(2, (0.06, 0.6), "band", output="sos"), scene.samples - scene.samples[:, :1])
    power = ndimage.uniform_filter1d(x**2, 8)
    usual = np.median(power, axis=1, keepdims=True)
    ratio, energy = (np.array([one[0] / usual[0], (one[1:] / usual[1:]).max(axis=0)]) for one in (power, x**2))
    found = []
    for peak in signal.find_peaks(ratio.max(axis=0), height=9, distance=150)[0]:
        if peak < 200:
            continue
        sizes = ratio[:, peak - 20 : peak + 20].max(axis=1)
        phase = int(sizes.argmax())
        is_clear = sizes.max() > 2.5 * sizes.min() and ratio[:, peak - 150 : peak - 60].max() < sizes.max() / 3
        found.append(
            (float(peak - 100 + _aic_onset(energy[phase, peak - 100 : peak + 6])), phase, sizes.max(), is_clear)
        )
    return found


def _aic_onset(energy: Samples) -> int:
    before, n = np.cumsum(energy)[:-1], np.arange(1, len(energy))
    return (
        int(np.argmin((n * np.log(before / n) + n[::-1] * np.log((energy.sum() - before) / n[::-1] + 1e-9))[20:-2]))
        + 20
    )


def with_first_motions(scene: Scene) -> Scene:
    """Gives each P the sign of its first swing, where that stands well clear of the noise and of any ringing."""
    vertical = high_pass(scene.samples[0].astype(float), 100)

    def first_motion(frame: int) -> int:
        if not 60 < frame < scene.frames - 20:
            return 0
        noise, x = size(vertical[max(frame - 200, 0) : frame - 5]), vertical[frame - 4 : frame + 12]
        least = max(5 * noise, 0.03 * np.abs(x).max())
        first = int(np.argmax(np.abs(x) > least))
        sign = int(np.sign(x[first]))
        return sign if first > 0 and (sign * x[:first]).min() > -least / 2 else 0

    scene.arrivals = [
        one._replace(polarity=first_motion(int(one.frame))) if one.phase == P else one for one in scene.arrivals
    ]
    return scene
