"""The figures of docs/accuracy.md. All are of recordings that training left out, unless they say otherwise."""

import sys
from functools import cache

import numpy as np
from scipy import signal
from training import datasets, score
from training.score import TEST_SITES, line, mean_of, picker_with, score_set, unseen_rows

import kalpick
from benchmarks import qualities

NOISE_RECORD_SECONDS = 90


@cache
def samples_of(row):
    samples, _, three = datasets.read(row.path)
    return samples if three else samples[:1]


def on_test_sites(picker):
    return mean_of(score_set(name, picker) for name in TEST_SITES)


def picks_an_hour(picker):
    return score_set("noise_bavn", picker).extra * 3600 / NOISE_RECORD_SECONDS


def wrong_picks(picker):
    """Extra picks a record that lie within the labelled event, as a mean over the test sites. An event lasts from just
    before its P until as long after its S as that is after the P."""

    def within_event(row, loose):
        last = row.s or row.p
        first, last = row.p - 2 * loose, last + max(last - row.p, 2 * loose)
        return sum(
            not one.is_right and first <= one.pick.offset <= last for one in score.judge(row, picker(row), loose)
        )

    sites = ((unseen_rows(name), score.data_set(name).tolerances[2]) for name in TEST_SITES)
    return np.mean([np.mean([within_event(row, loose) for row in rows]) for rows, loose in sites])


def rutford(frames=600_000):
    folder = datasets.data_folder() / "data/rutford_continuous"
    return [datasets.read(path)[0][:, :frames] for path in sorted(folder.glob("*.mseed"))]


def early_after_a_filter(edge, step):
    """The share of Rutford's clear P picks that come over two samples earlier after a steep linear-phase filter, whose
    `edge` is a share of the Nyquist frequency, and a decimation."""
    taps, shifts = signal.firwin(2 * round(12 / edge) + 1, edge, window=("kaiser", 8)), []
    for x in rutford():
        filtered = kalpick.pick(signal.fftconvolve(x, taps[None], "same")[:, ::step], 1000 / step)
        after = np.array([pick.offset for pick in filtered if pick.phase == "P"])
        clear = [pick for pick in kalpick.pick(x, 1000.0) if pick.phase == "P" and pick.score > 0.6 and pick.snr > 10]
        shifts += [min(after - pick.offset, key=abs) for pick in clear]
    shifts = np.array(shifts)
    return np.mean(shifts[np.abs(shifts) < 0.08] * 1000 / step < -2.01)


def p_times_at_rutford():
    """The share of S picks that have a p_time, and the share of those that no icequake at the bed explains."""
    picks = [pick for x in rutford() for pick in kalpick.pick(x, 1000.0) if pick.phase == "S"]
    lags = np.array([(pick.time - pick.p_time) / np.timedelta64(1, "s") for pick in picks if not np.isnat(pick.p_time)])
    return len(lags) / len(picks), np.mean((lags < 0.5) | (lags > 1))


def oversampled(times):
    return lambda row: kalpick.pick(
        signal.resample_poly(samples_of(row), times, 1, axis=1, padtype="line"), times * row.rate
    )


def prompt(row):
    return kalpick.pick(row.path, max_delay=200 / row.rate)


def with_both_phases():
    """Each record of the test sites and of nz_alpine that has an S, with its set's loose tolerance."""
    names = [*TEST_SITES, "nz_alpine"]
    return [(row, score.data_set(name).tolerances[2]) for name in names for row in unseen_rows(name) if row.s and row.p]


def s_in_cut_records():
    """The share of records that get an S after their P, though they end before the S's tolerance begins."""
    found = [
        any(
            pick.phase == "S" and pick.offset > row.p
            for pick in kalpick.pick(samples_of(row)[:, : int((row.s - loose) * row.rate)], row.rate)
        )
        for row, loose in with_both_phases()
        if (row.s - loose - row.p) * row.rate > 100
    ]
    return np.mean(found), len(found)


