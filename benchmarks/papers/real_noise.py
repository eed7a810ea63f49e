"""What the papers lack: each denoiser on real earthquakes with real noise added."""

import numpy as np
from scipy.signal import butter, sosfiltfilt
from training import datasets

from benchmarks.papers.experiments import gain
from kalpick import arma, wavelet
from kalpick.picking.denoising import by_medkf

RATE = 100.0
BEFORE, AFTER = 600, 1000
BAND_PASS = butter(4, (1, 20), "bandpass", fs=RATE, output="sos")
DENOISERS = {
    "none": lambda x: x,
    "band-pass 1-20 Hz": lambda x: sosfiltfilt(BAND_PASS, x),
    "wavelet": wavelet.denoise,
    "arma": arma.denoise,
    "medkf": lambda x: by_medkf(x, RATE),
}


def verticals(name):
    rows = datasets.labels(datasets.data_folder() / "data" / name)[1::2]
    return [(datasets.read(row.path)[0][0], row) for row in rows if row.rate == RATE]


def mixtures(snr):
    """Clear vertical traces, and each with noise at a P peak of `snr` times its rms. Both lose what is below 0.5 Hz."""
    high_pass, random = butter(2, 0.5, "highpass", fs=RATE, output="sos"), np.random.default_rng(0)
    noises = [samples for samples, _ in verticals("ncedc_noise")]
    for samples, row in verticals("ncedc_local"):
        p = round(row.p * RATE)
        clean = sosfiltfilt(high_pass, samples)[max(0, p - BEFORE) : p + AFTER]
        if clean.size < BEFORE + AFTER or (peak := np.abs(clean[BEFORE : BEFORE + 100]).max()) < 30 * clean[:500].std():
            continue
        added = sosfiltfilt(high_pass, noises[random.integers(len(noises))])[200 : 200 + clean.size]
        yield clean, clean + added * peak / (snr * added.std())


def onset(x):
    """The least Akaike criterion within a second of the label. The floor keeps a silenced lead-in from deciding."""
    part = x[BEFORE - 100 : BEFORE + 100]
    floor, splits = 1e-4 * part.var(), np.arange(10, 190)
    criterion = [k * np.log(part[:k].var() + floor) + (200 - k) * np.log(part[k:].var() + floor) for k in splits]
    return splits[np.argmin(criterion)] / RATE


def scores(name, snr):
    rows = []
    for clean, noisy in mixtures(snr):
        denoised = DENOISERS[name](noisy)
        rows.append((gain(noisy, denoised, clean), 1e3 * (onset(denoised) - onset(clean))))
    gains, shifts = np.transpose(rows)
    return {
        "traces": len(rows),
        "gain dB": np.median(gains),
        "onset shift ms": np.median(shifts),
        "within 50 ms": np.mean(np.abs(shifts) <= 50.001),
    }
