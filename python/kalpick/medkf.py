"""The microseismic event detection Kalman filter of Baziw and Weir-Jones (2002), in double precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalpick import _arrays, _core
from kalpick._arrays import Floats
from kalpick.noise import Noise, _for_each_trace
from kalpick.records import SettingError

__all__ = ["Estimate", "run"]


class Estimate(NamedTuple):
    """Each has the input's shape; with a pair of frequencies, a first axis of two is put before it."""

    wavelet: Floats
    amplitude: Floats
    variance: Floats | None = None
    """The error variance of the amplitude, if asked for."""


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
    """Follow a sinusoid of wandering amplitude through Gauss-Markov noise.

    Parameters
    ----------
    frequency
        Hz; within a third of the true one will do. A pair, for P and S, runs two filters side by side.
    joint
        With a pair, run one five-state filter instead, which trims their cross-talk.
    noise, noise_window
        The noise, or the seconds from and to which to fit it. By default it is fitted as data comes, and the first 200
        samples give zeros.
    as_printed
        The paper's form, which sees one phase only, in place of the quadrature form.
    memory
        Of the amplitude, in periods. It sets `process_variance` from the noise's power at the frequency.
    process_variance, initial_variance, measurement_variance
        Q, P0 and R, in the input's units squared. The paper has 0.3, 80 and a thousandth of the noise's variance.
    variance
        Also give the amplitude's error variance.

    Examples
    --------
    >>> from kalpick import medkf, synthetic
    >>> trace = synthetic.three_component(1000.0, p=0.8, s=1.1, frequency=50, snr=20).samples[0]
    >>> amplitude = medkf.run(trace, 1000.0, frequency=50).amplitude
    >>> round(int(amplitude.argmax()) / 1000, 1)
    0.8
    """
    samples, rate = _arrays.finite_floats(x), _arrays.positive("sampling_rate", sampling_rate)
    is_pair = np.ndim(frequency) > 0
    hertz = _arrays.pair("frequency", frequency) if is_pair else (_arrays.number("frequency", frequency),)
    if joint and not is_pair:
        raise SettingError("The joint filter needs a pair of frequencies, for P and S.")
    noises = _for_each_trace(samples, rate, noise, noise_window)
    tuning = (
        _arrays.number("memory", memory),
        _arrays.optional_number("process_variance", process_variance),
        _arrays.optional_number("initial_variance", initial_variance),
        _arrays.optional_number("measurement_variance", measurement_variance),
    )
    rows, workers = _arrays.as_rows(samples), _arrays.thread_count(threads)
    runs = [
        _core.filters.medkf(rows, (rate, *waves, *tuning), as_printed, noises, variance, workers)
        for waves in ([hertz] if joint else [(one, math.nan) for one in hertz])
    ]
    shape = (2, *samples.shape) if is_pair else samples.shape
    fields = runs[0] if len(runs) == 1 else [np.concatenate(parts) for parts in zip(*runs, strict=True)]
    return Estimate(*(field.reshape(shape) for field in fields[: 3 if variance else 2]))
