"""The Kalman filter in matrices, and the smoother of Rauch, Tung and Striebel."""

from __future__ import annotations

import math
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalpick.kalman import Estimate, StateSpace
from kalpick.reference._traces import over_traces

__all__ = ["filter", "smooth"]

_Vector = list[float]
_Matrix = list[list[float]]


def _dot(a: _Vector, b: _Vector) -> float:
    return float(sum(map(mul, a, b)))


def _predict(x: _Vector, p: _Matrix, f: _Matrix, q: _Matrix) -> tuple[_Vector, _Matrix]:
    """F x, and F P F' + Q."""
    fp = [[_dot(row, column) for column in p] for row in f]
    return [_dot(row, x) for row in f], [
        [_dot(row, column) + noise for column, noise in zip(f, noises, strict=True)]
        for row, noises in zip(fp, q, strict=True)
    ]


def _update(x: _Vector, p: _Matrix, h: _Vector, r: float, z: float) -> tuple[_Vector, _Matrix, float, float]:
    """The new state and covariance, the innovation, and its variance."""
    ph = [_dot(row, h) for row in p]
    e, s = z - _dot(h, x), _dot(h, ph) + r
    n = range(len(x))
    return [x[i] + ph[i] / s * e for i in n], [[p[i][j] - ph[i] * ph[j] / s for j in n] for i in n], e, s


def filter(
    x: ArrayLike, model: StateSpace, *, inputs: ArrayLike | None = None, covariances: bool = False, threads: int = 1
) -> Estimate:
    """See `kalpick.kalman.filter`."""
    return _estimate(x, model, inputs, covariances, smooth=False)


def smooth(
    x: ArrayLike, model: StateSpace, *, inputs: ArrayLike | None = None, covariances: bool = False, threads: int = 1
) -> Estimate:
    """See `kalpick.kalman.smooth`."""
    return _estimate(x, model, inputs, covariances, smooth=True)


def _estimate(
    x: ArrayLike, model: StateSpace, inputs: ArrayLike | None, covariances: bool, *, smooth: bool
) -> Estimate:
    m = {name: array.tolist() for name, array in model._arrays().items()}
    known = np.broadcast_to(0.0 if inputs is None else inputs, np.shape(x)).reshape(-1, np.shape(x)[-1])

    def one(trace: list[float], number: int) -> tuple[Any, ...]:
        state, p, log_likelihood = m["initial_state"], m["initial_covariance"], 0.0
        filtered, predicted = [], []
        for z, u in zip(trace, known[number].tolist(), strict=True):
            if math.isfinite(z):
                state, p, e, s = _update(state, p, m["observation"], model.measurement_variance, z)
                log_likelihood -= (math.log(2 * math.pi * s) + e * e / s) / 2
            filtered.append((state, p))
            state, p = _predict(state, p, m["transition"], m["process_covariance"])
            state = [value + b * u for value, b in zip(state, m["control"], strict=True)]
            predicted.append((state, p))
        states, spreads = map(np.array, zip(*filtered, strict=True))
        for k in range(len(trace) - 2, -1, -1) if smooth else ():
            gain = spreads[k] @ np.transpose(m["transition"]) @ np.linalg.pinv(predicted[k][1])
            states[k] += gain @ (states[k + 1] - predicted[k][0])
            spreads[k] += gain @ (spreads[k + 1] - predicted[k][1]) @ gain.T
        return states @ m["observation"], states.T, log_likelihood, np.moveaxis(spreads, 0, -1)

    signal, states, log_likelihood, spreads = over_traces(x, one)
    return Estimate(signal, states, log_likelihood[()], spreads if covariances else None)
