"""The limits lie just below the figures of docs/papers.md."""

import numpy as np
import pytest
from benchmarks.papers import experiments
from scipy.signal import lfilter

import kalpick
from kalpick import arma, bank, gather, kalman, medkf, noise, synthetic, wavelet

PRINTED_GAINS = {"A": (6.1, 7.8), "B": (3.4, 4.5), "C": (1.8, 1.7), "D": (4.2, 2.2), "E": (5.7, 2.9)}
QUADRATURE_GAINS = {"A": (4.4, 6.3), "B": (2.3, 3.2), "C": (1.2, 1.2), "D": (2.8, 1.6), "E": (3.9, 2.1)}


@pytest.mark.parametrize("as_printed", [True, False])
@pytest.mark.parametrize("case", "ABCDE")
def test_medkf_finds_p_and_s_in_each_noise(case, as_printed):
    found = experiments.weir_jones(case, as_printed=as_printed, delay=0.0 if as_printed else None)
    for phase, gain in zip("PS", (PRINTED_GAINS if as_printed else QUADRATURE_GAINS)[case], strict=True):
        assert found[f"{phase} found"] >= 0.99
        assert found[f"{phase} gain"] >= 0.93 * gain


def test_the_printed_filter_is_blind_a_quarter_period_later():
    assert experiments.weir_jones("C", as_printed=True, delay=0.25)["P found"] <= 0.3


def test_the_error_variance_behaves_as_in_the_papers_figures():
    x = synthetic.baziw_weir_jones("A").samples
    how = {"noise": (1000, 1e-7), "process_variance": 0.3, "initial_variance": 80, "variance": True}
    deaf = medkf.run(x, 20000, 200, as_printed=True, measurement_variance=1e30, **how).variance
    np.testing.assert_allclose(deaf, 80 + 0.3 * np.arange(1, x.size + 1), rtol=1e-6)
    settled = medkf.run(x, 20000, 200, as_printed=True, **how).variance[2000:]
    assert (settled.min(), settled.max()) == pytest.approx((23.6, 28.4), rel=0.02)
    np.testing.assert_allclose(medkf.run(x, 20000, 200, **how).variance[2000:], 49.40, rtol=0.02)


def test_the_joint_filter_trims_cross_talk():
    clean = synthetic.baziw_weir_jones("A").clean
    leaks = [
        medkf.run(clean, 20000, (200, 70), joint=joint, noise=(1000, 0)).amplitude[0, 8000:].max()
        for joint in (False, True)
    ]
    assert leaks[1] < 0.9 * leaks[0]


@pytest.mark.parametrize("case", "BCDE")
def test_noise_fits_recover_the_cases(case):
    variance, time_constant = synthetic.recipes.NOISE_CASES[case]
    x = synthetic.gauss_markov_noise((100, 20000), 20000, variance, time_constant)
    for fitted in (noise.fit(x, 20000, window=(0, 1)), noise.fit_autocorrelation(x, 20000)):
        assert 0.85 <= np.median(fitted.variance) / variance <= 1.1
        assert 0.85 <= np.median(fitted.time_constant) / time_constant <= 1.1


@pytest.mark.parametrize("number", range(1, 6))
def test_method_medkf_times_p_and_s_within_3_ms(number):
    found = experiments.qiao_bancroft(number)
    assert found["P under 3 ms"] >= 0.98 and found["P median ms"] <= 0.9
    assert found["S under 3 ms"] >= 0.91 and found["S median ms"] <= 2.0


@pytest.mark.parametrize("denoise", [False, True])
@pytest.mark.parametrize("number", range(1, 6))
def test_method_medkf_as_printed_gives_tables_3_and_4(number, denoise):
    found = experiments.qiao_bancroft(number, as_printed=True, denoise=denoise)
    assert found["P under 3 ms"] >= 0.98 and found["P median ms"] <= 0.8
    assert found["S under 3 ms"] >= 0.93 and found["S median ms"] <= 1.8


def test_method_medkf_needs_no_settings():
    picks = kalpick.pick(synthetic.qiao_bancroft(2).samples, 20000, method="medkf")
    assert [(pick.phase, round(pick.offset, 2)) for pick in picks] == [("P", 0.15), ("S", 0.4)]


@pytest.mark.parametrize(
    ("frequency", "snr", "least"),
    [
        (80, 2.5, (0.98, 0.99, 0.98, 0.99, 0.99, 0.99)),
        (200, 2.5, (0.97, 0.98, 0.79, 0.98, 0.99, 0.99)),
        (80, 1.5, (0.92, 0.95, 0.72, 0.97, 0.99, 0.99)),
        (200, 1.5, (0.74, 0.67, 0.28, 0.91, 0.58, 0.67)),
    ],
)
def test_gathers_are_picked_aligned_and_separated(frequency, snr, least):
    found = experiments.han_wong_bancroft(frequency, snr)
    names = "er3", "er2", "sta_lta", "re-picked", "aligned by MER", "by variance"
    assert {name: found[name] for name, limit in zip(names, least, strict=True) if found[name] < limit} == {}
    assert found["er"] < found["er3"]
    assert found["noise removed dB"] >= 10 and found["amplitude error"] <= 0.13


@pytest.mark.parametrize("frequency", [80, 200])
def test_mer_picks_two_arrivals(frequency):
    assert experiments.two_arrivals(frequency, 2.5)["both right"] >= 0.98


