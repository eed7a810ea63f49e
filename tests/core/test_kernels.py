"""Each instruction set against the plain Python, and that against other people's code."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from obspy.signal import trigger

import kalpick
from kalpick import _core, bank, kalman, medkf, noise, ratios, reference, synthetic
from kalpick.reference import _auto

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


def test_the_default_pickers_kernels_match_the_reference(instruction_set):
    x = synthetic.three_component(duration=0.6, p=0.3, s=0.45).samples.astype(np.float32)
    energies, rises, halved, logs = _core.inspection.scan(x)
    wanted = _auto.band_energies(*x.tolist())
    assert_allclose(energies, wanted, rtol=2e-2, atol=1e-4 * np.median(wanted))
    assert_allclose(rises, _auto.rises(wanted), atol=1e-3)
    assert_allclose(logs, _auto.log_energy(wanted), atol=1e-3)
    assert_allclose(halved[:, 1], _auto.halved(x[1].tolist())[: len(halved)], atol=1e-6)
    ratios, exponentials = _core.inspection.split((x[0, 200:400] ** 2).tolist(), 1e-4)
    assert_allclose(ratios, _auto.split((x[0, 200:400] ** 2).tolist(), 1e-4), atol=2e-3)
    assert_allclose(exponentials, np.exp(ratios - ratios.max()), rtol=1e-4, atol=1e-20)
    assert _core.inspection.steps(X[:65].tolist()) == pytest.approx(_auto.steps(X[:65].tolist()))


def test_the_s_searchs_kernels_match_the_reference(instruction_set):
    random = np.random.default_rng(3)
    rows = random.lognormal(0, 2, (90, 16)).tolist()
    windows = [sorted(random.choice(91, 3, replace=False).tolist()) for _ in range(70)]
    totals, rises = _core.inspection.weigh(rows, _auto.WEIGHTS, windows)
    assert_allclose(np.transpose(totals), [_auto.weighed(row) for row in rows], rtol=1e-5)
    assert_allclose(np.transpose(rises), [_auto.rise_at(rows, *window) for window in windows], atol=1e-4)


@pytest.mark.parametrize("stride", [1, 3, -2])
@pytest.mark.parametrize(
    ("dtype", "odd"),
    [("i2", [-(2**15)]), ("i4", [-(2**31), 2**31 - 1]), ("f4", [np.inf, np.nan]), ("f8", [1e200, -np.inf, -(2**31)])],
)
def test_conversions_match_the_reference(instruction_set, dtype, odd, stride):
    x = np.tile(np.array([*odd, *X[:18]], dtype=dtype), 7)[::stride]
    assert_array_equal(_core.inspection.widen(x), _auto.widened(x.tolist()))
    arguments = X[:101:stride].tolist(), 30.0, 0.01, 0.5, 1.5
    assert_allclose(_core.inspection.narrow(*arguments), _auto.narrowed(*arguments), rtol=1e-6)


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
