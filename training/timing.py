"""Trains the network that times an onset, on the windows that the detector's own peaks lead to."""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import signal
from torch.nn import functional

from kalpick import _core
from training import detecting, model, plain_arrivals, ringing, tape
from training.descent import descend
from training.dice import Dice
from training.examples import example
from training.frames import BLOCK_ROWS, ONSET_BEFORE, ONSET_EARLY, ONSET_FRAMES, ONSET_LATE, ROW_FRAMES
from training.library import Library
from training.model import Network
from training.scene import Scene

WINDOW = np.dtype([("features", "u1", (ONSET_FRAMES // 4, 36)), ("onset", "f4"), ("blur", "f4"), ("polarity", "i1")])
_BATCH, _SCENES_AT_ONCE = 192, 20
# Altering a record changes where an analyst would put its onset, so the timer sees more that are not altered.
_PLAIN_SHARE = 0.22
_CLEAR_SHARE, _RINGING_SHARE = 0.06, 0.14
_CANDIDATES = np.arange(-ONSET_EARLY, ONSET_LATE)
# The probability that the timer is shown reaches this many rows either side of its peak.
_SHOWN_ROWS = 5
# The core finds no peak this soon after the data begins.
_LEAST_LEAD = 80


def windows_at(
    scene: Scene, curves: NDArray[np.float32], peaks: list[tuple[int, int]]
) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """The timer's input for each row and phase, in order, and the sign that its trace was given."""
    shown = [curves[row - _SHOWN_ROWS : row + _SHOWN_ROWS + 1, phase].tolist() for row, phase in peaks]
    return _core.stages.onset_windows(scene.samples, [row for row, _ in peaks], [bool(one) for _, one in peaks], shown)


def _scene(library: Library, dice: Dice, seed: int, number: int, as_labelled: bool) -> Scene:
    if as_labelled:
        return example(library, seed, number, plain=1)
    if (draw := dice.between(0, 1)) < _CLEAR_SHARE:
        return plain_arrivals.any_scene(dice)
    if draw > 1 - _RINGING_SHARE:
        return ringing.any_scene(dice, library)
    return example(library, seed, number, plain=_PLAIN_SHARE)


def _windows_of(scene: Scene, curves: NDArray[np.float32]) -> NDArray[np.void]:
    """For each sure arrival that has a peak near it."""
    found, start = [], np.argmax(np.isfinite(scene.samples).any(axis=0))
    for one in (one for one in scene.arrivals if one.certainty == 1):
        rows = signal.find_peaks(curves[:, one.phase], height=0.08, distance=_SHOWN_ROWS + 1)[0]
        late = one.frame - (ROW_FRAMES * rows + ROW_FRAMES // 2)
        near = rows[(late > -ONSET_EARLY) & (late < ONSET_LATE - 1)]
        near = near[(ROW_FRAMES * near >= start + _LEAST_LEAD) & (ROW_FRAMES * (near + 1) < scene.frames)]
        if near.size:
            found.append((int(near[curves[near, one.phase].argmax()]), one))
    found.sort()
    own = np.zeros(len(found), WINDOW)
    own["features"], signs = windows_at(scene, curves, [(row, one.phase) for row, one in found])
    own["onset"] = [one.frame - (ROW_FRAMES * row + ROW_FRAMES // 2) for row, one in found]
    own["blur"] = [one.blur for _, one in found]
    own["polarity"] = signs * [one.polarity * ~np.isnan(scene.samples[0, int(one.frame)]) for _, one in found]
    return own


def make_reel(library: Library, detector: Network, seed: int, count: int, as_labelled: bool) -> NDArray[np.void]:
    """One that is `as_labelled` has only real records, as their analysts saw them."""
    made = []
    for first in range(0, count, _SCENES_AT_ONCE):
        dices = {number: Dice(seed, number, 1) for number in range(first, min(first + _SCENES_AT_ONCE, count))}
        scenes = [
            tape.on_grid(_scene(library, dice, seed, number, as_labelled), dice) for number, dice in dices.items()
        ]
        blocks = [tape.features(scene) for scene in scenes]
        ends = BLOCK_ROWS * np.cumsum([len(one) for one in blocks])
        made += map(_windows_of, scenes, np.split(detecting.probabilities(detector, np.concatenate(blocks)), ends[:-1]))
    return np.concatenate(made)


def outputs(network: Network, windows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """For each frame that may be the onset: its log probability, and the log odds that the first motion is up."""
    found = network({"window": windows}, "onset")[0].view(len(windows), -1, 2, 4).transpose(1, 2).flatten(2)
    found = found[:, :, ONSET_BEFORE - ONSET_EARLY : ONSET_BEFORE + ONSET_LATE]
    return found[:, 0].log_softmax(1), found[:, 1]


def new_timer(graph: model.Graph | None = None) -> Network:
    torch.manual_seed(1)
    return Network(graph or model.timer())


def train(network: Network, reels: list[Path], steps: int, progress: Path, rate: float = 0.008) -> None:
    examples = np.concatenate([np.load(path) for path in reels])
    if not len(examples):
        raise SystemExit("The detector finds no arrival to time. Check the labels, or train it for longer.")
    candidates = torch.from_numpy(_CANDIDATES).float()

    def loss_at(step: int) -> torch.Tensor:
        chosen = examples[Dice(4, step).generator.integers(len(examples), size=_BATCH)]
        windows, onset, blur, polarity = (torch.from_numpy(chosen[name].copy()) for name in WINDOW.names or ())
        polarity = polarity.float()
        log_probability, upward = outputs(network, windows)
        closeness = -0.5 * ((candidates - onset[:, None]) / blur[:, None].clamp(min=0.3)) ** 2
        # A label is half taken as the truth plus an error, so that a vague one does not teach the timer to be vague.
        vague = -(log_probability + closeness).logsumexp(1)
        exact = -(log_probability * closeness.softmax(1)).sum(1)
        upward = (log_probability.detach().exp() * upward).sum(1)
        wrong_way = functional.softplus(-polarity * upward) * polarity.abs()
        return ((vague + exact / blur.clamp(min=1)) / 2 + wrong_way / 2).mean()

    descend(network, loss_at, steps, progress, rate)
