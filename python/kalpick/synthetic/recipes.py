"""The papers' experiments. Each gives one trace of shape (n,), or with `trials` that many draws as (trials, n)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from kalpick.records import SettingError
from kalpick.synthetic.noise import gauss_markov_noise, noise_variance, white_noise
from kalpick.synthetic.record import Floats, Record, Seed, check_positive, sample_times
from kalpick.synthetic.wavelets import berlage, damped_sinusoid

Key = TypeVar("Key")
Value = TypeVar("Value")

# Variance, and time constant in seconds.
NOISE_CASES = {"A": (1e3, 1e-7), "B": (1e3, 1e-4), "C": (1e3, 1e-3), "D": (2e3, 1e-2), "E": (2e3, 2e-2)}
BANK_EXAMPLES = {1: (6.0, 1e-3), 2: (9.0, 3e-3), 3: (12.0, 1e-3)}

XIA_SECOND_ARRIVAL = 0.25
XIA_WAVELETS: dict[str, Callable[[Floats], Floats]] = {
    "published": lambda t: 10 * damped_sinusoid(t, 10.0, 15.8),
    "berlage": lambda t: berlage(t, 35.0, 60.0),
    "two_arrivals": lambda t: (
        0.8 * damped_sinusoid(t, 60.0, 24.0) + damped_sinusoid(t - XIA_SECOND_ARRIVAL, 21.0, 15.0)
    ),
}


def baziw_weir_jones(
    case: str = "A", *, trials: int | None = None, delay: float | None = 0.0, seed: Seed = 0
) -> Record:
    """Baziw and Weir-Jones (2002): 1 s at 20 kHz, a 200 Hz P at 150 ms and a 70 Hz S at 400 ms.

    Parameters
    ----------
    case
        The noise, "A" to "E". Variances are 1000, 1000, 1000, 2000 and 2000; time constants 0.0001, 0.1, 1, 10, 20 ms.
    delay
        Moves each onset later by this share of its period. The paper's onsets fall on whole cycles, which hides that
        its filter sees one phase only. None draws a share for each onset.
    """
    return _p_and_s(_choose("case", case, NOISE_CASES), 79.0, trials, delay, seed)


def qiao_bancroft(noise: int = 1, *, trials: int | None = None, delay: float | None = 0.0, seed: Seed = 0) -> Record:
    """Qiao and Bancroft: the test of `baziw_weir_jones`, with P damped at 80/s and the noises numbered 1 to 5."""
    return _p_and_s(_choose("noise", noise, dict(enumerate(NOISE_CASES.values(), 1))), 80.0, trials, delay, seed)


def baziw_verbeek(
    example: int = 1,
    *,
    trials: int | None = None,
    onset: float = 0.04,
    duration: float = 1.8,
    seed: Seed = 0,
) -> Record:
    """Baziw and Verbeek (2012): a 100 Hz Berlage wavelet of random phase and peak 7.2, at 5 kHz.

    Parameters
    ----------
    example
        The noise, 1 to 3. Variances are 6, 9 and 12; time constants 1, 3 and 1 ms.
    onset, duration
        Seconds. The defaults are the paper's onset and its ring buffer.
    """
    noise = _choose("example", example, BANK_EXAMPLES)
    random, rate = np.random.default_rng(seed), 5000.0
    phase = random.uniform(0, 2 * np.pi, _one_each(trials))
    peak = np.abs(berlage(sample_times(0.05, rate), 100.0, 168.0, phase)).max(axis=-1, keepdims=True)
    clean = 7.2 / peak * berlage(sample_times(duration, rate) - onset, 100.0, 168.0, phase)
    samples = clean + gauss_markov_noise(clean.shape, rate, *noise, seed=random)
    p = np.full(phase.shape, onset)
    return Record(samples, clean, rate, p, p[..., :0])


def han_wong_bancroft(
    frequency: float = 80.0,
    snr: float = 2.5,
    *,
    second_arrival: float | None = None,
    amplitude_spread: float = 0.0,
    seed: Seed = 0,
) -> Record:
    """Han, Wong and Bancroft: a gather of shape (12, 1024) at 2 kHz, from levels 25 m apart and 500 m from the source.

    The source lies at a random depth along the array, in rock of 4000 m/s.

    Parameters
    ----------
    frequency
        Hz; the paper uses 80 and 200.
    snr
        The rms of the first two periods over the white noise's standard deviation.
    second_arrival
        Seconds until an equal arrival, whose onsets are the record's `s`.
    amplitude_spread
        Each trace's amplitude is drawn evenly from 1 plus or minus this.
    """
    random, rate, damping = np.random.default_rng(seed), 2000.0, 50.0
    check_positive(frequency=frequency)
    depths = 25.0 * np.arange(12)[:, None]
    p = np.hypot(500.0, depths - random.uniform(0, depths.max())) / 4000.0
    s = p[:, :0] if second_arrival is None else p + second_arrival
    since = sample_times(0.512, rate) - np.hstack([p, s])[..., None]
    amplitudes = 1 + amplitude_spread * random.uniform(-1, 1, p.shape)
    clean = amplitudes * damped_sinusoid(since, frequency, damping).sum(axis=1)
    variance = noise_variance(
        damped_sinusoid(sample_times(2 / frequency, rate), frequency, damping), snr, measure="rms"
    )
    return Record(clean + white_noise(clean.shape, variance, seed=random), clean, rate, p, s)


def xia(wavelet: str = "published", snr: float = 5.0, *, trials: int | None = None, seed: Seed = 0) -> Record:
    """Xia et al.: 1 s at 1 kHz of white noise, with an onset on a random sample from 0.2 to 0.4 s.

    Parameters
    ----------
    wavelet
        "published" is ``10 exp(-15.8 t) sin(2 pi 10 t)``, the impulse response of the paper's model. Two others do
        not fit that model: "berlage", at 35 Hz, and "two_arrivals", a 60 Hz P and 250 ms later a 21 Hz S.
    snr
        The signal's peak over the noise's standard deviation.
    """
    shape = _choose("wavelet", wavelet, XIA_WAVELETS)
    random, rate = np.random.default_rng(seed), 1000.0
    times = sample_times(1.0, rate)
    p = random.integers(200, 400, _one_each(trials)) / rate
    s = p + XIA_SECOND_ARRIVAL if wavelet == "two_arrivals" else p[..., :0]
    clean = shape(times - p)
    return Record(clean + white_noise(clean.shape, noise_variance(shape(times), snr), seed=random), clean, rate, p, s)


def _p_and_s(
    noise: tuple[float, float], p_damping: float, trials: int | None, delay: float | None, seed: Seed
) -> Record:
    random, rate, shape = np.random.default_rng(seed), 20000.0, _one_each(trials)
    shares = random.uniform(size=(2, *shape)) if delay is None else np.full((2, *shape), delay)
    p, s = 0.15 + shares[0] / 200.0, 0.4 + shares[1] / 70.0
    times = sample_times(1.0, rate)
    clean = 160 * damped_sinusoid(times - p, 200.0, p_damping) + 200 * damped_sinusoid(times - s, 70.0, 50.0)
    return Record(clean + gauss_markov_noise(clean.shape, rate, *noise, seed=random), clean, rate, p, s)


def _one_each(trials: int | None) -> tuple[int, ...]:
    """The shape of one value a trace, which broadcasts against time."""
    if trials is None:
        return (1,)
    check_positive(trials=trials)
    return (trials, 1)


def _choose(name: str, key: Key, table: Mapping[Key, Value]) -> Value:
    if key not in table:
        raise SettingError(f"{name} must be one of {', '.join(map(repr, table))}, not {key!r}.")
    return table[key]
