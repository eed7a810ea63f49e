"""Fits the weights on the even rows, and rewrites weights.inc. With --check, cross-validates instead.

Each decision's terms depend on the decisions before it, so running the core and fitting take turns.
"""

import argparse
import re
import zlib
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from kalpick._arrays import Floats
from training import decisions
from training.decisions import MODELS, TERMS, Case
from training.examples import NOISE, SETS, Example, labelled, training_set

WEIGHTS_FILE = Path(__file__).parents[1] / "cpp/src/auto/weights.inc"

_RIDGE = 0.15
# The share of labels that are taken to be wrong, so that no one of them can pull hard.
_WRONG_LABELS = 0.01
_FOLDS = 3
# A little under 68%, since the examples hold more emergent onsets, with their larger errors, than sharp ones need.
_COVERED = 0.63

Loss = Callable[[Floats], tuple[float, Floats]]


def _odds_loss(terms: Floats, truth: Floats, weights: Floats, _: Floats) -> Loss:
    def loss(w: Floats) -> tuple[float, Floats]:
        sign = 2 * truth - 1
        right = expit(sign * (terms @ w))
        # Records hold events that nobody labelled, far more often than labels with no event.
        likelihood = right + _WRONG_LABELS * np.where(truth > 0, 0.1, 1.0)
        return -weights @ np.log(likelihood), -(weights * sign * right * (1 - right) / likelihood) @ terms

    return loss


def _choice_loss(terms: Floats, truth: Floats, weights: Floats, sizes: Floats) -> Loss:
    firsts = np.cumsum(sizes) - sizes

    def loss(w: Floats) -> tuple[float, Floats]:
        logits = terms @ w
        chances = np.exp(logits - np.repeat(np.maximum.reduceat(logits, firsts), sizes))
        chances /= np.repeat(np.add.reduceat(chances, firsts), sizes)
        hit = np.add.reduceat(chances * truth, firsts)
        pull = np.repeat(weights / (hit + _WRONG_LABELS), sizes) * chances * (truth - np.repeat(hit, sizes))
        return -weights @ np.log(hit + _WRONG_LABELS), -pull @ terms

    return loss


def _quantile_loss(terms: Floats, truth: Floats, weights: Floats, _: Floats) -> Loss:
    """Least where `_COVERED` of the errors lie under the prediction."""

    def loss(w: Floats) -> tuple[float, Floats]:
        over = (truth - terms @ w) / 0.05
        return 0.05 * weights @ (np.logaddexp(0, over) - (1 - _COVERED) * over), -(
            weights * (expit(over) - (1 - _COVERED))
        ) @ terms

    return loss


_LOSSES = {
    "glance": _odds_loss,
    "look": _odds_loss,
    "p": _odds_loss,
    "hasty": _odds_loss,
    "lone": _odds_loss,
    "doubt": _quantile_loss,
}


def _fitted(model: str, cases: list[Case], start: Floats) -> Floats:
    terms = np.concatenate([case.terms for case in cases]).astype(np.float64)
    truth, sizes = np.concatenate([case.truth for case in cases]), np.array([len(case.truth) for case in cases])
    loss = _LOSSES.get(model, _choice_loss)(terms, truth, np.array([case.weight for case in cases]), sizes)
    ridge = np.array([0.0 if TERMS[index][1] in ("bias", "none") else _RIDGE for index in MODELS[model]])

    def penalised(w: Floats) -> tuple[float, Floats]:
        value, slope = loss(w)
        return value + ridge @ w**2, slope + 2 * ridge * w

    return np.asarray(minimize(penalised, start, jac=True, method="L-BFGS-B", options={"maxiter": 150, "ftol": 1e-7}).x)


def fit(examples: list[Example], weights: Floats, rounds: int) -> Floats:
    for round in range(rounds):
        gathered = defaultdict(list)
        for example in examples:
            for model, case in decisions.cases(example, weights):
                gathered[model].append(case)
        new = weights.copy()
        for model, cases in gathered.items():
            new[MODELS[model]] = _fitted(model, cases, weights[MODELS[model]])
        # Half steps at the end let the models, which feed one another, settle.
        weights = new if round < rounds - 2 else (new + weights) / 2
    return weights


def tally(example: Example, weights: Floats) -> Floats:
    """P labels and strict hits, the same for S, extra picks, and 1."""
    picks, (strict_p, strict_s, loose) = decisions.run(example, weights)[0], example.tolerances
    counts = np.array([0, 0, 0, 0, 0 if example.p else len(picks), 1.0])
    for at, phase, labels, strict in ((0, "P", example.p, strict_p), (2, "S", example.s, strict_s)):
        frames = [pick.sample for pick in picks if pick.phase == phase]
        if labels and labels[0] > 0:
            error = min((abs(frame - labels[0]) for frame in frames), default=np.inf)
            counts[[at, at + 1, 4]] += 1, error <= strict + 1e-6, len(frames) - (error <= loose + 1e-6)
    return counts


def show(title: str, counts: dict[str, Floats]) -> None:
    print(title)
    for name, (p, p_hits, s, s_hits, extra, records) in counts.items():
        print(f"  {name:14} P {p_hits:3.0f}/{p:<3.0f}  S {s_hits:3.0f}/{s:<3.0f}  extra {extra / records:.2f}")
    rates = np.array(
        [
            [one[1] / one[0], one[3] / one[2] if one[2] else np.nan, one[4] / one[5]]
            for name, one in counts.items()
            if name != NOISE
        ]
    )
    print("  mean           P {:.3f}  S {:.3f}  extra {:.3f}".format(*np.nanmean(rates, axis=0)))


def cross_validate(title: str, real: list[Example], fold_of: Callable[[Example], object], weights: Floats) -> None:
    counts: dict[str, Floats] = defaultdict(lambda: np.zeros(6))
    for fold in dict.fromkeys(map(fold_of, real)):
        refitted = fit(training_set([one for one in real if fold_of(one) != fold]), weights, 3)
        for example in (one for one in real if fold_of(one) == fold):
            counts[example.group] += tally(example, refitted)
    show(title, counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="leave out events, and then whole sets")
    parser.add_argument("--rounds", type=int, default=4)
    arguments = parser.parse_args()
    real = [example for name in (*SETS, NOISE) for example in labelled(name, "even")]
    weights = np.array([weight for _, _, weight in TERMS])
    if arguments.check:
        cross_validate("events left out", real, lambda one: zlib.crc32(one.event.encode()) % _FOLDS, weights)
        cross_validate("each set left out", real, lambda one: one.group, weights)
        return
    weights = fit(training_set(real), weights, arguments.rounds).round(3)
    show("even rows", {name: sum(tally(one, weights) for one in real if one.group == name) for name in (*SETS, NOISE)})  # type: ignore[misc]
    values = iter(weights)
    pattern = re.compile(r"^(KALPICK_TERM\(\w+, \w+, )[^)]*", re.M)
    WEIGHTS_FILE.write_text(pattern.sub(lambda found: f"{found[1]}{next(values):.3f}", WEIGHTS_FILE.read_text()))


if __name__ == "__main__":
    main()
