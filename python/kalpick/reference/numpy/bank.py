"""The filter bank, with all members in each array."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kalpick.reference.bank import _GOLDEN_ANGLE, _R, _WORST_MISFIT, _Model, _runner
from kalpick.reference.noise import _Fit

__all__ = ["run"]


def _follow(trace: list[float], fits: Iterator[_Fit], model: _Model) -> Iterator[tuple[Any, ...]]:
    hertz, members, a2 = np.array(model.hertz), len(model.hertz), math.exp(-1 / model.memory)
    q2, h3 = (1 - a2 * a2) / model.memory**2, 0.0 if model.as_printed else 1.0
    # The last member has no carrier, which makes it the one for noise alone.
    turns = np.append(2 * np.pi * hertz / model.sampling_rate, 0.0)
    phases = np.append(h3 * _GOLDEN_ANGLE * np.arange(members), 0.0)
    x1, x2, x3, p12, p13, p23, weights = np.zeros((7, members + 1))
    p11, p22, p33 = np.ones((3, members + 1)) * [[1.0], [model.memory**-2], [1.0]]
    weights[-1], last_fit = 1.0, None
    below, above = np.maximum(np.arange(members) - 1, 0), np.minimum(np.arange(members) + 1, members - 1)
    for k, (sample, fit) in enumerate(zip(trace, fits, strict=True)):
        if fit is None:
            yield 0.0, hertz.mean(), 0.0, 0.0, weights[:-1] if model.details else 0.0
            continue
        sigma, a3, mean = math.sqrt(fit[0]), fit[1], fit[2]
        if last_fit is not None and fit is not last_fit:
            gain = math.sqrt(last_fit[0]) / sigma
            x1, x2, x3 = gain * x1, gain * x2, gain * x3 + h3 * (last_fit[2] - mean) / sigma
        z, last_fit = (sample - mean) / sigma, fit

        x1, x2, x3 = np.abs(x1 + x2) if model.as_printed else x1 + x2, a2 * x2, a3 * x3
        cross = p12 + p22
        p11, p12, p13 = p11 + p12 + cross, a2 * cross, a3 * (p13 + p23)
        p22, p23, p33 = a2 * a2 * p22 + q2, a2 * a3 * p23, a3 * a3 * p33 + (1 - a3 * a3)
        h1 = np.sin(turns * k + phases)
        g1, g2, g3, e = h1 * p11, h1 * p12, h1 * p13, z - h1 * x1
        if not model.as_printed:
            g1, g2, g3, e = g1 + p13, g2 + p23, g3 + p33, e - x3
        precision = 1 / (h1 * g1 + (_R if model.as_printed else g3 + _R))
        k1, k2, k3 = g1 * precision, g2 * precision, g3 * precision
        x1, x2, x3 = x1 + k1 * e, x2 + k2 * e, x3 + k3 * e
        p11, p12, p13 = p11 - k1 * g1, p12 - k1 * g2, p13 - k1 * g3
        p22, p23, p33 = p22 - k2 * g2, p23 - k2 * g3, p33 - k3 * g3

        misfits = 0.5 * e * e * precision
        moved = (1 - model.end - 2 * model.drift) * weights
        moved[:-1] += model.drift * (weights[below] + weights[above]) + weights[-1] * model.onset / members
        moved[-1] = (1 - model.onset) * weights[-1] + model.end * (1 - weights[-1])
        weights = moved * np.exp(np.maximum(misfits.min() - misfits, -_WORST_MISFIT)) * np.sqrt(precision)
        weights /= weights.sum()

        own = weights[:-1]
        amplitude, probability = own @ np.abs(x1[:-1]), own.sum()
        details = (fit[0] * (own @ (x1 * x1 + p11)[:-1] - amplitude**2), own) if model.details else (0.0, 0.0)
        yield sigma * amplitude, own @ hertz / probability, probability, *details


run = _runner(_follow)
