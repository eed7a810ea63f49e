"""The kernels of the default picker and of the stream layer, for their tests. The decisions exist only in C++."""

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

Series = Sequence[float]
Table = list[list[float]]

CENTRES = [0.36 * 2 ** (-0.85 * band) for band in range(8)]
ROW, BLOCK_ROWS, BACKGROUND_ROWS = 8, 8, 128


def widened(x: Series) -> list[float]:
    """Missing and absurd samples become NaN."""
    return [value if value != -(2**31) and abs(value) <= 1e150 else math.nan for value in x]


def narrowed(x: Series, offset: float, drift: float, gain: float, limit: float) -> list[float]:
    return [max(min((value - offset - drift * k) * gain, limit), -limit) for k, value in enumerate(x)]


def step_sizes(x: Series) -> list[float]:
    """The sum and the largest of the absolute steps, and how many are zero."""
    sizes = [abs(b - a) for a, b in pairwise(x)]
    return [sum(sizes), max(sizes), sizes.count(0)]


def steps(x: Series) -> list[float]:
    return [0.0, *(b - a for a, b in pairwise(x))]


def halved(d: Series) -> list[float]:
    """The steps of every second sample after the low-pass (1 4 6 4 1) / 16."""
    padded = [0.0] * 3 + list(d) + [0.0] * 3
    return [
        sum(tap * padded[k + i] for i, tap in enumerate((1, 5, 10, 10, 5, 1))) / 16 for k in range(0, len(d) - 1, 2)
    ]


def swing(row: Series) -> list[float]:
    """The last, least, greatest and mean level of a row of steps."""
    levels = list(accumulate(row))
    return [levels[-1], min(levels), max(levels), sum(levels) / len(levels)]


def without_tone(d: Series, cycles: float, first: complex = 0) -> list[float]:
    """An oscillator z follows the tone: e[k] = d[k] - Re z[k], and z[k + 1] = (z[k] + g e[k]) exp(2 pi i f)."""
    z, rest = first, []
    for value in d:
        rest.append(value - z.real)
        z = (z + min(0.05, cycles) * rest[-1]) * cmath.exp(2j * math.pi * cycles)
    return rest


def _recursion(x: Series, first: float, second: float) -> list[float]:
    """y[k] = x[k] + first y[k - 1] + second y[k - 2]"""
    y = [0.0, 0.0]
    for value in x:
        y.append(value + first * y[-1] + second * y[-2])
    return y[2:]


def _difference(x: Series, lag: int) -> list[float]:
    return [value - earlier for value, earlier in zip(x, [0.0] * lag + list(x), strict=False)]


def band_energies(d: Series, band: int) -> list[float]:
    """For each row: after a Butterworth high-pass, and twice (1 - z^-2) / (1 + a - 2 cos(w) z^-1 + (1 - a) z^-2)."""
    k = math.tan(math.pi * 0.007)
    scale = 1 + math.sqrt(2) * k + k * k
    y = _recursion(_difference(d, 1), 2 * (1 - k * k) / scale, -(1 - math.sqrt(2) * k + k * k) / scale)
    w = 2 * math.pi * CENTRES[band]
    a = math.tan(min(w, 1.6) / 2)
    for _ in range(2):
        y = [
            a / (1 + a) * value for value in _recursion(_difference(y, 2), 2 * math.cos(w) / (1 + a), (a - 1) / (1 + a))
        ]
    energies = []
    for first in range(0, len(y) - ROW + 1, ROW):
        energy = sum(value**2 for value in y[first : first + ROW]) / ROW
        if band >= 4:
            # The change over the row is the wave in quadrature.
            change = y[first + ROW - 1] - (y[first - 1] if first else 0)
            energy = (energy + (change / (2 * math.sin(w * ROW / 2))) ** 2) / 2
        energies.append(energy * 2 * (1 + a) / a)
    return energies


def rises(d: Series, quantum: float) -> Table:
    """For each row and band: a quarter of how far log2 of the energy lies above its mean in the last 128 rows."""
    columns = []
    for band in range(len(CENTRES)):
        logs = [math.log2(energy + quantum**2 / 6) for energy in band_energies(d, band)]
        pasts = (logs[max(row + 1 - BACKGROUND_ROWS, 0) : row + 1] for row in range(len(logs)))
        columns.append([min(max((past[-1] - sum(past) / len(past)) / 4, -3), 6) for past in pasts])
    return [list(row) for row in zip(*columns, strict=True)]


