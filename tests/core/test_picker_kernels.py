"""Each kernel of the default picker and of the stream layer, on each instruction set, against its plain reference."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalpick import _core, synthetic
from kalpick.reference import _auto

stages = _core.stages
X = np.rint(
    40 * synthetic.three_component(100.0, duration=20.48, p=9, s=11.5, frequency=12, time_constant=0.02).samples * 10
)
STEPS = [_auto.steps(row.tolist()) for row in X]


@pytest.mark.parametrize("stride", [1, 3, -2])
@pytest.mark.parametrize(
    ("dtype", "odd"),
    [("i2", [-(2**15)]), ("i4", [-(2**31), 2**31 - 1]), ("f4", [np.inf, np.nan]), ("f8", [1e200, -np.inf, -(2**31)])],
)
def test_conversions(instruction_set, dtype, odd, stride):
    x = np.tile(np.array([*odd, *X[0, :18]], dtype=dtype), 7)[::stride]
    assert_array_equal(stages.widen(x[None]), _auto.widened(x.tolist()))
    arguments = X[0, :101:stride].tolist(), 30.0, 0.01, 0.05, 1.5
    assert_allclose(stages.narrow(*arguments), _auto.narrowed(*arguments), rtol=1e-6)


def test_step_sizes(instruction_set):
    x = np.rint(X[0, :65] / 30).tolist()
    assert stages.steps(x) == _auto.step_sizes(x) and 0 < stages.steps(x)[2] < 64


def test_octaves(instruction_set):
    finest, next = stages.octave(X, 0), stages.octave(X, 1)
    assert_array_equal(finest["steps"].T[:3], STEPS)
    assert_allclose(next["steps"].T[:3], [_auto.halved(d) for d in STEPS], atol=1e-3)
    for octave, frames in ((finest, 8), (next, 16)):
        rows = np.reshape(STEPS, (3, -1, frames))
        assert_allclose(octave["swings"].T[:3], np.transpose([list(map(_auto.swing, own)) for own in rows], (0, 2, 1)))
        assert_array_equal(octave["grains"].T[:3], np.where(rows == 0, np.inf, np.abs(rows)).min(axis=2))
    assert_array_equal(finest["grains"][:, 3], np.mean(np.reshape(STEPS, (3, -1, 8)) == 0, axis=2).max(axis=0))


@pytest.mark.parametrize("cycles", [0.021, 0.11, 0.37])
def test_a_tone_is_found_and_followed(instruction_set, cycles):
    x = np.random.default_rng(1).normal(0, 40, (3, 2040)) + 4000 * np.sin(2 * np.pi * cycles * np.arange(2040) + 1)
    cleaned = stages.octave(x, 0)["steps"][1500:, 0]
    wanted = _auto.without_tone(_auto.steps(x[0].tolist()), cycles)[1500:]
    assert np.std(cleaned - wanted) < 0.1 * np.std(wanted) < 10


@cache
def reference_rises():
    z, north, east = (np.array(_auto.rises(d, 1.0)) for d in STEPS)
    return np.hstack([z, np.maximum(north, east), np.minimum(north, east)])


def test_features(instruction_set):
    # The first steps of one count are seen within the first rows, and those rows have left the backgrounds by 160.
    assert_allclose(stages.features(X)[0][160:, :24], reference_rises()[160:], atol=5e-3)


@cache
def reference_probabilities(output, *features):
    rises, shape = (np.pad(one, ((0, 9 * len(one) // 32), (0, 0))) / 20 for one in features)
    log_odds = _auto.network(stages.layers(False), {"rises": rises.tolist(), "shape": shape.tolist()}, output)
    return 1 / (1 + np.exp(-np.reshape(log_odds, (-1, 2))[:256]))


@pytest.mark.parametrize("output", ["phases", "prompt_phases"])
def test_the_detector(instruction_set, output):
    steps = (tuple(map(tuple, np.rint(20 * one).tolist())) for one in stages.features(X))
    found, wanted = stages.probabilities(X, 0, output != "phases"), reference_probabilities(output, *steps)
    awake = found > 0
    assert_allclose(found[awake], wanted[awake], atol=1e-6)
    assert wanted[~awake].max(initial=0) < 0.05 and np.abs(8 * wanted.argmax(axis=0) - [900, 1150]).max() <= 16


@cache
def reference_window():
    return np.array(_auto.onset_series(STEPS[0][900 - 288 : 900 + 80], 288 - 56, 288 - 112))


def test_the_timers_window(instruction_set):
    (window,), _ = stages.onset_windows(X * [[1], [np.nan], [np.nan]], 0, [900], [False])
    assert_allclose(window[:, :8], reference_window(), atol=5e-3)


@cache
def reference_timer(is_wild):
    window = (
        np.random.default_rng(0).normal(0, 4, (192, 10)) if is_wild else np.pad(reference_window(), ((0, 0), (0, 2)))
    )
    window = window.astype(np.float32)
    return window, _auto.network(stages.layers(True), {"window": window.reshape(96, 20).tolist()}, "onset")


@pytest.mark.parametrize("is_wild", [False, True], ids=["an onset", "values that saturate"])
def test_the_timer(instruction_set, is_wild):
    window, wanted = reference_timer(is_wild)
    assert_array_equal(stages.timer_output(window)[:, :8], wanted)
