"""The bank under Numba, plain and tuned."""

import math

import numba
import numpy as np


@numba.njit
def plain_bank(z, turns, a2, q2, a3):
    """The plain-Python loop, on arrays and in double precision."""
    members = len(turns)
    x, p = np.zeros((members + 1, 3)), np.zeros((members + 1, 6))
    p[:, 0], p[:, 3], p[:, 5] = 1.0, q2 / (1 - a2 * a2), 1.0
    weights, moved, amplitude = np.zeros(members + 1), np.zeros(members + 1), np.zeros(len(z))
    weights[members] = 1.0
    for k in range(len(z)):
        for i in range(members + 1):
            x1, x2, x3 = x[i, 0] + x[i, 1], a2 * x[i, 1], a3 * x[i, 2]
            p11, p12, p13 = p[i, 0] + 2 * p[i, 1] + p[i, 3], a2 * (p[i, 1] + p[i, 3]), a3 * (p[i, 2] + p[i, 4])
            p22, p23, p33 = a2 * a2 * p[i, 3] + q2, a2 * a3 * p[i, 4], a3 * a3 * p[i, 5] + 1 - a3 * a3
            h = math.sin(turns[i] * k + 2.399963 * i) if i < members else 0.0
            g1, g2, g3 = h * p11 + p13, h * p12 + p23, h * p13 + p33
            e, s = z[k] - h * x1 - x3, h * g1 + g3 + 0.01
            k1, k2, k3 = g1 / s, g2 / s, g3 / s
            x[i, 0], x[i, 1], x[i, 2] = x1 + k1 * e, x2 + k2 * e, x3 + k3 * e
            p[i, 0], p[i, 1], p[i, 2] = p11 - k1 * g1, p12 - k1 * g2, p13 - k1 * g3
            p[i, 3], p[i, 4], p[i, 5] = p22 - k2 * g2, p23 - k2 * g3, p33 - k3 * g3
            if i < members:
                around = weights[max(i - 1, 0)] + weights[min(i + 1, members - 1)]
                prior = 0.87 * weights[i] + 0.05 * around + 0.01 * weights[members] / members
            else:
                prior = 0.99 * weights[i] + 0.03 * (1 - weights[i])
            moved[i] = prior * math.exp(-e * e / (2 * s)) / math.sqrt(s)
        total = moved.sum()
        for i in range(members + 1):
            weights[i] = moved[i] / total
            amplitude[k] += weights[i] * abs(x[i, 0])
    return amplitude


@numba.njit(fastmath=True, error_model="numpy", boundscheck=False)
def tuned_bank(z, turns, a2, q2, a3):
    """Single precision, short loops that vectorise, a carrier by rotation and a polynomial exponential."""
    f, members = np.float32, len(turns)
    n, one = members + 1, np.float32(1)
    a2, q2, a3, q3 = f(a2), f(q2), f(a3), f(1 - a3 * a3)
    x1, x2, x3, p12, p13, p23 = (
        np.zeros(n, f),
        np.zeros(n, f),
        np.zeros(n, f),
        np.zeros(n, f),
        np.zeros(n, f),
        np.zeros(n, f),
    )
    p11, p22, p33 = np.ones(n, f), np.full(n, q2 / (one - a2 * a2), f), np.ones(n, f)
    sine, cosine, turn_sine, turn_cosine = np.zeros(n, f), np.zeros(n, f), np.zeros(n, f), np.zeros(n, f)
    turn_sine[:members], turn_cosine[:members] = np.sin(turns), np.cos(turns)
    errors, precisions, likelihoods = np.zeros(n, f), np.zeros(n, f), np.zeros(n, f)
    weights, moved, amplitude = np.zeros(members + 2, f), np.zeros(members + 2, f), np.zeros(len(z))
    noise_weight, scale = one, one
    for k in range(len(z)):
        if k % 1024 == 0:
            phases = turns * k + 2.399963 * np.arange(members)
            sine[:members], cosine[:members] = np.sin(phases), np.cos(phases)
        sample = f(z[k])
        for i in range(n):
            cross = p12[i] + p22[i]
            c11, c12, c13 = p11[i] + p12[i] + cross, a2 * cross, a3 * (p13[i] + p23[i])
            c22, c23, c33 = a2 * a2 * p22[i] + q2, a2 * a3 * p23[i], a3 * a3 * p33[i] + q3
            h, y1, y3 = sine[i], x1[i] + x2[i], a3 * x3[i]
            g1, g2, g3 = h * c11 + c13, h * c12 + c23, h * c13 + c33
            e, precision = sample - h * y1 - y3, one / (h * g1 + g3 + f(0.01))
            k1, k2, k3 = g1 * precision, g2 * precision, g3 * precision
            x1[i], x2[i], x3[i] = y1 + k1 * e, a2 * x2[i] + k2 * e, y3 + k3 * e
            p11[i], p12[i], p13[i] = c11 - k1 * g1, c12 - k1 * g2, c13 - k1 * g3
            p22[i], p23[i], p33[i] = c22 - k2 * g2, c23 - k2 * g3, c33 - k3 * g3
            errors[i], precisions[i] = e, precision
        for i in range(n):
            sine[i], cosine[i] = (
                sine[i] * turn_cosine[i] + cosine[i] * turn_sine[i],
                cosine[i] * turn_cosine[i] - sine[i] * turn_sine[i],
            )
        for i in range(n):
            # exp(-u) as the 32nd power of a cubic.
            u = min(errors[i] * errors[i] * precisions[i] * f(1 / 64), f(1.2))
            small = one - u * (one - u * (f(0.5) - u * f(1 / 6)))
            for _ in range(5):
                small *= small
            likelihoods[i] = small * np.sqrt(precisions[i])
        weights[0], weights[members + 1] = weights[1], weights[members]
        stay, drift, from_noise = f(0.87) * scale, f(0.05) * scale, f(0.01) * noise_weight / f(members)
        total, size = f(0), f(0)
        for i in range(members):
            weight = likelihoods[i] * (stay * weights[i + 1] + drift * (weights[i] + weights[i + 2]) + from_noise)
            moved[i + 1] = weight
            total += weight
            size += weight * abs(x1[i])
        noise_weight = likelihoods[members] * (f(0.99) * noise_weight + f(0.03) * (one - noise_weight))
        scale = one / (total + noise_weight)
        weights, moved, noise_weight, amplitude[k] = moved, weights, noise_weight * scale, size * scale
    return amplitude