def network(layers: Sequence[Mapping[str, Any]], inputs: Mapping[str, Table], output: str) -> Table:
    """Row r of a layer is relu(b + sum_k W_k source[stride r + offset + dilation k] + added[r]) + kept[r].

    Values are bytes in sixteenths, and weights are in sixty-fourths. An output has no relu, and is not rounded.
    """

    @cache
    def rows_of(name: str) -> list[list[int]]:
        if name in inputs:
            gain = next(one["gain"] for one in layers if one["source"] == name)
            return [[min(max(round(gain * value), -64), 191) + 64 for value in row] for row in inputs[name]]
        if not name:
            return []
        layer = next(one for one in layers if one["name"] == name)
        rows = _sums(layer, rows_of(layer["source"]), 64 if layer["source"] in inputs else 0)
        if not layer["relu"]:
            return rows
        added, kept = (rows_of(layer[key]) or [[0] * len(rows[0])] * len(rows) for key in ("added", "kept"))
        return [
            [min(max((y + 32) // 64 + a, 0) + k, 255) for y, a, k in zip(*own, strict=True)]
            for own in zip(rows, added, kept, strict=True)
        ]

    return [[value / (16 * 64) for value in row] for row in rows_of(output)]


def _saturated(value: int) -> int:
    return -32768 if value < -32768 else 32767 if value > 32767 else value


def _dot(bias: int, weights: Sequence[int], x: Sequence[int], zero: int) -> int:
    """b + w . (x - zero), as two sums of 16 bits that take the pairs of terms in turn."""
    result = 0
    for first, start in ((0, bias // 2), (2, bias - bias // 2)):
        pairs = range(first, len(x), 4)
        total = _saturated(start - zero * sum(weights[i] + weights[i + 1] for i in pairs) if zero else start)
        for i in pairs:
            total = _saturated(total + _saturated(weights[i] * x[i] + weights[i + 1] * x[i + 1]))
        result += total
    return result


def _sums(layer: Mapping[str, Any], source: list[list[int]], zero: int) -> list[list[int]]:
    *weights, biases = layer["values"].tolist()
    columns, width, rows = list(zip(*weights, strict=True)), layer["channels"] // layer["split"], []
    for r in range(len(source) // layer["stride"]):
        places = (layer["stride"] * r + layer["offset"] + layer["dilation"] * k for k in range(layer["taps"]))
        x = [value for at in places for value in (source[at] if 0 <= at < len(source) else [zero] * len(source[0]))]
        y = [_dot(bias, column, x, zero) for bias, column in zip(biases, columns, strict=True)]
        rows += [y[first : first + width] for first in range(0, len(y), width)]
    return rows


def high_passed(d: Series, noise: int) -> list[float]:
    """The samples of these steps after two poles at 0.952, with their first slope taken out."""
    lead = d[: min(noise, 32)]
    once = _recursion([value - sum(lead) / len(lead) for value in d], 0.952, 0)
    return _recursion(_difference(once, 1), 0.952, 0)


def whitened(x: Series, noise: int) -> list[float]:
    """By Burg's prediction-error filter of order 4, fitted to the first `noise` samples."""
    forward, backward = list(x), list(x)
    for order in range(1, 5):
        pairs = [(forward[k], backward[k - order]) for k in range(order, noise - (noise - order) % 2)]
        reflection = -2 * sum(f * b for f, b in pairs) / sum(f * f + b * b for f, b in pairs)
        for k in range(order, len(x)):
            f, b = forward[k], backward[k - order]
            forward[k], backward[k - order] = f + reflection * b, b + reflection * f
    return [0.0] * 4 + forward[4:]


def change_points(energies: Series) -> list[float]:
    """The log-likelihood ratio L of a rise in variance at each sample, as 1 - log2(1 + max L - L) / 8."""
    n, floor = len(energies), 1e-5 * max(energies)
    whole, ratios = sum(energies) / n + floor, [0.0] * n
    for k in range(4, n - 3):
        before, after = sum(energies[:k]) / k + floor, sum(energies[k:]) / (n - k) + floor
        if after > before:
            ratios[k] = max((n * math.log(whole) - k * math.log(before) - (n - k) * math.log(after)) / 2, 0)
    return [1 - math.log2(1 + max(ratios) - ratio) / 8 for ratio in ratios]


def onset_series(d: Series, noise: int, first: int) -> Table:
    """What the timer sees of one component from frame `first` on; kernels/onset.hpp lists the series."""
    filtered = high_passed(d, noise)
    x, white = (
        [value / math.sqrt(sum(one**2 for one in own[:noise]) / noise) for value in own[first:]]
        for own in (filtered, whitened(filtered, noise))
    )
    peak = max(x, key=abs)
    signed = [[math.copysign(math.log2(1 + abs(value)) / 3, value * peak) for value in own] for own in (x, white)]
    energies = [[value**2 for value in own] for own in (x, white)]
    logs = [[math.log2(1 + value) / 6 for value in own] for own in energies]
    series = [[2 * value / peak for value in x], *signed, *logs, logs[1], *map(change_points, energies)]
    return [list(row) for row in zip(*series, strict=True)]
