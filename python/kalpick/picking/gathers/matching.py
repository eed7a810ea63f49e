"""Measures an arrival on each trace, by correlation with the stack of its neighbours (Han, Wong and Bancroft)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kalpick._arrays import Floats
from kalpick.picking.gathers.tracks import smoothed

# In periods from the expected onset: the noise and the last of it, the waveform that is compared, and the window's end.
_NOISE, _RECENT, _NOISE_END, _FIRST, _LAST, _END = -16.0, -3.5, -0.7, -0.3, 1.7, 4.0
# How many periods a trace may be moved. With three components the sign is free, so half a cycle must stay out of reach.
_REACH = {1: 0.4, 3: 0.22}
# The match that shows an arrival, in standard deviations of the trace's own noise.
LEAST_STRENGTH = {1: 4.0, 3: 4.8}
_NEIGHBOURS = 5
_PASSES = 3


class Match(NamedTuple):
    time: Floats
    """The same point of the waveform on each trace, near its onset."""
    strength: Floats
    likeness: Floats
    """The correlation coefficient."""


def windows(samples: Floats, firsts: np.ndarray, length: int) -> Floats:
    """From (traces, components, n), so many samples of each trace from its own first; NaN beyond its ends."""
    places = firsts[:, None] + np.arange(length)
    taken = np.take_along_axis(samples, places.clip(0, samples.shape[-1] - 1)[:, None], axis=-1).astype(np.float64)
    return np.where(((places >= 0) & (places < samples.shape[-1]))[:, None], taken, np.nan)


def _filtered(raw: Floats, period: float) -> Floats:
    """Causally, round the period. What is missing stays so."""
    from scipy.signal import butter, lfilter, sosfilt

    steps = np.nan_to_num(np.diff(raw, axis=-1, prepend=np.nan))
    passed = lfilter([1], [1, -np.exp(-2 * np.pi / (5 * period))], steps)
    sections = butter(2, min(5 / period, 0.95), output="sos")
    passed = sosfilt(np.vstack([sections, butter(1, min(0.4 / period, 0.5), "highpass", output="sos")]), passed)
    return np.where(np.isnan(raw), np.nan, passed)


def _power(x: Floats) -> Floats:
    return np.asarray(np.nansum(x**2, axis=-1) / np.maximum(np.sum(~np.isnan(x), axis=-1), 1))


def _templates(waves: Floats, trust: Floats) -> Floats:
    """For each trace, the waveform that its neighbours share, with a length of one."""
    sizes = np.linalg.norm(waves, axis=(1, 2), keepdims=True)
    padded = np.pad(waves * trust[:, None, None] / np.maximum(sizes, 1e-30), ((_NEIGHBOURS, _NEIGHBOURS), (0, 0), (0, 0)))
    near = np.concatenate([padded[at : at + len(waves)] for at in range(2 * _NEIGHBOURS + 1) if at != _NEIGHBOURS], axis=1)
    if waves.shape[1] == 1:
        template = near.sum(axis=1)
    else:
        # Sensors may be turned any way, so the stack is their first principal component, by power iteration.
        template = near[np.arange(len(near)), np.linalg.norm(near, axis=2).argmax(axis=1)]
        for _ in range(4):
            template = np.einsum("nk,nkw->nw", np.einsum("nkw,nw->nk", near, template), near)
    return np.asarray(template / np.maximum(np.linalg.norm(template, axis=1, keepdims=True), 1e-30))


def match(samples: Floats, places: Floats, expected: Floats, trust: Floats, period: float, reach: int) -> Match:
    """`trust` is how far each trace is known to show the arrival. `reach` is that of the move-out's smoothing."""

    def at(periods: float) -> int:
        return round((periods - _NOISE) * period)

    origins = np.rint(expected).astype(np.intp) - at(0)
    x = _filtered(windows(samples, origins, at(_END)), period)
    noise = np.maximum(_power(x[..., : at(_NOISE_END)]), _power(x[..., at(_RECENT) : at(_NOISE_END)]))
    x = np.nan_to_num(x / np.sqrt(np.where(noise > 0, noise, np.inf))[..., None])
    width, components = at(_LAST) - at(_FIRST), samples.shape[1]
    lags = np.arange(-max(round(_REACH[components] * period), 1), max(round(_REACH[components] * period), 1) + 1)
    rows, views = np.arange(len(x)), sliding_window_view(x, width, axis=-1)
    shift = centre = np.zeros(len(x), np.intp)
    for _ in range(_PASSES):
        template = _templates(views[rows, :, at(_FIRST) + shift], trust)
        stretch = windows(x, at(_FIRST) + centre + lags[0], width + len(lags) - 1)
        products = np.einsum("nclw,nw->ncl", sliding_window_view(stretch, width, axis=-1), template)
        fits = products[:, 0] if components == 1 else np.linalg.norm(products, axis=1)
        best = fits.argmax(axis=1)
        shift = centre + lags[best]
        on_noise = np.einsum("nclw,nw->ncl", views[:, :, : max(at(_NOISE_END) - width, 1) : max(width // 4, 1)], template)
        scale = np.mean(on_noise**2, axis=(1, 2)) / np.maximum(np.mean(x[..., : at(_NOISE_END)] ** 2, axis=(1, 2)), 1e-30)
        # A template can match noise no better than if that were its own narrow band, nor worse than if it were white.
        strength = fits[rows, best] / np.sqrt(np.clip(np.median(scale), 1, width / 2))
        likeness = fits[rows, best] / np.maximum(np.linalg.norm(views[rows, :, at(_FIRST) + shift], axis=(1, 2)), 1e-30)
        is_inside = (best > 0) & (best < len(lags) - 1)
        trust = np.maximum(trust, likeness * is_inside * (strength > LEAST_STRENGTH[components]))
        aligned = (origins + at(0) + shift).astype(np.float64)
        trend = smoothed(places, aligned, trust * (0.1 + likeness.clip(0) ** 2), reach, period / 8)
        centre = np.rint(trend - origins - at(0)).clip(-period, period).astype(np.intp)
    return Match(aligned, strength, np.where(is_inside, likeness, 0))