def second_p(draws=8):
    """A record is added to itself, 0.3 to 3 times as large, with the second P 200 to 900 samples after the first S.

    Small sets count as much as large ones, so one draw for each record would be good to only 3 points.
    """
    random, found = np.random.default_rng(5), {}
    for row, loose in draws * with_both_phases():
        x, lag = samples_of(row), round((row.s - row.p) * row.rate) + random.integers(200, 900)
        if row.p * row.rate + lag + 100 < x.shape[1]:
            doubled = x + 0.3 * 10 ** random.uniform() * np.pad(x - x[:, :1], ((0, 0), (lag, 0)))[:, : x.shape[1]]
            picks = [
                pick.offset - row.p - lag / row.rate for pick in kalpick.pick(doubled, row.rate) if pick.phase == "P"
            ]
            found.setdefault(row.path.parent.name, []).append(any(abs(error) <= loose for error in picks))
    return np.mean([np.mean(own) for own in found.values()]), sum(map(len, found.values()))


def judged_picks():
    """For each test site, its picks down to a score of 0.1 that lie within the labelled event."""
    for name in TEST_SITES:
        loose = score.data_set(name).tolerances[2]
        yield [
            one
            for row in unseen_rows(name)
            for one in score.judge(row, kalpick.pick(row.path, min_score=0.1), loose)
            if row.p - 4 * loose < one.pick.offset < (row.s or row.p) + 4 * loose
        ]


def covered(sites, phase):
    """The mean over the sites of the share of right picks whose label lies within their uncertainty."""
    own = (
        [one for one in site if one.is_right and one.pick.phase == phase and one.pick.score >= 0.4] for site in sites
    )
    return np.mean([np.mean([one.error <= one.pick.uncertainty for one in site]) for site in own])


def honesty():
    sites = list(judged_picks())
    for low, high in ((0.1, 0.25), (0.25, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.9), (0.9, 1)):
        right, weights = np.transpose(
            [(one.is_right, 1 / len(site)) for site in sites for one in site if low < one.pick.score <= high]
        )
        print(f"scored {low} to {high}: {np.average(right, weights=weights):.0%} of {len(right)} are at a label")
    print(f"labels within one uncertainty: P {covered(sites, 'P'):.0%}, S {covered(sites, 'S'):.0%}")


def default_picker():
    scores = {name: score_set(name, picker_with()) for name in TEST_SITES}
    scores |= {"mean": mean_of(scores.values())} | {
        name: score_set(name, picker_with()) for name in ("nz_alpine", "refraction")
    }
    print(*(line(name, found) for name, found in scores.items()), sep="\n")
    print(f"wrong picks a record: {wrong_picks(picker_with()):.3f}")
    print("S at Rutford with a p_time: {:.0%}, of which {:.0%} are not from the bed".format(*p_times_at_rutford()))
    print(f"picks an hour on noise: {picks_an_hour(picker_with()):.1f}")
    print("an S in records cut before theirs: {:.0%} of {}".format(*s_in_cut_records()))
    print("the second P in records added to themselves: {:.0%} of {}".format(*second_p()))
    honesty()


def altered():
    for name, picker in {
        "5 times the rate": oversampled(5),
        "20 times": oversampled(20),
        "P in 200 samples": prompt,
    }.items():
        print(line(name, on_test_sites(picker)))
    for edge, step in ((0.45, 2), (0.225, 4), (0.4, 1), (0.2, 1)):
        print(
            f"P early after a filter at {500 * edge:g} Hz and a step of {step}: {early_after_a_filter(edge, step):.0%}"
        )
    for least in (0.2, 0.3, 0.5, 0.6, 0.7):
        print(
            line(f"min_score {least}", on_test_sites(picker := picker_with(min_score=least))),
            f" noise {picks_an_hour(picker):.0f}",
        )


def synthetic():
    figures = qualities.onsets() | {f"buried P, its S {name}": share for name, share in qualities.buried_p().items()}
    figures |= {"swarm": qualities.swarm()} | {f"S-P of {delay}": qualities.s_found(delay) for delay in (15, 300, 3000)}
    figures["records of white noise with a P, of 1,500"] = qualities.p_in_white_noise()
    print(*(f"{name}: {value:.3f}" for name, value in figures.items()), sep="\n")


def other_methods():
    for method in ("bank", "medkf", "mer", "sta_lta"):
        print(line(method, on_test_sites(picker := picker_with(method=method))), f" noise {picks_an_hour(picker):.0f}")


if __name__ == "__main__":
    for part in (default_picker, altered, synthetic, other_methods):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
