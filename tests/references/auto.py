"""The kernels of the default picker and of the stream layer, for their tests. The decisions exist only in C++."""

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

Series = Sequence[float]
Table = list[list[float]]

CELL, BLOCK, BACKGROUND_CELLS, INPUT_ZERO = 16, 64, 64, 64
# From the middle out.
HALVING = (1, 150 / 256, 0, -25 / 256, 0, 3 / 256)
BAND_PASS = (0.387484, 0.139545, -0.222553, -0.218689, 0, 0.079779, 0.028176)
HIGH_PASS = (0.285506, -0.17666, 0, 0.047222, 0, -0.017623, 0, 0.004308)
# A series is followed by zeros, and this many of them come before it, so that no filter's output is cut off.
_LEAD = 512


def widened(x: Series) -> list[float]:
    """Missing and absurd samples become NaN."""
    return [value if value != -(2**31) and abs(value) <= 1e150 else math.nan for value in x]


def narrowed(x: Series, offset: float, drift: float, gain: float, limit: float) -> list[float]:
    return [max(min((value - offset - drift * k) * gain, limit), -limit) for k, value in enumerate(x)]


def step_sizes(x: Series) -> list[float]:
    """The sum and the largest of the absolute steps, and how many are zero at the least or the greatest sample."""
    sizes = [abs(b - a) for a, b in pairwise(x)]
    return [sum(sizes), max(sizes), sum(a == b and b in (min(x[1:]), max(x[1:])) for a, b in pairwise(x))]


def steps(x: Series) -> list[float]:
    return [0.0, *(b - a for a, b in pairwise(x))]


def filtered(d: Series, taps: Series) -> list[float]:
    """By a symmetric filter, with nothing moved in time."""
    whole, padded = [*taps[:0:-1], *taps], [0.0] * (len(taps) - 1) + list(d) + [0.0] * (len(taps) - 1)
    return [
        sum(tap * value for tap, value in zip(whole, padded[k : k + len(whole)], strict=True)) for k in range(len(d))
    ]


def halved(d: Series, times: int = 1) -> list[float]:
    """The steps at half the rate, so many times over."""
    padded = [0.0] * _LEAD + list(d) + [0.0] * _LEAD
    for _ in range(times):
        padded = filtered(padded, HALVING)[::2]
    return padded[_LEAD >> times :][: len(d) >> times]


