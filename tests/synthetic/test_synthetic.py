import numpy as np
import pytest
from scipy import signal

from kalpick import SettingError, synthetic

MAKERS = [
    synthetic.three_component,
    synthetic.downhole_array,
    synthetic.continuous,
    synthetic.baziw_weir_jones,
    synthetic.qiao_bancroft,
    synthetic.baziw_verbeek,
    synthetic.han_wong_bancroft,
    synthetic.xia,
]


@pytest.mark.parametrize("make", MAKERS)
def test_a_record_depends_on_its_seed_alone(make):
    assert np.array_equal(make(seed=3).samples, make(seed=3).samples)
    assert not np.array_equal(make(seed=3).samples, make(seed=4).samples)


@pytest.mark.parametrize("make", MAKERS)
def test_motion_starts_at_the_stated_onset(make):
    record = make(seed=1)
    first_onsets = record.p[..., 0].reshape(-1)
    moving = record.clean.reshape(first_onsets.size, -1, record.times.size).any(axis=1)
    lag = record.times[moving.argmax(axis=-1)] - first_onsets
    assert np.all((lag >= 0) & (lag * record.sampling_rate <= 1.001))


def test_gauss_markov_noise_has_its_variance_and_time_constant_from_the_first_sample():
    noise = synthetic.gauss_markov_noise((20000, 30), 1000.0, variance=4.0, time_constant=0.01)
    assert noise[:, [0, -1]].var(axis=0) == pytest.approx(4.0, rel=0.04)
    assert np.corrcoef(noise[:, 5], noise[:, 15])[0, 1] == pytest.approx(np.exp(-1), abs=0.02)


def test_berlage_has_its_printed_shape_and_a_unit_envelope():
    t = np.arange(500) / 5000
    printed = t**2 * np.exp(-168 * t) * np.cos(2 * np.pi * 55 * t + 1.0)
    assert synthetic.berlage(t, 55.0, 168.0, 1.0) == pytest.approx(printed / (2 / 168 / np.e) ** 2)


def test_ricker_spectrum_peaks_at_its_frequency():
    assert np.abs(np.fft.rfft(synthetic.ricker(np.arange(-500, 500) / 1000, 30.0))).argmax() == 30


def test_klauder_is_the_autocorrelation_of_a_sweep():
    sweep = signal.chirp(np.arange(8000) / 2000, 10, 4.0, 80)
    measured = signal.correlate(sweep, sweep)[7999:8199] / (sweep @ sweep)
    assert synthetic.klauder(np.arange(200) / 2000, 10.0, 80.0, 4.0) == pytest.approx(measured, abs=0.01)


def test_p_and_s_move_at_right_angles_with_the_stated_ratio_to_the_noise():
    record = synthetic.three_component(20000.0, snr=8.0, s=1.5)
    p_motion, s_motion = record.clean[:, 16100], record.clean[:, 30100]
    assert p_motion @ s_motion == pytest.approx(0, abs=1e-6)
    peak = np.linalg.norm(record.clean[:, :30000], axis=0).max()
    assert peak / (record.samples - record.clean).std() == pytest.approx(8.0, rel=0.01)


def test_han_ratio_is_the_rms_of_two_periods_over_the_noise():
    record = synthetic.han_wong_bancroft(80.0, snr=2.5)
    since = record.times - record.p
    rms = np.sqrt(np.mean(record.clean[(since >= 0) & (since < 2 / 80)] ** 2))
    assert rms / (record.samples - record.clean).std() == pytest.approx(2.5, rel=0.03)


def test_trials_are_separate_draws():
    record = synthetic.baziw_verbeek(2, trials=40)
    assert record.p.shape == (40, 1)
    assert np.abs(record.clean).max(axis=-1) == pytest.approx(7.2)
    assert (record.samples - record.clean).var() == pytest.approx(9.0, rel=0.05)
    assert np.unique(synthetic.baziw_weir_jones("C", trials=5, delay=None).p).size == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: synthetic.baziw_weir_jones("F"), "case must be one of 'A'"),
        (lambda: synthetic.xia(snr=-3.0), "not dB"),
        (lambda: synthetic.continuous(duration=10.0), "would overlap"),
        (lambda: synthetic.three_component(0.0), "sampling_rate"),
    ],
)
def test_senseless_arguments_are_named(call, message):
    with pytest.raises(SettingError, match=message):
        call()
