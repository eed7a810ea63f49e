"""The detector's examples, as the core's own features, laid end to end in files."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalpick import _core
from training.dice import Dice
from training.examples import example
from training.frames import BLOCK_FRAMES, BLOCK_ROWS, FEATURE_STEPS, LOOK_AHEAD_BLOCKS, ROW_FRAMES
from training.library import Library
from training.scene import Scene

WIDTHS = (8.0, 11.0)
"""The standard deviation, in frames, of the bell that stands for a P and for an S."""
UNKNOWN = -1
BLOCK = np.dtype(
    [("rises", "i1", (BLOCK_ROWS, 28)), ("shape", "i1", 16), ("target", "i1", (BLOCK_ROWS, 2)), ("begins", "?")]
)
_SETTLING_FRAMES = 64


class Features(NamedTuple):
    rises: NDArray[np.float32]
    shape: NDArray[np.float32]


def features(scene: Scene, halvings: int = 0, band: tuple[float, float] = (np.nan, np.nan)) -> Features:
    """Followed by as many missing blocks as the network looks ahead."""
    rises, shape = _core.stages.features(scene.samples, halvings, *band)
    return Features(
        np.pad(rises, ((0, LOOK_AHEAD_BLOCKS * BLOCK_ROWS), (0, 0))), np.pad(shape, ((0, LOOK_AHEAD_BLOCKS), (0, 0)))
    )


def on_grid(scene: Scene, dice: Dice) -> Scene:
    """Data begins anywhere in a block."""
    lead = dice.below(BLOCK_FRAMES)
    return scene.retimed(np.pad(scene.samples, ((0, 0), (lead, 0)), constant_values=np.nan), shift=lead)


def blocks_of(scene: Scene, dice: Dice) -> NDArray[np.void]:
    low = dice.ratio(0.005, 0.06)
    made = features(scene, band=(low, low * dice.ratio(6, 40)) if dice.chance(0.04) else (np.nan, np.nan))
    middles = np.arange(len(made.rises)) * ROW_FRAMES + (ROW_FRAMES - 1) / 2
    target = np.zeros((len(middles), 2))
    for one in scene.arrivals:
        bell = one.certainty * np.exp(-0.5 * ((middles - one.frame) / WIDTHS[one.phase]) ** 2)
        target[:, one.phase] = np.maximum(target[:, one.phase], bell)
    target = np.rint(100 * target)
    for phase, first, end in scene.unlabelled:
        target[(middles > first) & (middles < end) & (target[:, phase] == 0), phase] = UNKNOWN
    target[(middles < _SETTLING_FRAMES) | (middles >= scene.frames)] = UNKNOWN
    return packed(made, target)


def packed(made: Features, target: NDArray[np.floating]) -> NDArray[np.void]:
    """`target` is in hundredths, for each row and phase."""
    blocks = np.zeros(len(made.shape), BLOCK)
    blocks["rises"] = np.rint(FEATURE_STEPS * made.rises).reshape(blocks["rises"].shape)
    blocks["shape"] = np.rint(FEATURE_STEPS * made.shape)
    blocks["target"] = target.reshape(blocks["target"].shape)
    blocks["begins"][0] = True
    return blocks


def make_reel(library: Library, seed: int, count: int) -> NDArray[np.void]:
    made = []
    for number in range(count):
        dice = Dice(seed, number, 1)
        made.append(blocks_of(on_grid(example(library, seed, number), dice), dice))
    return np.concatenate(made)


class Tape:
    def __init__(self, reels: list[Path], blocks: int) -> None:
        """A window is so many `blocks` long, and begins where an example does."""
        self._reels = [np.load(path, mmap_mode="r") for path in reels]
        self._starts = [np.flatnonzero(reel["begins"][:-blocks]) for reel in self._reels]
        self._blocks = blocks

    def windows(self, dice: Dice, count: int) -> NDArray[np.void]:
        chosen = np.empty((count, self._blocks), BLOCK)
        for window in chosen:
            reel = dice.below(len(self._reels))
            first = self._starts[reel][dice.below(len(self._starts[reel]))]
            window[:] = self._reels[reel][first : first + self._blocks]
        chosen["target"][:, -LOOK_AHEAD_BLOCKS:] = UNKNOWN
        return chosen