@pytest.mark.parametrize("method", ["mer", "sta_lta"])
def test_one_pick_a_trace_needs_no_settings(method):
    record = synthetic.han_wong_bancroft(80, 3.5)
    picks = kalpick.pick(record.samples, 2000, method=method, max_picks=1)
    np.testing.assert_allclose([pick.offset for pick in picks], record.p[:, 0], atol=1 / 80)


def test_separation_keeps_the_sizes_of_three_components():
    clean = synthetic.han_wong_bancroft(80, amplitude_spread=0.3).clean[:, None] * [[1.0], [-0.6], [0.4]]
    noisy = clean + synthetic.white_noise(clean.shape, 0.05**2)
    signal = gather.separate(noisy, 2000, neighbours=2).signal
    np.testing.assert_allclose(np.sum(signal * clean, axis=-1) / np.sum(clean**2, axis=-1), 1, atol=0.25)
    assert experiments.gain(noisy, signal, clean, axis=None) > 5


def test_the_published_arma_model_is_recovered_and_filters_its_known_input():
    clean = 10 * synthetic.damped_sinusoid(np.arange(700) / 1000, 10, 15.8)
    model = arma.identify(clean)
    np.testing.assert_allclose([*model.a, *model.b], [1, -1.96476, 0.96889, 0, 0.61806], atol=5e-5)
    assert arma.order(clean) == 2
    np.testing.assert_allclose(
        arma.partial_autocorrelation(clean, 5, remove_mean=False)[1:], [0.998, -0.969, 0, 0, 0], atol=0.01
    )
    noisy = clean + synthetic.white_noise(700)
    np.testing.assert_allclose(
        kalman.filter(noisy, model.state_space(), inputs=np.eye(700)[0]).signal, clean, atol=1e-6
    )


@pytest.mark.parametrize(("snr", "frequency", "damping"), [(10, 0.6, 3.2), (5, 1.2, 6), (2, 3, 19)])
def test_identification_in_noise(snr, frequency, damping):
    found = experiments.xia_identification(snr)
    assert found["frequency %"] <= frequency and found["damping %"] <= damping
    assert snr == 2 or found["order 2"] >= 0.99


@pytest.mark.parametrize("snr", [10, 5, 2])
@pytest.mark.parametrize(("name", "least"), [("published", 17.2), ("berlage", 13.9), ("two_arrivals", 9.7)])
def test_arma_denoising_gains(name, least, snr):
    assert experiments.xia_denoising(name, snr)["arma dB"] >= least


@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_arma_denoising_in_coloured_noise(correlation):
    clean = synthetic.damped_sinusoid(np.arange(1000) / 1000 - 0.3, 60, 24)
    red = lfilter([1], [1, -correlation], synthetic.white_noise((40, 1000)))
    noisy = clean + red / red.std() * clean.max() / 5
    assert np.median(experiments.gain(noisy, arma.denoise(noisy), clean)) >= 9.5


@pytest.mark.parametrize(
    ("example", "detected", "error", "peak"), [(1, 0.93, 7.2, 0.98), (2, 0.84, 9.2, 0.96), (3, 0.55, 11.2, 0.89)]
)
def test_the_bank_on_the_papers_examples(example, detected, error, peak):
    found = experiments.baziw_verbeek(example)
    assert found["detected"] >= detected and found["false a minute"] <= 7
    assert found["frequency error Hz"] <= error and 14 <= found["delay ms"] <= 19
    assert found["early peak"] >= peak


def test_the_banks_windows_tell_p_from_s_and_its_reduction_factor_refuses_a_knock():
    t = np.arange(15000) / 5000
    x = synthetic.gauss_markov_noise(t.size, 5000, 1, 0.001) + 20 * (
        synthetic.berlage(t - 1, 250, 200) + synthetic.berlage(t - 2, 80, 100)
    )
    settings = {
        "band": (30, 430),
        "resolution": 2,
        "p_band": (160, 270),
        "s_band": (50, 110),
        "p_threshold": 6,
        "s_threshold": 6,
    }
    p, s = bank.events(x, 5000, **settings)
    assert (p.phase, s.phase) == ("P", "S") and p.onset <= p.start < p.end
    assert (p.onset, s.onset, p.frequency, s.frequency, s.noise.variance) == pytest.approx((1, 2, 250, 80, 1), rel=0.2)
    assert bank.events(x, 5000, **settings, max_reduction=1.01) == []


@pytest.mark.parametrize("denoise", [arma.denoise, wavelet.denoise])
@pytest.mark.parametrize(
    "x",
    [np.full(100, 3.0), np.eye(64)[5], np.arange(40.0), np.exp(np.arange(200) / 5)],
    ids=["constant", "spike", "ramp", "unstable"],
)
def test_denoisers_never_give_nan(denoise, x):
    assert np.isfinite(denoise(x)).all() and denoise(x).shape == x.shape


@pytest.mark.parametrize(
    "call",
    [lambda: arma.denoise(np.ones(5)), lambda: arma.identify(np.ones(99)), lambda: gather.stack(np.ones((1, 99)), 1.0)],
)
def test_hopeless_input_gets_a_clear_error(call):
    with pytest.raises(kalpick.InputError):
        call()


@pytest.mark.parametrize("width", [3, 5, 9])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 30])
def test_the_median_filter_mirrors_the_ends_of_however_few_picks(count, width):
    for times in np.random.default_rng(count).normal(size=(20, count)):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(times, width // 2, "reflect"), width)
        assert np.array_equal(gather.median_filter(times, width), np.median(windows, axis=1))
