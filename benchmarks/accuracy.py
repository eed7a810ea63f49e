"""Scores every method on the odd rows of the labelled recordings, and the default picker on altered copies."""

import numpy as np
from training import examples
from training.examples import NOISE, SETS

import kalpick
from benchmarks import qualities


def scores(method, rows, names=(*SETS, NOISE), **settings):
    def picker(path):
        return [(pick.phase, pick.offset) for pick in kalpick.pick(path, method=method, **settings)]

    return examples.scorer().score_all(examples.data_folder() / "data", picker, rows, names)


def means(results):
    names = ("P_strict", "S_strict", "extra_per_record", "picks_per_hour")
    return {
        name: np.mean(values) for name in names if (values := [one[name] for one in results.values() if name in one])
    }


def errors(example, picks, phase, label):
    return sorted(
        (abs(pick.offset * example.rate - label), pick.score, pick.uncertainty * example.rate)
        for pick in picks
        if pick.phase == phase
    )


def altered_scores(sets, alter=lambda example: example, **settings):
    """The mean over the sets of strict P, strict S, and extra picks. A setting may be a function of the record."""
    rows = []
    for own in sets:
        hits, extra = {"P": [], "S": []}, 0
        for example in map(alter, own):
            picks = kalpick.pick(
                example.samples, example.rate, **{name: value(example) for name, value in settings.items()}
            )
            for phase, label, strict in zip("PS", (*example.p, *example.s), example.tolerances, strict=False):
                if label > 0:
                    found = [one[0] for one in errors(example, picks, phase, label)]
                    hits[phase].append(bool(found) and found[0] <= strict + 1e-6)
                    extra += len(found) - (bool(found) and found[0] <= example.tolerances[2] + 1e-6)
        rows.append([np.mean(hits["P"]), np.mean(hits["S"] or [np.nan]), extra / len(own)])
    return "P {:.3f}  S {:.3f}  extra {:.2f}".format(*np.nanmean(rows, axis=0))


def calibration(sets):
    picked = []
    for example in (one for own in sets[:-1] for one in own):
        found = errors(example, kalpick.pick(example.samples, example.rate, min_score=0.1), "P", example.p[0])
        picked += [(*one, example.tolerances[2]) for one in found]
    error, score, uncertainty, loose = np.transpose(picked)
    for low, high in ((0.1, 0.35), (0.35, 0.7), (0.7, 0.9), (0.9, 1)):
        chosen = (score > low) & (score <= high)
        print(f"P scored {low} to {high}: {np.mean((error <= loose)[chosen]):.0%} of {chosen.sum()} are at a label")
    for third in np.array_split(np.argsort(uncertainty[error <= loose]), 3):
        stated, seen = uncertainty[error <= loose][third], error[error <= loose][third]
        print(f"P with a mean uncertainty of {stated.mean():.1f} samples: mean error {seen.mean():.1f}")


def real_swarms(sets):
    random, hits = np.random.default_rng(5), []
    for example in (examples.doubled(one, random) for own in sets for one in own * 3 if one.s[0] > 0):
        if len(example.p) == 2:
            found = errors(example, kalpick.pick(example.samples, example.rate), "P", example.p[1])
            hits.append(bool(found) and found[0][0] <= example.tolerances[2])
    return f"{np.mean(hits):.0%} of {len(hits)}"


def main():
    for method in ("auto", "bank", "medkf", "mer", "sta_lta"):
        print(f"\n{method}, odd rows")
        results = scores(method, "odd")
        examples.scorer().show(results | {"mean": means(results)})
    sets = [examples.labelled(name, "odd") for name in SETS]
    print("\nauto, odd rows")
    for times in (5, 20):
        print(
            f"at {times} times the rate:",
            altered_scores(sets, lambda example, times=times: examples.resampled(example, times)),
        )
    print("the 100 Hz sets:", altered_scores(sets[:3:2]))
    print("  with P within 200 samples:", altered_scores(sets[:3:2], max_delay=lambda example: 200 / example.rate))
    print("a copy of each event in its own coda, P found:", real_swarms(sets))
    calibration(sets)
    print("\nauto, synthetic")
    figures = qualities.onsets() | {f"buried P, its S {name}": share for name, share in qualities.buried_p().items()}
    figures |= {"swarm": qualities.swarm()} | {f"S-P of {delay}": qualities.s_found(delay) for delay in (15, 300, 3000)}
    for name, value in figures.items():
        print(f"{name}: {value:.3f}")


if __name__ == "__main__":
    main()
