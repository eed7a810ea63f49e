"""The detector's worst false alarms in steady noise. Examples hold too little of it to show how rare they must be."""

import numpy as np
from numpy.typing import NDArray

from training import detecting, noise, tape
from training.dice import Dice
from training.frames import BLOCK_ROWS, LOOK_AHEAD_BLOCKS
from training.model import Network
from training.scene import Scene

# One window is kept from each stretch of so many frames.
_STRETCH_FRAMES = 1 << 14
_STRETCHES_AT_ONCE = 8
_BLOCKS_BEFORE, _BLOCKS_AFTER = 20, 10


def _steady(dice: Dice) -> Scene:
    x = noise.background(dice, _STRETCHES_AT_ONCE * _STRETCH_FRAMES, [])
    if dice.chance(0.25):
        x = np.rint(x / x.std() * dice.ratio(0.2, 0.6))
    if dice.chance(0.5):
        x[1:] = np.nan
    return Scene(x)


def make_reel(detector: Network, seed: int, count: int) -> NDArray[np.void]:
    made = []
    for number in range(count // _STRETCHES_AT_ONCE):
        features = tape.features(_steady(Dice(seed, number)))
        blocks = tape.packed(features, np.zeros((len(features.rises), 2)))
        height = detecting.probabilities(detector, features).reshape(len(blocks), 2 * BLOCK_ROWS).max(axis=1)
        for stretch in np.array_split(np.arange(_BLOCKS_BEFORE, len(blocks) - 2 * _BLOCKS_AFTER), _STRETCHES_AT_ONCE):
            worst = stretch[height[stretch].argmax()]
            window = np.zeros(_BLOCKS_BEFORE + _BLOCKS_AFTER + LOOK_AHEAD_BLOCKS, tape.BLOCK)
            window[:-LOOK_AHEAD_BLOCKS] = blocks[worst - _BLOCKS_BEFORE : worst + _BLOCKS_AFTER]
            window["begins"][0] = True
            made.append(window)
    return np.concatenate(made)
