"""Runs the core with any weights, and labels each decision that it makes."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kalpick import _core
from kalpick._arrays import Floats
from kalpick.picking.engine import core_settings
from kalpick.picking.settings import Settings
from kalpick.records import CorePick
from training.examples import Example

TERMS = _core.inspection.terms()
MODELS = {model: [index for index, term in enumerate(TERMS) if term[0] == model] for model, _, _ in TERMS}


# Only synthetic wavelets are known to have no S, so they must count for more in the search.
_LONE_EMPHASIS = 4.0


class Seen(NamedTuple):
    octave: int
    subject: int
    offsets: Any
    terms: Floats

    @property
    def frames(self) -> Floats:
        return np.asarray(self.subject + self.offsets * 2.0**self.octave)


class Case(NamedTuple):
    terms: Floats
    """A row for each option."""
    truth: Floats
    """How right each option is, from 0 to 1; for the uncertainty, the log of the error."""
    weight: float


def run(
    example: Example, weights: Floats, *, witnessed: bool = False, **settings: Any
) -> tuple[list[CorePick], dict[str, list[Seen]]]:
    chosen = core_settings(Settings.of(**settings), example.rate, len(example.samples))
    picks, decisions = _core.inspection.trace(chosen, example.samples, weights.tolist(), witnessed)
    seen = defaultdict(list)
    for first_term, *rest in decisions:
        seen[TERMS[first_term][0]].append(Seen(*rest))
    return list(map(CorePick._make, picks)), seen


def cases(example: Example, weights: Floats) -> Iterator[tuple[str, Case]]:
    picks, seen = run(example, weights, witnessed=True)
    strict_p, strict_s, loose = example.tolerances
    # The octaves that reported each labelled P.
    owners = [{one.octave for one in seen["doubt"] if abs(one.subject - p) <= 2 * loose} for p in example.p]
    for model in ("look", "p"):
        yield from ((model, case) for case in _verdicts(example, seen[model], weights[MODELS[model]], owners))
    hasty = run(example, weights, witnessed=True, max_delay=(200 if example.rate < 140 else 600) / example.rate)[1][
        "hasty"
    ]
    yield from (("hasty", case) for case in _verdicts(example, hasty, weights[MODELS["hasty"]], owners))

    for p, s, octaves in zip(example.p, example.s, owners, strict=True) if example.kind != "faint" else ():
        timings = [one for one in seen["p_onset"] if one.octave in octaves and one.frames[8] < p < one.frames[-8]]
        yield from (("p_onset", _choice(one, p, strict_p / 2.5, example.weight / len(timings))) for one in timings)
        timings = [one for one in seen["s_onset"] if one.frames[0] < s < one.frames[-1]]
        yield from (("s_onset", _choice(one, s, strict_s / 2.5, example.weight)) for one in timings)
        searches = [
            one for one in seen["s"] if one.octave in octaves and abs(one.subject - p) <= loose and not math.isnan(s)
        ]
        weight = example.weight / max(len(searches), 1) ** 0.5 * (_LONE_EMPHASIS if math.isinf(s) else 1)
        for one in searches:
            case, last = _choice(one, s, strict_s / 2, weight), one.frames[-2]
            case.truth[-1] = s > last + loose
            if case.truth[-1] or s < last - 8 * 2**one.octave:
                yield "s", case
    for one in seen["glance"]:
        # It lies from a little after an arrival's onset to the length of a rise before.
        lags = [(one.subject - label) / 2**one.octave for label in (*example.p, *example.s)]
        if any(-40 <= lag <= 24 for lag in lags[: len(example.p)]):
            yield "glance", Case(one.terms, np.ones(1), example.weight)
        elif not any(-64 <= lag <= 64 for lag in lags):
            yield "glance", Case(one.terms, np.zeros(1), example.weight)
    for one in seen["lone"]:
        unlabelled = any(
            math.isnan(s) and 0 < one.subject - p < 1500 for p, s in zip(example.p, example.s, strict=True)
        )
        if not unlabelled:
            right = any(abs(one.subject - s) <= loose for s in example.s)
            yield "lone", Case(one.terms, np.array([float(right)]), example.weight)
    if not example.p:
        for one in seen["s"]:
            yield (
                "s",
                Case(one.terms, np.asarray(one.offsets < 0, dtype=float), 0.3 * example.weight / len(seen["s"]) ** 0.5),
            )
    if example.kind == "synthetic":
        for pick, one in zip(picks, seen["doubt"], strict=False):
            error = abs(pick.sample - (example.p if pick.phase == "P" else example.s)[0])
            if error <= loose:
                yield "doubt", Case(one.terms, np.log([(error + 1e-3) / 2**one.octave]), 1.0)


def _choice(seen: Seen, label: float, width: float, weight: float) -> Case:
    spacing = np.abs(np.gradient(seen.frames[:-1], edge_order=1)) if len(seen.frames) > 2 else [1.0]
    nearest = int(np.argmin(np.abs(seen.frames[:-1] - label))) if len(seen.frames) > 2 else 0
    return Case(seen.terms, np.exp(-0.5 * ((seen.frames - label) / max(width, 0.8 * spacing[nearest])) ** 2), weight)


def _verdicts(example: Example, seen: list[Seen], weights: Floats, owners: list[set[int]]) -> Iterator[Case]:
    """In each octave, the best candidate at a label is a P. Others close to it are neither right nor wrong."""
    strict, _, loose = example.tolerances
    odds = [float(one.terms[0] @ weights) for one in seen]
    for p, octaves in zip(example.p, owners, strict=True):
        best: dict[int, int] = {}
        for index in sorted(range(len(seen)), key=lambda index: (abs(seen[index].subject - p) <= strict, odds[index])):
            if abs(seen[index].subject - p) <= (strict + loose) / 2:
                best[seen[index].octave] = index
        octaves = octaves or {seen[index].octave for index in sorted(best.values(), key=odds.__getitem__)[-1:]}
        for octave, index in best.items():
            yield Case(seen[index].terms, np.ones(1), example.weight * (1.0 if octave in octaves else 0.2))
    for one in seen:
        if all(abs(one.subject - p) > max(loose, 12 * 2**one.octave) for p in example.p):
            yield Case(one.terms, np.zeros(1), example.weight)