def resolutions(d: Series) -> list[float]:
    """For each block: the smallest step since the multiple of 512 before the last, if any was zero, and otherwise 0."""
    found = []
    for end in range(BLOCK, len(d) + 1, BLOCK):
        sizes = [abs(value) for value in d[max((end - 1) // 512 - 1, 0) * 512 : end]]
        found.append(min(filter(None, sizes)) if 0 in sizes else 0.0)
    return found


def swing(x: Series) -> list[float]:
    return [min(x), max(x), sum(x) / len(x)]


def without_tone(d: Series, cycles: float, first: complex = 0) -> list[float]:
    """An oscillator z follows the tone: e[k] = d[k] - Re z[k], and z[k + 1] = (z[k] + g e[k]) exp(2 pi i f)."""
    z, rest = first, []
    for value in d:
        rest.append(value - z.real)
        z = (z + min(0.05, cycles) * rest[-1]) * cmath.exp(2j * math.pi * cycles)
    return rest


def integrated(d: Series, slope: float, pole: float) -> list[float]:
    """y[k] = d[k] - slope + pole y[k - 1]"""
    return list(accumulate((value - slope for value in d), lambda last, value: value + pole * last))


def moments(x: Series, about: float) -> list[float]:
    rest = [value - about for value in x]
    return [min(rest), max(rest), sum(rest), sum(value**2 for value in rest)]


def periodogram(x: Series, cycles: Series) -> list[float]:
    return [abs(sum(value * cmath.exp(2j * math.pi * f * k) for k, value in enumerate(x))) ** 2 for f in cycles]


def posterior(log_odds: Series, bell: Series, length: int) -> tuple[list[float], list[float]]:
    """Probabilities, followed by zeros, and those smoothed by a symmetric bell."""
    odds = [math.exp(value - max(log_odds)) for value in log_odds]
    shares = [value / sum(odds) for value in odds] + [0.0] * (length - len(odds))
    return shares, filtered(shares, bell[len(bell) // 2 :])


def _difference(x: Series, lag: int) -> list[float]:
    return [value - earlier for value, earlier in zip(x, [0.0] * lag + list(x), strict=False)]


def cell_energies(d: Series, late: Sequence[int]) -> Table:
    """Eight for each cell: of the first two bands in each half of it, and of the other four. Each band is read so many
    cells `late`. White noise of unit variance gives 1."""
    level, columns = [0.0] * _LEAD + list(d) + [0.0] * _LEAD, []
    for band, own_late in enumerate(late):
        halvings = max(band - 1, 0)
        level = filtered(level, HALVING)[::2] if halvings else level
        squares = [value**2 for value in filtered(level, BAND_PASS if band else HIGH_PASS)]
        # The slowest band's pairs of frames span two cells.
        frames = 8 if band < 2 else max(CELL >> halvings, 2)
        for half in range(2 if band < 2 else 1):
            firsts = ((_LEAD + (cell - own_late) * CELL + 8 * half) >> halvings for cell in range(len(d) // CELL))
            pooled = (squares[first - first % 2 :][:frames] for first in firsts)
            columns.append([sum(own) * 2 / frames * 2**halvings for own in pooled])
    return [list(row) for row in zip(*columns, strict=True)]


def features(energies: Table) -> tuple[Table, Table]:
    """From 16 energies a cell, with their floors. As the steps of a byte: how far the log of each lies above its mean
    in the last 64 cells; and for each block, those means less that of the middle bands."""
    logs, rises, shapes = [[math.log2(value) for value in row] for row in energies], [], []
    for cell, row in enumerate(logs):
        past = logs[max(cell + 1 - BACKGROUND_CELLS, 0) : cell + 1]
        means = [sum(column) / len(past) for column in zip(*past, strict=True)]
        rises.append([min(max(5 * (value - mean), -60), 120) for value, mean in zip(row, means, strict=True)])
        if (cell + 1) * CELL % BLOCK == 0:
            overall = sum(w * mean for w, mean in zip([0, 0, 0.5, 0.5, 1, 1, 0, 0] * 2, means, strict=True)) / 6
            shapes.append(
                [40 if k % 8 == 1 else min(max((one - overall) / 0.3, -60), 60) for k, one in enumerate(means)]
            )
    return rises, shapes


def network(
    layers: Sequence[Mapping[str, Any]], inputs: Mapping[str, list[list[int]]], output: str, saturates: bool = False
) -> Table:
    """Row r of a layer is relu(b + sum_k W_k source[stride r + offset + dilation k] + added[r]) + kept[r].

    Values are bytes in sixteenths, and weights are in sixty-fourths. An output has no relu, and is in 256ths.
    Without VNNI, a sum `saturates`.
    """

    @cache
    def rows_of(name: str) -> list[list[int]]:
        if name in inputs or not name:
            return inputs.get(name, [])
        layer = next(one for one in layers if one["name"] == name)
        rows = _sums(layer, rows_of(layer["source"]), INPUT_ZERO if layer["source"] in inputs else 0, saturates)
        if not layer["relu"]:
            return [[_saturated(y // 4) for y in row] for row in rows]
        added, kept = (rows_of(layer[key]) or [[0] * len(rows[0])] * len(rows) for key in ("added", "kept"))
        return [
            [min(max(y // 64 + a, 0) + k, 255) for y, a, k in zip(*own, strict=True)]
            for own in zip(rows, added, kept, strict=True)
        ]

    return [[value / 256 for value in row] for row in rows_of(output)]


def _saturated(value: int) -> int:
    return -32768 if value < -32768 else 32767 if value > 32767 else value


def _dot(bias: int, weights: Sequence[int], x: Sequence[int], zero: int, saturates: bool) -> int:
    """b + w . (x - zero). If it saturates, that is as two sums of 16 bits that take alternate pairs, two at once."""
    if not saturates:
        return bias + sum(w * (value - zero) for w, value in zip(weights, x, strict=True))
    result = 0
    for first, start in ((0, bias // 2), (2, bias - bias // 2)):
        pairs = range(first, len(x), 4)
        total = _saturated(start - zero * sum(weights[i] + weights[i + 1] for i in pairs) if zero else start)
        for i in pairs[::2]:
            total = _saturated(total + sum(weights[k] * x[k] for k in (i, i + 1, i + 4, i + 5)))
        result += total
    return result


def _sums(layer: Mapping[str, Any], source: list[list[int]], zero: int, saturates: bool) -> list[list[int]]:
    *weights, biases = layer["values"].tolist()
    columns, width, rows = list(zip(*weights, strict=True)), layer["channels"] // layer["split"], []
    half_a_step = 32 if layer["relu"] else 0
    for r in range(len(source) // layer["stride"]):
        places = (layer["stride"] * r + layer["offset"] + layer["dilation"] * k for k in range(layer["taps"]))
        x = [value for at in places for value in (source[at] if 0 <= at < len(source) else [zero] * len(source[0]))]
        y = [_dot(bias + half_a_step, own, x, zero, saturates) for bias, own in zip(biases, columns, strict=True)]
        rows += [y[first : first + width] for first in range(0, len(y), width)]
    return rows


def high_passed(d: Series) -> list[float]:
    """The samples of these steps after two poles at 0.952, with their first slope taken out."""
    return integrated(_difference(integrated(d, sum(d[:32]) / 32, 0.952), 1), 0, 0.952)


def whitened(x: Series, noise: int) -> list[float]:
    """By Burg's prediction-error filter of order 4, fitted to the first `noise` samples."""
    forward, backward = list(x), list(x)
    for _ in range(4):
        pairs = list(zip(forward, [0.0, *backward], strict=False))
        reflection = -2 * sum(f * b for f, b in pairs[:noise]) / sum(f * f + b * b for f, b in pairs[:noise])
        forward, backward = [f + reflection * b for f, b in pairs], [b + reflection * f for f, b in pairs]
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


def onset_series(own: Table, others: Table, noise: int, first: int) -> Table:
    """What the timer sees from frame `first` on, given the steps of the one or two components that it times, and of
    the others. kernels/onset.hpp lists the series."""

    def power(x: Series) -> float:
        return sum(value**2 for value in x[:noise]) / noise

    def energy(traces: Table) -> list[float]:
        powers = [power(x) for x in traces]
        frames = list(zip(*traces, strict=True))[first:]
        return [sum(v**2 / p for v, p in zip(frame, powers, strict=True)) / len(traces) for frame in frames]

    def along(traces: Table) -> list[float]:
        weights = math.cos(angle), math.sin(angle)
        size = math.sqrt(sum(w**2 * power(x) for w, x in zip(weights, traces, strict=False)))
        frames = list(zip(*traces, strict=True))[first:]
        return [sum(w * value for w, value in zip(weights, frame, strict=False)) / size for frame in frames]

    plain, angle = [high_passed(d) for d in own], 0.0
    if len(own) == 2:
        moving = list(zip(*plain, strict=True))[first + 104 :]
        angle = math.atan2(2 * sum(n * e for n, e in moving), sum(n * n - e * e for n, e in moving)) / 2
    white, other = [whitened(x, noise) for x in plain], [whitened(high_passed(d), noise) for d in others]
    traces, energies = [along(plain), along(white)], [energy(plain), energy(white), energy(other or white)]
    peak = max(traces[0], key=abs)
    signed = [[math.copysign(math.log2(1 + abs(value)) / 3, value * peak) for value in x] for x in traces]
    logs = [[math.log2(1 + value) / 6 for value in x] for x in energies]
    series = [[2 * value / peak for value in traces[0]], *signed, *logs, *map(change_points, energies[:2])]
    return [list(row) for row in zip(*series, strict=True)]
