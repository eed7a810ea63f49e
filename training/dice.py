"""Seeded random draws, and the small causal filters that every kind of example is shaped with."""

import math

import numpy as np
from scipy.signal import lfilter

from training.scene import Samples


class Dice:
    def __init__(self, *seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return self.generator.random() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.generator.random()

    def ratio(self, low: float, high: float) -> float:
        """Even in its logarithm."""
        return float(low * (high / low) ** self.generator.random())

    def below(self, count: int) -> int:
        return int(count * self.generator.random())

    def sign(self) -> int:
        return 1 if self.chance(0.5) else -1

    def normal(self, *shape: int) -> Samples:
        return self.generator.standard_normal(shape, np.float32)

    def wander(self, frames: int, step: float) -> Samples:
        """A line through normal values `step` frames apart."""
        knots = self.normal(int(frames / step) + 3)
        return np.interp(np.arange(frames) / step + self.between(0, 1), np.arange(len(knots)), knots)


def _biquad(x: Samples, numerator: tuple[float, float, float], cosine: float, width: float) -> Samples:
    return np.asarray(lfilter(numerator, (1 + width, -2 * cosine, 1 - width), x))


def band_pass(x: Samples, period: float, quality: float) -> Samples:
    turn = 2 * math.pi / max(period, 2.25)
    width = math.sin(turn) / (2 * quality)
    return _biquad(x, (width, 0, -width), math.cos(turn), width)


def low_pass(x: Samples, period: float, quality: float = 0.707) -> Samples:
    turn = 2 * math.pi / max(period, 2.15)
    gain = (1 - math.cos(turn)) / 2
    return _biquad(x, (gain, 2 * gain, gain), math.cos(turn), math.sin(turn) / (2 * quality))


def high_pass(x: Samples, period: float) -> Samples:
    turn = 2 * math.pi / max(period, 2.5)
    gain = (1 + math.cos(turn)) / 2
    return _biquad(x - x[..., :1], (gain, -2 * gain, gain), math.cos(turn), math.sin(turn) / 1.414)


def size(x: Samples) -> float:
    """The root mean square, and never 0."""
    return math.sqrt(float(np.vdot(x, x)) / max(x.size, 1)) + 1e-30


def size_at(x: Samples, period: float) -> float:
    """The root mean square in the two octaves round a period."""
    passed = band_pass(high_pass(x, 4 * period), period, 0.8)
    return size(passed[..., min(int(3 * period), x.shape[-1] // 2) :])
