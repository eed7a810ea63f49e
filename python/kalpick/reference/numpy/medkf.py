"""The quadrature filter of Baziw and Weir-Jones (2002), with all traces in each array."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from kalpick.medkf import Estimate
from kalpick.noise import Noise
from kalpick.reference.noise import _Noises

__all__ = ["run"]


def run(
    x: ArrayLike,
    sampling_rate: float,
    frequency: float = 200.0,
    *,
    noise: Noise | tuple[float, float] | None = None,
    noise_window: tuple[float, float] | None = None,
    memory: float = 1.0,
    threads: int = 1,
) -> Estimate:
    """See `kalpick.medkf.run`. Only its default form, at one frequency, is here."""
    rows = np.asarray(x, dtype=np.float64).reshape(-1, np.shape(x)[-1])
    noises = _Noises(x, sampling_rate, noise, noise_window)
    fits = [[fit or (0.0, 0.0, 0.0) for fit in noises.of(row.tolist(), number)] for number, row in enumerate(rows)]
    variance, a, mean = np.transpose(fits)
    w, cycles = 2 * math.pi * frequency / sampling_rate, frequency / sampling_rate
    noise_drive = variance * (1 - a * a)
    drive = 2 * noise_drive / (1 - 2 * a * math.cos(w) + a * a) * (cycles / memory) ** 2
    starts = np.diff(variance > 0, axis=0, prepend=False)
    r, z, shift = (
        np.where(variance > 0, variance / 1000, 1.0),
        rows.T - mean,
        np.diff(mean, axis=0, prepend=0) * ~starts,
    )
    wave_added, noise_added = drive * (1 + starts / cycles), noise_drive + starts * a * a * variance
    x1, x2, x3, p11, p12, p13, p22, p23, p33 = np.zeros((9, len(rows)))
    wavelet, amplitude = np.empty((2, *z.shape))
    for k in range(len(z)):
        s, c = math.sin(w * k), math.cos(w * k)
        x3, p13, p23 = a[k] * (x3 - shift[k]), a[k] * p13, a[k] * p23
        p11, p22, p33 = p11 + wave_added[k], p22 + wave_added[k], a[k] * a[k] * p33 + noise_added[k]
        g1, g2, g3 = s * p11 + c * p12 + p13, s * p12 + c * p22 + p23, s * p13 + c * p23 + p33
        precision, e = 1 / (s * g1 + c * g2 + g3 + r[k]), z[k] - s * x1 - c * x2 - x3
        k1, k2, k3 = g1 * precision, g2 * precision, g3 * precision
        x1, x2, x3 = x1 + k1 * e, x2 + k2 * e, x3 + k3 * e
        p11, p12, p13 = p11 - k1 * g1, p12 - k1 * g2, p13 - k1 * g3
        p22, p23, p33 = p22 - k2 * g2, p23 - k2 * g3, p33 - k3 * g3
        wavelet[k], amplitude[k] = s * x1 + c * x2, np.hypot(x1, x2)
    return Estimate(wavelet.T.reshape(np.shape(x)), amplitude.T.reshape(np.shape(x)))
