"""Each function runs one seeded experiment, and gives its figures by name."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfiltfilt

import kalpick
from kalpick import arma, bank, gather, medkf, noise, synthetic, wavelet

GRID = np.arange(30, 431, 2)


def weir_jones(case, *, as_printed, delay=0.0, trials=200):
    """Found: the largest output lies within 30 ms of P or 50 ms of S. Gain: of peak over noise."""
    record = synthetic.baziw_weir_jones(case, trials=trials, delay=delay)
    x, rate, t = record.samples, record.sampling_rate, record.times
    fitted = noise.fit(x, rate, window=(0, 0.14))._replace(mean=0.0)
    tuning = {"as_printed": True, "process_variance": 0.3, "initial_variance": 80} if as_printed else {}
    outputs, quiet = (medkf.run(y, rate, (200, 70), noise=fitted, **tuning).amplitude for y in (x, x - record.clean))
    found = {}
    for index, (phase, onset, first, last, reach) in enumerate(
        (("P", record.p, 0.03, 0.35, 0.03), ("S", record.s, 0.25, 1, 0.05))
    ):
        sought = (t >= first) & (t < last)
        output = outputs[index] * sought
        found[f"{phase} found"] = np.mean(np.abs(t[output.argmax(axis=1)] - onset[:, 0]) <= reach)
        before = np.abs(record.clean * (t >= onset) * sought).max(axis=1) / np.sqrt(
            synthetic.recipes.NOISE_CASES[case][0]
        )
        found[f"{phase} gain"] = np.median(
            output.max(axis=1) / np.sqrt(np.mean(quiet[index][:, t > 0.03] ** 2, axis=1)) / before
        )
    return found


def qiao_bancroft(number, *, as_printed=False, denoise=False, trials=100):
    record = synthetic.qiao_bancroft(number, trials=trials, delay=0.0 if as_printed else None)
    settings = {
        "p_frequency": 200,
        "s_frequency": 70,
        "before": 0.002,
        "after": 0.0005,
        "as_printed": as_printed,
        "denoise": denoise,
    }
    found = {}
    picks = [kalpick.pick(x, record.sampling_rate, method="medkf", **settings) for x in record.samples]
    for phase, onsets in (("P", record.p), ("S", record.s)):
        errors = [
            min([abs(pick.offset - onset) for pick in own if pick.phase == phase], default=1)
            for own, onset in zip(picks, onsets[:, 0], strict=True)
        ]
        found |= {f"{phase} median ms": 1e3 * np.median(errors), f"{phase} under 3 ms": np.mean(np.less(errors, 0.003))}
    return found


def han_wong_bancroft(frequency, snr, gathers=100):
    """Traces picked within a period; gathers with all twelve aligned within a quarter; and the separation."""
    rows = []
    for seed in range(gathers):
        record = synthetic.han_wong_bancroft(frequency, snr, seed=seed)
        x, rate, truth = record.samples, record.sampling_rate, record.p[:, 0]
        picks = {name: gather.first_breaks(x, rate, variant=name) for name in ("er", "er2", "er3", "sta_lta")}
        picks |= {"re-picked": gather.repick(x, rate), "paper's window": gather.repick(x, rate, common_window=True)}
        row = {name: np.mean(np.abs(times - truth) <= 1 / frequency) for name, times in picks.items()}
        for name, shifts in (
            ("aligned by MER", gather.align_by_mer(x, rate)),
            ("by variance", gather.align_by_variance(x, rate, max_shift=0.03)),
        ):
            row[name] = np.abs(shifts - truth - np.median(shifts - truth)).max() <= 0.25 / frequency
        varied = synthetic.han_wong_bancroft(frequency, snr, amplitude_spread=0.3, seed=seed)
        parts = gather.separate(varied.samples, rate)
        sizes = np.linalg.norm(varied.clean, axis=1)
        row["noise removed dB"] = gain(varied.samples, parts.signal, varied.clean, axis=None)
        row["amplitude error"] = np.sqrt(np.mean((parts.amplitudes - sizes / sizes.mean()) ** 2))
        rows.append(row)
    return {
        name: (np.median if " dB" in name or "error" in name else np.mean)([row[name] for row in rows])
        for name in rows[0]
    }


def two_arrivals(frequency, snr, gathers=20):
    hits = []
    for seed in range(gathers):
        record = synthetic.han_wong_bancroft(frequency, snr, second_arrival=0.1, seed=seed)
        for x, onsets in zip(record.samples, np.hstack([record.p, record.s]), strict=True):
            picks = kalpick.pick(x, record.sampling_rate, method="mer", max_picks=2, window=2 / frequency)
            hits.append(len(picks) == 2 and np.abs([pick.offset for pick in picks] - onsets).max() <= 1 / frequency)
    return {"both right": np.mean(hits)}


def gain(noisy, denoised, clean, axis=-1):
    return 10 * np.log10(np.sum((noisy - clean) ** 2, axis=axis) / np.sum((denoised - clean) ** 2, axis=axis))


def xia_denoising(name, snr, trials=100):
    record = synthetic.xia(name, snr, trials=trials)
    denoised = {"arma dB": arma.denoise(record.samples), "wavelet dB": wavelet.denoise(record.samples)}
    return {name: np.median(gain(record.samples, y, record.clean)) for name, y in denoised.items()}


def xia_identification(snr, trials=100):
    """With the onset known: the median error of frequency and damping in per cent, and how often the order is 2."""
    record = synthetic.xia("published", snr, trials=trials)
    traces = [x[round(1000 * onset) :] for x, onset in zip(record.samples, record.p[:, 0], strict=True)]
    poles = np.log([complex(max(np.roots(arma.identify(x).a), key=np.imag)) for x in traces]) * 1000
    errors = np.median(np.abs([poles.imag / (20 * np.pi) - 1, -poles.real / 15.8 - 1]), axis=1) * 100
    return {"frequency %": errors[0], "damping %": errors[1], "order 2": np.mean([arma.order(x) == 2 for x in traces])}


def bank_record(example, events=300):
    """An event every 1.8 s, 1.2 s into its slot, and as long again of noise alone."""
    record = synthetic.baziw_verbeek(example, trials=events, onset=1.2)
    quiet = synthetic.gauss_markov_noise(
        2 * record.samples.size, 5000.0, *synthetic.recipes.BANK_EXAMPLES[example], seed=9
    ).reshape(2, -1)
    return record.clean.ravel() + quiet[0], quiet[1], 1.2 + 1.8 * np.arange(events)


def hits_and_delays(times, onsets, early=0.0):
    times = np.append(np.sort(times), np.inf)
    delays = times[np.searchsorted(times, onsets - early)] - onsets
    return delays <= 0.05, delays


def baziw_verbeek(example, events=300):
    x, quiet, onsets = bank_record(example, events)
    settings = {"band": (30, 430), "resolution": 2, "p_short": 0.02, "p_long": 0.4}
    found = bank.events(x, 5000.0, **settings)
    hit, delays = hits_and_delays([event.start for event in found], onsets)
    true = [event for event in found if (event.start - 1.2) % 1.8 <= 0.05]
    early = synthetic.baziw_verbeek(example, trials=events)
    peaks = (
        bank.run(early.samples[:, :1500], 5000.0, GRID, noise=noise.fit(early.samples, 5000.0)).amplitude.argmax(axis=1)
        / 5000
    )
    minutes = quiet.size / 5000 / 60
    return {
        "detected": hit.mean(),
        "false a minute": len(bank.events(quiet, 5000.0, **settings)) / minutes,
        "frequency error Hz": np.median([abs(event.frequency - 100) for event in true]),
        "delay ms": 1e3 * np.median(delays[hit]),
        "early peak": np.mean((peaks >= 0.04) & (peaks <= 0.09)),
    }


def at_equal_alarms(example, events=300, a_minute=6):
    """The share that each detector finds, with its threshold set for so many false alarms."""
    x, quiet, onsets = bank_record(example, events)

    def triggers(size, threshold):
        short, long = (uniform_filter1d(size, width, origin=(width - 1) // 2) for width in (100, 2000))
        above = np.flatnonzero((short > threshold * long)[2200:]) + 2200
        return above[np.diff(above, prepend=0) > 250] / 5000

    def detected(size_of):
        sizes, low, high = (size_of(x), size_of(quiet)), 1.5, 20.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if len(triggers(sizes[1], middle)) > allowed else (low, middle)
        return hits_and_delays(triggers(sizes[0], high), onsets, early=0.005)[0].mean()

    def picked(method):
        low, high = 1e-4, 0.9
        for _ in range(10):
            middle = np.sqrt(low * high)
            too_many = len(kalpick.pick(quiet, 5000.0, method=method, min_score=middle)) > allowed
            low, high = (middle, high) if too_many else (low, middle)
        times = [pick.offset for pick in kalpick.pick(x, 5000.0, method=method, min_score=high)]
        return hits_and_delays(times, onsets, early=0.05)[0].mean()

    allowed = round(a_minute * quiet.size / 5000 / 60)
    band_pass = butter(4, (30, 150), "bandpass", fs=5000, output="sos")
    return {
        "bank": detected(lambda y: bank.run(y, 5000.0, GRID).amplitude),
        "as printed": detected(lambda y: bank.run(y, 5000.0, GRID, as_printed=True).amplitude),
        "Butterworth": detected(lambda y: sosfiltfilt(band_pass, y) ** 2),
        "method bank": picked("bank"),
        "method auto": picked("auto"),
    }
