"""The kernels of the default picker and of the front end, for their tests. The decisions exist only in C++."""

import math
from collections.abc import Sequence
from itertools import pairwise

CENTRES = [0.36 * 2 ** (-0.85 * band) for band in range(8)]
WEIGHTS = [math.sqrt(centre) / sum(map(math.sqrt, CENTRES)) for centre in CENTRES]
FLOOR = 1e-12


def resonate(x: Sequence[float], centre: float) -> list[float]:
    """H(z) = a (1 - z^-2) / ((1 + a) - 2 cos(w) z^-1 + (1 - a) z^-2)"""
    w = 2 * math.pi * centre
    a = math.tan(min(w, 1.6) / 2)
    padded, y = [0.0, 0.0, *x], [0.0, 0.0]
    for k in range(len(x)):
        y.append((a * (padded[k + 2] - padded[k]) + 2 * math.cos(w) * y[-1] - (1 - a) * y[-2]) / (1 + a))
    return y[2:]


def band_energies(z: Sequence[float], n: Sequence[float], e: Sequence[float]) -> list[list[float]]:
    """For every four frames: the energy in each band of the vertical, and then of the horizontals' mean."""

    def rows(x: Sequence[float], centre: float) -> list[float]:
        y = resonate(resonate(x, centre), centre)
        return [sum(value**2 for value in y[first : first + 4]) for first in range(0, len(y) - 3, 4)]

    lanes = [rows(z, centre) for centre in CENTRES]
    lanes += [[(a + b) / 2 for a, b in zip(rows(n, centre), rows(e, centre), strict=True)] for centre in CENTRES]
    return [list(row) for row in zip(*lanes, strict=True)]


def log_energy(rows: Sequence[Sequence[float]]) -> list[float]:
    return [math.log(sum(lane) / (4 * len(rows)) + FLOOR) for lane in zip(*rows, strict=True)]


def rises(rows: Sequence[Sequence[float]]) -> list[list[float]]:
    """Every eighth frame from 128: the vertical's and the horizontals' rise of 32 frames over the 128 before."""
    found = []
    for row in range(32, len(rows) - 7, 2):
        after, before = log_energy(rows[row : row + 8]), log_energy(rows[row - 32 : row])
        recent = log_energy(rows[row - 16 : row])
        before = [min(long, short + math.log(1.25)) for long, short in zip(before, recent, strict=True)]
        found.append(weighed([max(a - b, 0) for a, b in zip(after, before, strict=True)]))
    return found


def halved(x: Sequence[float]) -> list[float]:
    p = [x[0], x[0], *x]
    return [(p[k] + 4 * p[k + 1] + 6 * p[k + 2] + 4 * p[k + 3] + p[k + 4]) / 16 for k in range(0, len(x) - 2, 2)]


def split(energies: Sequence[float], floor_share: float) -> list[float]:
    """The log-likelihood ratio of a rise in variance at each sample."""
    n, floor = len(energies), floor_share * max(energies) + FLOOR
    whole, ratios = sum(energies) / n + floor, [0.0] * n
    for k in range(1, n - 3):
        before, after = sum(energies[:k]) / k + floor, sum(energies[k:]) / (n - k) + floor
        if after > before:
            ratios[k] = (n * math.log(whole) - k * math.log(before) - (n - k) * math.log(after)) / 2
    return ratios


def steps(x: Sequence[float]) -> tuple[float, float]:
    """The sum and the largest of the absolute steps."""
    sizes = [abs(b - a) for a, b in pairwise(x)]
    return sum(sizes), max(sizes)


def weighed(row: Sequence[float]) -> list[float]:
    """The weighted sum over the vertical's bands, and over the horizontals'."""
    return [sum(weight * value for weight, value in zip(WEIGHTS, half, strict=True)) for half in (row[:8], row[8:])]


def rise_at(rows: Sequence[Sequence[float]], first: int, middle: int, end: int) -> list[float]:
    """From the rows before `middle` to those after, in the bands that rise."""
    before, after = log_energy(rows[first:middle]), log_energy(rows[middle:end])
    return weighed([max(a - b, 0) for a, b in zip(after, before, strict=True)])


def widened(x: Sequence[float]) -> list[float]:
    """Missing and absurd samples become NaN."""
    return [value if value != -(2**31) and abs(value) <= 1e150 else math.nan for value in x]


def narrowed(x: Sequence[float], offset: float, drift: float, gain: float, limit: float) -> list[float]:
    return [max(min((value - offset - drift * k) * gain, limit), -limit) for k, value in enumerate(x)]
