"""Each kernel of the default picker and of the stream layer, on each instruction set, against its plain reference."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references import auto as _auto

from kalpick import _core, synthetic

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
    x = np.rint(X[0, :65] / 30).clip(-1, 1).tolist()
    assert stages.steps(x) == _auto.step_sizes(x) and 0 < stages.steps(x)[2] < 64


@pytest.mark.parametrize("octave", range(4))
def test_levels(instruction_set, octave):
    found = stages.level(X, octave)
    assert_allclose(found["steps"], [_auto.halved(d, octave) for d in STEPS], atol=1e-2)
    if octave >= 2:
        wanted = [[_auto.swing(cell.tolist()) for cell in row.reshape(-1, 16 << octave)] for row in X]
        assert_allclose(found["swings"].reshape(3, -1, 3), wanted)


def test_the_resolution_of_a_coarse_digitiser(instruction_set):
    x = np.rint(X / 30) * np.repeat([1, 3, 2], [700, 700, 648]) + np.repeat([0, 1], [900, 1148]) * np.arange(2048) / 8
    wanted = [_auto.resolutions(_auto.steps(row.tolist())) for row in x]
    assert_array_equal(stages.level(x, 0)["resolutions"], wanted)
    assert {0, 1} <= set(wanted[0])


@pytest.mark.parametrize("cycles", [0.021, 0.11, 0.37])
def test_a_tone_is_found_and_followed(instruction_set, cycles):
    x = np.random.default_rng(1).normal(0, 40, (3, 2040)) + 4000 * np.sin(2 * np.pi * cycles * np.arange(2040) + 1)
    cleaned = stages.level(x, 0)["steps"][0, 1500:]
    wanted = _auto.without_tone(_auto.steps(x[0].tolist()), cycles)[1500:]
    assert np.std(cleaned - wanted) < 0.1 * np.std(wanted) < 10


@cache
def reference_features(prompt):
    late = (1, 1, 2, 4, 7, 15) if prompt else (-1, -1, -1, -1, -1, 7)
    z, north, east = (np.array(_auto.cell_energies(d, late)) for d in STEPS)
    floors = np.repeat([_auto.resolutions(d) for d in STEPS], 4, axis=1) ** 2 / 6
    floors = np.roll(floors, 4 * prompt, axis=1)[..., None]
    return _auto.features(np.hstack([z + floors[0], (north + east) / 2 + floors[1:].min(axis=0)]).tolist())


@pytest.mark.parametrize("prompt", [False, True])
def test_features(instruction_set, prompt):
    # The cells in which a band was missing have left the backgrounds by the 80th.
    (rises, shapes), (wanted_rises, wanted_shapes) = stages.features(X, 0, prompt), reference_features(prompt)
    assert_allclose(rises[80:127] - 64.0, wanted_rises[80:127], atol=0.51)
    assert_allclose(shapes[20:31] - 64.0, wanted_shapes[20:31], atol=0.51)


@pytest.mark.parametrize("missing", [[0], [1, 2]])
def test_a_missing_group_has_no_features_and_changes_no_other_rise(instruction_set, missing):
    x, gone = X.copy(), np.repeat([missing == [0], missing != [0]], 8)
    x[missing] = np.nan
    rises, shapes = stages.features(x)
    assert (rises[:, gone] == 64).all() and (shapes[:, gone] == 64).all()
    assert_array_equal(rises[:, ~gone], stages.features(X)[0][:, ~gone])


@cache
def reference_probabilities(network, *features):
    rises, shape = (np.pad(one, ((0, 3 * len(one) // 8), (0, 0)), constant_values=64) for one in features)
    log_odds = _auto.network(stages.layers(network), {"rises": rises.tolist(), "shape": shape.tolist()}, "phases")
    return 1 / (1 + np.exp(-np.reshape(log_odds, (-1, 2))[:256]))


@pytest.mark.parametrize("network", ["detector", "prompt"])
def test_the_detector(instruction_set, network):
    features = (tuple(map(tuple, one.tolist())) for one in stages.features(X, 0, network == "prompt"))
    found, wanted = stages.probabilities(X, 0, network == "prompt"), reference_probabilities(network, *features)
    awake = found > 0
    assert_allclose(found[awake], wanted[awake], atol=1e-6)
    assert wanted[~awake].max(initial=0) < 0.05 and np.abs(8 * wanted.argmax(axis=0) - [900, 1150]).max() <= 16


@pytest.mark.parametrize("network", ["detector", "prompt", "timer"])
def test_no_four_products_can_overflow(network):
    for layer in stages.layers(network):
        fours = layer["values"][:-1].reshape(-1, 2, 2, 2, layer["channels"])
        weights = max(np.maximum(sign * fours, 0).sum(axis=(1, 3)).max() for sign in (1, -1))
        assert weights * {"rises": 184, "shape": 124}.get(layer["source"], 255) < 2**15, layer["name"]


def test_the_features_have_the_largest_bytes_that_the_weights_allow_for():
    x = X * np.repeat([1, 1e9], 1024) * np.c_[[1e9, 1, 1]]
    assert [one.max() for one in stages.features(x / 1e9)] == [184, 124]


@cache
def reference_window(row, own, others):
    own, others = ([STEPS[c][8 * row + 4 - 280 : 8 * row + 4 + 80] for c in group] for group in (own, others))
    return np.clip(64 + 32 * np.array(_auto.onset_series(own, others, 224, 168)), 0, 255)


def window_at(row, is_s, live=(0, 1, 2)):
    x = np.where(np.isin(range(3), live)[:, None], X, np.nan)
    return stages.onset_windows(x, [row], [is_s], [np.linspace(0, 1, 11).tolist()])[0][0]


@pytest.mark.parametrize(
    ("row", "is_s", "own", "others"),
    [(112, False, (0,), ()), (112, False, (0,), (1, 2)), (143, True, (1, 2), (0,)), (143, True, (2,), (0,))],
)
def test_the_timers_window(instruction_set, row, is_s, own, others):
    window = window_at(row, is_s, own + others)
    series = window[:, :32].reshape(48, 2, 4, 4).transpose(0, 2, 1, 3).reshape(192, 8)
    assert_allclose(series, reference_window(row, own, others), atol=0.6)
    assert_array_equal(window[17:39:2, 32], 64 + np.rint(32 * np.linspace(0, 1, 11)))
    assert (window[:, 33] == 64 + 32 * is_s).all()


@cache
def reference_timer(window, saturates):
    return _auto.network(stages.layers("timer"), {"window": list(map(list, window))}, "onset", saturates)


@pytest.mark.parametrize("vnni", [False, True], ids=["", "VNNI"])
@pytest.mark.parametrize("is_wild", [False, True], ids=["an onset", "values that saturate"])
def test_the_timer(instruction_set, is_wild, vnni):
    if vnni and not stages.has_vnni():
        pytest.skip(f"this processor has no VNNI with {instruction_set}")
    window = 255 * np.random.default_rng(0).integers(0, 2, (48, 36), "u1") if is_wild else window_at(112, False)
    wanted = reference_timer(tuple(map(tuple, window.tolist())), is_wild and not vnni)
    assert_array_equal(stages.timer_output(window, vnni), wanted)


@pytest.mark.parametrize("count", [1, 37, 96])
def test_the_kernels_that_measure_an_onset(instruction_set, count):
    d, cycles = STEPS[0][890 : 890 + count], np.geomspace(0.008, 0.45, 32).tolist()
    assert_allclose(stages.integrate(d, 2.5, 0.9), _auto.integrated(d, 2.5, 0.9), atol=1e-2)
    assert_allclose(stages.moments(d, 7.0), _auto.moments(d, 7.0), rtol=1e-5)
    wanted = _auto.periodogram(d, cycles)
    assert_allclose(stages.periodogram(d, cycles), wanted, atol=1e-4 * max(wanted))
    log_odds, bell = (np.array(d) / 100).tolist(), np.hanning(13).tolist()
    *found, densest = stages.posterior(log_odds, bell)
    assert_allclose(found, _auto.posterior(log_odds, bell, 96), atol=1e-5)
    assert densest == np.argmax(found[1])
