"""Each instruction set against the plain Python, and that against other people's code."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from obspy.signal import trigger

import kalpick
from kalpick import bank, kalman, medkf, noise, ratios, reference, synthetic

X = synthetic.baziw_verbeek(2, onset=0.2, duration=0.26, seed=1).samples + 30
RATE = 5000.0
GRID = np.arange(30, 431, 20)
RATIOS = [
    ("sta_lta", {"short": 0.003, "long": 0.04}),
    ("recursive_sta_lta", {"short": 0.003, "long": 0.04}),
    ("er", {"window": 0.01}),
    *(("mer", {"window": 0.01, "variant": variant, "floor": 900.0}) for variant in ("er1", "er2", "er3")),
    ("modified_sta_lta", {"amplitude_power": 0.5, "ratio_power": 2.5}),
]


def close(found, wanted, share):
    for one, other in zip(found, wanted, strict=True):
        if other is not None:
            assert_allclose(one, other, rtol=0, atol=share * np.abs(other).max())


@pytest.mark.parametrize(("name", "settings"), RATIOS)
def test_ratios_match_the_references(instruction_set, name, settings):
    plain = getattr(reference.ratios, name)(X, RATE, **settings)
    assert plain.max() > 0
    for module in (ratios, reference.numpy.ratios):
        assert_allclose(getattr(module, name)(X, RATE, **settings), plain, rtol=1e-9)


def test_classic_sta_lta_is_obspys():
    assert_allclose(ratios.sta_lta(X, RATE, 0.003, 0.04), trigger.classic_sta_lta(X, 15, 200), rtol=1e-10)


@given(st.integers(1, 40), st.integers(1, 90), st.integers(0, 300))
def test_sta_lta_is_right_for_any_windows_and_length(short, extra, length):
    x, long = X[:length], short + extra
    wanted = [
        np.mean(x[k + 1 - short : k + 1] ** 2) / np.mean(x[k + 1 - long : k + 1] ** 2) if k >= long - 1 else 0
        for k in range(length)
    ]
    assert_allclose(ratios.sta_lta(x, 1.0, short, long), wanted, rtol=1e-12)


@pytest.mark.parametrize("before", [1, 6, 30, 31, 63, 100, 700])
@pytest.mark.parametrize("after", [1, 15, 31, 100])
@pytest.mark.parametrize("powers", [(3, 3), (2, 0), (1, 2), (0.5, 1)])
def test_energy_ratios_are_right_for_any_windows_and_through_silence(instruction_set, before, after, powers):
    x = np.concatenate([X, np.zeros(150), X])
    past, ahead = (np.convolve(x * x, np.ones(window + 1), "valid") for window in (before, after))
    past, ahead = past[:-after] / before, ahead[before:] / after
    wanted = np.abs(x[before:-after]) ** powers[0] * (ahead / np.where(past > 0, past, np.inf)) ** powers[1]
    found = ratios.modified_sta_lta(x, 1.0, before, after, amplitude_power=powers[0], ratio_power=powers[1])
    assert_allclose(found, np.pad(wanted, (before, after)), rtol=1e-12)


def test_a_day_of_ratios_is_an_ordinary_array():
    x = np.resize(X, (2, 2_200_000))
    found = ratios.sta_lta(x, RATE, 0.003, 0.04)
    assert found.flags.c_contiguous
    assert found.flags.writeable
    assert_array_equal(found[1], ratios.sta_lta(x[1], RATE, 0.003, 0.04))


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize(
    "settings",
    [{"frequency": 100}, {"frequency": (200, 70), "joint": True}, {"frequency": (200, 70), "noise": (9, 0.003, 30)}],
)
def test_medkf_matches_the_reference(instruction_set, settings, as_printed):
    settings = settings | {"as_printed": as_printed, "variance": True}
    close(medkf.run(X, RATE, **settings), reference.medkf.run(X, RATE, **settings), 1e-7)


@pytest.mark.parametrize("settings", [{}, {"noise": (9, 0.003, 30)}, {"as_printed": True, "noise_window": (0, 0.1)}])
def test_bank_matches_the_reference(instruction_set, settings):
    settings = settings | {"variance": True, "weights": True}
    share = 2e-2 if "as_printed" in settings else 1e-3
    close(bank.run(X, RATE, GRID, **settings), reference.bank.run(X, RATE, GRID, **settings), share)


@pytest.mark.parametrize(
    ("time_constant", "settings"),
    [
        (0.0, {"noise": (1, 0.0), "memory": 0.002}),
        (2.0, {"noise": (1, 2.0), "memory": 1.0}),
        (0.002, {"noise": (1, 0.002), "memory": 1 / RATE, "drift_probability": 0.0}),
        (0.0, {}),
        (0.004, {}),
    ],
)
def test_bank_matches_the_reference_in_any_noise_and_through_a_loud_event(instruction_set, time_constant, settings):
    x = synthetic.gauss_markov_noise(8600, RATE, 1.0, time_constant, seed=5)
    x[8100:8400] += 30 * np.sin(0.2 * np.arange(300)) * np.exp(-np.arange(300) / 80)
    grid = np.geomspace(10, RATE / 2, 17)
    close(bank.run(x, RATE, grid, **settings), reference.numpy.bank.run(x, RATE, grid, **settings), 1e-3)


@pytest.mark.parametrize("members", [256, 257, 530])
def test_a_bank_too_large_for_the_cache_matches_the_reference(instruction_set, members):
    x, grid = X[900:1153] + 200 * (np.arange(253) == 150), np.linspace(30, 430, members)
    found = bank.run(x, RATE, grid, noise=(9, 0.003, 30))
    close(found, reference.numpy.bank.run(x, RATE, grid, noise=(9, 0.003, 30)), 1e-3)
    # With the weights asked for, it takes one sample at a time.
    assert_array_equal(found[:3], bank.run(x, RATE, grid, noise=(9, 0.003, 30), weights=True)[:3])


@given(
    st.integers(1, 40),
    st.sampled_from([0.0, 0.001, 100.0]),
    st.sampled_from([1.0, 100.0, 1e6]),
    st.sampled_from([1e-6, 0.5]),
    st.lists(st.tuples(st.sampled_from([0.0, 1.0, -7.0, 1e4, -1e30, 1e30]), st.integers(1, 300)), max_size=8),
)
def test_no_jump_in_the_samples_overflows_the_bank(members, time_constant, memory, chance, levels):
    x = np.concatenate([[0.0], *(np.full(length, level) for level, length in levels)])
    chances = {"onset_probability": chance, "end_probability": chance}
    grid = np.geomspace(0.01, RATE / 2, members)
    estimate = bank.run(x, RATE, grid, noise=(1, time_constant), memory=memory / RATE, **chances)
    assert np.isfinite(estimate[:3]).all()
    assert 0 <= estimate.probability.min() <= estimate.probability.max() <= 1


def test_numpy_versions_match_the_plain_ones():
    both = np.stack([X, X[::-1]])
    close(
        reference.numpy.bank.run(X, RATE, GRID, variance=True), reference.bank.run(X, RATE, GRID, variance=True), 1e-8
    )
    close(reference.numpy.medkf.run(both, RATE, 100), reference.medkf.run(both, RATE, 100), 1e-8)


@pytest.mark.parametrize("name", ["fit", "fit_recent"])
def test_noise_fits_match_the_reference(name):
    x = synthetic.gauss_markov_noise((2, 12345), RATE, 4.0, 0.002, seed=2) + 1e4
    x[1, 6000:9000] = 1e4
    assert_allclose(getattr(noise, name)(x, RATE), getattr(reference.noise, name)(x, RATE), rtol=1e-8)


def test_kalman_filter_and_smoother_match_the_reference_and_filterpy():
    random = np.random.default_rng(3)
    f, root, h, b = 0.4 * random.normal(size=(4, 4)), random.normal(size=(4, 4)), *random.normal(size=(2, 4))
    model = kalman.StateSpace(f, h, root @ root.T, 0.5, b, np.ones(4), np.eye(4))
    z, u = random.normal(size=(2, 60))
    theirs, states = KalmanFilter(4, 1), []
    theirs.F, theirs.H, theirs.Q, theirs.R, theirs.B, theirs.x = (
        f,
        h[None],
        root @ root.T,
        0.5,
        b[:, None],
        np.ones((4, 1)),
    )
    for measurement, drive in zip(z, u, strict=True):
        theirs.update(measurement)
        states.append(theirs.x[:, 0].copy())
        theirs.predict(drive)
    assert_allclose(reference.kalman.filter(z, model, inputs=u).states, np.transpose(states), atol=1e-10)
    z[20] = np.nan
    for name in ("filter", "smooth"):
        close(
            *(getattr(module, name)(z, model, inputs=u, covariances=True) for module in (kalman, reference.kalman)),
            1e-9,
        )


BLOCKS = {
    "sta_lta": lambda x, **how: ratios.sta_lta(x, RATE, 0.003, 0.04, **how),
    "mer": lambda x, **how: ratios.mer(x, RATE, 0.01, **how),
    "medkf": lambda x, **how: medkf.run(x, RATE, 100, **how).amplitude,
    "bank": lambda x, **how: bank.run(x, RATE, GRID, **how).amplitude,
}


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
def test_blocks_take_any_dtype_stride_shape_and_threads(block):
    many = np.random.default_rng(4).integers(-30000, 30000, (2, 6, 1600)).astype(">i2")[..., ::2]
    before = many.copy()
    together = block(many, threads=3)
    assert_array_equal(together[1, 4], block(many[1, 4].astype(float)))
    assert_array_equal(many, before)
    assert np.isfinite(block(np.full(800, 7))).all()
    with pytest.raises(kalpick.InputError, match=r"x\[5\] is nan"):
        block(np.where(np.arange(800) == 5, np.nan, 1.0))


@pytest.mark.parametrize("scale", [1e-20, 1e20])
@pytest.mark.parametrize("name", ["medkf", "bank"])
def test_filters_know_no_units(name, scale):
    close([BLOCKS[name](scale * X) / scale], [BLOCKS[name](X)], 1e-4)


def test_the_bank_hears_again_after_silence_and_a_huge_spike():
    x = np.concatenate([X - 30, np.zeros(20000), [1e30], np.tile(X - 30, 30)])
    estimate = bank.run(x, RATE, GRID, noise=(9, 0.003))
    assert np.isfinite(estimate[:3]).all()
    assert estimate.amplitude[-X.size :].max() == pytest.approx(estimate.amplitude[: X.size].max(), rel=0.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ratios.sta_lta(X, RATE, 0.5, 0.2), r"long \(0.2 s\) must be longer than short \(0.5 s\)"),
        (lambda: ratios.mer(X, RATE, 1e-5), "under one sample"),
        (lambda: medkf.run(X, RATE, 3000), "Nyquist"),
        (lambda: bank.run(X, 0.0), "sampling_rate"),
        (lambda: bank.run(X, RATE, [50, 20]), "must rise"),
        (lambda: bank.run(X[:50], RATE), "needs 201"),
    ],
)
def test_senseless_settings_are_named(call, words):
    with pytest.raises(kalpick.KalpickError, match=words):
        call()
