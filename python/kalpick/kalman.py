"""A Kalman filter and smoother for any number of states, in double precision."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalpick import _arrays, _core
from kalpick._arrays import Floats
from kalpick.records import SettingError

__all__ = ["Estimate", "StateSpace", "filter", "smooth"]


@dataclass(frozen=True)
class StateSpace:
    """``x[k+1] = F x[k] + B u[k] + w[k]`` and ``z[k] = H x[k] + v[k]``. What is left out is zero."""

    transition: ArrayLike
    """F, of shape (states, states)."""
    observation: ArrayLike
    """H, of shape (states,)."""
    process_covariance: ArrayLike | None = None
    """Q, of w."""
    measurement_variance: float = 1.0
    """R, of v."""
    control: ArrayLike | None = None
    """B."""
    initial_state: ArrayLike | None = None
    """What is expected at the first sample, before it is measured."""
    initial_covariance: ArrayLike | None = None

    def _arrays(self) -> dict[str, Any]:
        n = np.size(self.observation)
        shapes = {"observation": (n,), "control": (n,), "initial_state": (n,)}
        arrays: dict[str, Any] = {}
        for name in ("transition", "process_covariance", "initial_covariance", *shapes):
            shape, value = shapes.get(name, (n, n)), getattr(self, name)
            array = np.zeros(shape) if value is None else _arrays.finite_floats(np.atleast_1d(value), name)
            if array.size != np.prod(shape) or n == 0:
                raise SettingError(f"{name} must have the shape {shape}, for {n} states, not {array.shape}.")
            arrays[name] = array = array.reshape(shape)
            if name.endswith("covariance") and not _is_covariance(array):
                raise SettingError(f"{name} must be symmetric, with no negative variance in any direction.")
        if not 0 <= _arrays.number("measurement_variance", self.measurement_variance) < np.inf:
            raise SettingError(f"measurement_variance ({self.measurement_variance}) must be finite and not negative.")
        return arrays

    def _for_core(self) -> _core.kalman.StateSpace:
        flat = {name: array.ravel().tolist() for name, array in self._arrays().items()}
        return _core.kalman.StateSpace(measurement_variance=self.measurement_variance, **flat)


class Estimate(NamedTuple):
    signal: Floats
    """H x, in the input's shape."""
    states: Floats
    """Of shape (..., states, samples)."""
    log_likelihood: Any
    """One for each trace."""
    covariances: Floats | None = None
    """Of shape (..., states, states, samples), if asked for."""


def filter(
    x: ArrayLike, model: StateSpace, *, inputs: ArrayLike | None = None, covariances: bool = False, threads: int = 1
) -> Estimate:
    """Estimate each state from the samples up to its own. `inputs` is the known u; a NaN sample is missing.

    Examples
    --------
    The running mean of a constant, as a filter of one state:

    >>> from kalpick import kalman
    >>> constant = kalman.StateSpace(transition=[[1]], observation=[1], initial_covariance=[[1e6]])
    >>> kalman.filter([2.0, 4.0, 6.0], constant).signal.round(3).tolist()
    [2.0, 3.0, 4.0]
    """
    return _estimate(x, model, False, inputs, covariances, threads)


def smooth(
    x: ArrayLike, model: StateSpace, *, inputs: ArrayLike | None = None, covariances: bool = False, threads: int = 1
) -> Estimate:
    """As `filter`, but from the whole trace.

    Examples
    --------
    >>> from kalpick import kalman
    >>> constant = kalman.StateSpace(transition=[[1]], observation=[1], initial_covariance=[[1e6]])
    >>> kalman.smooth([2.0, 4.0, 6.0], constant).signal.round(3).tolist()
    [4.0, 4.0, 4.0]
    """
    return _estimate(x, model, True, inputs, covariances, threads)


def _is_covariance(matrix: Floats) -> bool:
    slack = 1e-9 * np.abs(matrix).max()
    return bool(np.abs(matrix - matrix.T).max() <= slack and np.linalg.eigvalsh(matrix).min() >= -slack)


def _estimate(
    x: ArrayLike, model: StateSpace, smooth: bool, inputs: ArrayLike | None, covariances: bool, threads: int
) -> Estimate:
    samples = np.ascontiguousarray(_arrays.real_array(x), dtype=np.float64)
    core_model, n = model._for_core(), np.size(model.observation)
    _arrays.require_memory("the states", 8.0 * samples.size * (n * n if smooth or covariances else n), "Pass less.")
    known = None if inputs is None else _arrays.finite_floats(inputs, "inputs")
    if known is not None and known.shape not in (samples.shape, samples.shape[-1:]):
        raise SettingError(f"inputs must have the shape of x, {samples.shape}, or of one trace, not {known.shape}.")
    *traces, length = samples.shape
    states = np.empty((*traces, n, length))
    spreads = np.empty((*traces, n, n, length)) if covariances else None

    def one(trace: tuple[int, ...]) -> float:
        return _core.kalman.estimate(
            core_model,
            samples[trace],
            smooth=smooth,
            inputs=known if known is None or known.ndim == 1 else known[trace],
            states=states[trace],
            covariances=None if spreads is None else spreads[trace],
        )

    with ThreadPoolExecutor(_arrays.thread_count(threads)) as pool:
        likelihoods = np.reshape(list(pool.map(one, np.ndindex(*traces))), traces)
    if not np.isfinite(states).all():
        raise SettingError("The model is unstable, and its states overflowed. Check transition's eigenvalues.")
    return Estimate(np.ravel(model.observation) @ states, states, likelihoods[()], spreads)
