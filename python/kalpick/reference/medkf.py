"""The filter of Baziw and Weir-Jones (2002). The states are two for each wave, and then the noise."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalpick.medkf import Estimate
from kalpick.noise import Noise
from kalpick.reference._traces import over_traces
from kalpick.reference.kalman import _predict, _update
from kalpick.reference.noise import _Noises

__all__ = ["run"]


def run(
    x: ArrayLike,
    sampling_rate: float,
    frequency: float | Sequence[float] = 200.0,
    *,
    joint: bool = False,
    noise: Noise | tuple[float, float] | None = None,
    noise_window: tuple[float, float] | None = None,
    as_printed: bool = False,
    memory: float = 1.0,
    process_variance: float | None = None,
    initial_variance: float | None = None,
    measurement_variance: float | None = None,
    variance: bool = False,
    threads: int = 1,
) -> Estimate:
    """See `kalpick.medkf.run`."""
    noises = _Noises(x, sampling_rate, noise, noise_window)

    def drive(cycles: float, var: float, a: float) -> float:
        power = var * (1 - a * a) / (1 - 2 * a * math.cos(2 * math.pi * cycles) + a * a)
        return 2 * power * (cycles / memory) ** 2 if process_variance is None else process_variance

    def follow(trace: list[float], number: int, waves: list[float]) -> Iterator[list[tuple[float, float, float]]]:
        n, last_fit = 2 * len(waves) + 1, None
        state, f, q, p = [0.0] * n, np.eye(n).tolist(), np.zeros((n, n)).tolist(), np.zeros((n, n)).tolist()
        for k, (z, fit) in enumerate(zip(trace, noises.of(trace, number), strict=True)):
            if fit is None:
                yield [(0.0, 0.0, 0.0)] * len(waves)
                continue
            var, a, mean = fit
            if last_fit is None:
                state[-1], p[-1][-1] = (z - mean, 0.0) if as_printed else (0.0, var)
                for i in range(n - 1):
                    cycles = waves[i // 2]
                    p[i][i] = drive(cycles, var, a) / cycles if initial_variance is None else initial_variance
            if fit is not last_fit:
                state[-1] += 0.0 if last_fit is None else last_fit[2] - mean
                f[-1][-1], q[-1][-1], last_fit = a, var * (1 - a * a), fit
                for i in range(n - 1):
                    q[i][i] = 0.0 if as_printed and i % 2 == 0 else drive(waves[i // 2], var, a)
            h = [1.0, 0.0] * len(waves) + [1.0]
            for wave, cycles in enumerate(waves):
                w = 2 * math.pi * cycles
                if as_printed:
                    f[2 * wave][2 * wave + 1] = w * math.cos(w * (k - 1))
                else:
                    h[2 * wave : 2 * wave + 2] = math.sin(w * k), math.cos(w * k)
            r = var / 1000 if measurement_variance is None else measurement_variance
            state, p, _, _ = _update(*_predict(state, p, f, q), h, r, z - mean)
            yield [
                (state[i], abs(state[i + 1]), p[i + 1][i + 1])
                if as_printed
                else (
                    h[i] * state[i] + h[i + 1] * state[i + 1],
                    math.hypot(*state[i : i + 2]),
                    p[i][i] + p[i + 1][i + 1],
                )
                for i in range(0, n - 1, 2)
            ]

    def one(trace: list[float], number: int) -> Any:
        waves = (np.atleast_1d(frequency) / sampling_rate).tolist()
        filters = [waves] if joint else [[wave] for wave in waves]
        return np.concatenate([list(follow(trace, number, each)) for each in filters], axis=1).T

    fields = [np.moveaxis(field, -2, 0) if np.ndim(frequency) else field[..., 0, :] for field in over_traces(x, one)]
    return Estimate(*fields[: 3 if variance else 2])
