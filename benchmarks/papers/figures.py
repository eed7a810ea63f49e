"""One picture for each paper, from a single trial of its experiment."""

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, sosfiltfilt

from benchmarks.papers.experiments import GRID
from kalpick import arma, bank, gather, medkf, noise, ratios, synthetic, wavelet


def _panels(times, traces, onsets=()):
    figure = Figure((8, 0.6 + 1.1 * len(traces)), layout="constrained")
    for axes, (label, trace) in zip(figure.subplots(len(traces), sharex=True), traces.items(), strict=True):
        axes.plot(times, np.transpose(trace), linewidth=0.7)
        axes.set_title(label, loc="left", fontsize=9, pad=2)
        for onset in np.ravel(onsets):
            axes.axvline(onset, color="0.4", linestyle=":", linewidth=0.8)
    axes.set_xlabel("seconds; the true onsets are dotted")
    return figure


def baziw_weir_jones():
    record = synthetic.baziw_weir_jones("C", delay=0.25)
    x, rate = record.samples, record.sampling_rate
    fitted = noise.fit(x, rate, window=(0, 0.14))
    printed = medkf.run(x, rate, (200, 70), noise=fitted, as_printed=True, process_variance=0.3, initial_variance=80)
    traces = {
        "noise case C, with each onset a quarter period late": x,
        "as printed: P filter (blue) and S filter (orange)": printed.amplitude,
        "quadrature form": medkf.run(x, rate, (200, 70), noise=fitted).amplitude,
    }
    return _panels(record.times, traces, [record.p, record.s])


def qiao_bancroft():
    record = synthetic.qiao_bancroft(2)
    x, rate = record.samples, record.sampling_rate
    denoised = wavelet.denoise(x)
    amplitude = medkf.run(denoised, rate, 200, noise=noise.fit(x, rate, window=(0, 0.14))).amplitude
    near = (record.times > 0.12) & (record.times < 0.2)
    traces = {
        "noise 2, round the P": x,
        "after wavelet denoising": denoised,
        "the P filter's amplitude": amplitude,
        "modified STA/LTA": ratios.modified_sta_lta(amplitude, rate),
    }
    return _panels(record.times[near], {label: trace[near] for label, trace in traces.items()}, record.p)


def xia():
    record = synthetic.xia("published", 5)
    traces = {
        "the published wavelet, with a peak of 5 times the noise": record.samples,
        "arma.denoise (blue) and the truth (orange)": [arma.denoise(record.samples), record.clean],
        "wavelet.denoise (blue) and the truth (orange)": [wavelet.denoise(record.samples), record.clean],
    }
    return _panels(record.times, traces, record.p)


def han_wong_bancroft():
    record = synthetic.han_wong_bancroft(80, 1.5, amplitude_spread=0.3, seed=3)
    x, rate, levels = record.samples, record.sampling_rate, np.arange(12)
    figure = Figure((8, 4), layout="constrained")
    raw, separated = figure.subplots(1, 2, sharey=True)
    for axes, traces, title in ((raw, x, "SNR 1.5"), (separated, gather.separate(x, rate).signal, "separated signal")):
        axes.plot(record.times, (traces / np.abs(x).max()).T * 0.8 + levels, color="0.25", linewidth=0.5)
        axes.set(title=title, xlabel="seconds")
    raw.plot(gather.first_breaks(x, rate), levels, "x", color="C3", label="er3")
    raw.plot(gather.repick(x, rate), levels, "|", color="C0", markersize=16, markeredgewidth=2, label="re-picked")
    raw.set_ylabel("level")
    raw.legend(loc="upper right")
    return figure


def baziw_verbeek():
    record = synthetic.baziw_verbeek(2, onset=1.2)
    x, rate = record.samples, record.sampling_rate
    estimate, near = bank.run(x, rate, GRID), (record.times > 1) & (record.times < 1.4)
    traces = {
        "example 2": x,
        "Butterworth, 30-150 Hz": sosfiltfilt(butter(4, (30, 150), "bandpass", fs=rate, output="sos"), x),
        "the bank's amplitude": estimate.amplitude,
        "its frequency in Hz; the wavelet's is 100": estimate.frequency,
    }
    return _panels(record.times[near], {label: trace[near] for label, trace in traces.items()}, record.p)


ALL = (baziw_weir_jones, qiao_bancroft, xia, han_wong_bancroft, baziw_verbeek)
