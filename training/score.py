"""Scores the built picker against labels: `python -m training.score [FOLDER ...]`, by default on the test sites."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import kalpick
from training import datasets
from training.datasets import Labelled

Picker = Callable[[Labelled], Iterable[kalpick.Pick]]
_ROUNDING = 1e-9


class Score(NamedTuple):
    """Shares of the labels with a pick within the strict tolerance, and the picks that match no label."""

    records: int
    p: float
    s: float
    extra: float
    """For each record."""
    p_loose: float


class Judged(NamedTuple):
    pick: kalpick.Pick
    error: float
    """Seconds from its label; infinite if the record has none of its phase."""
    is_right: bool


def picker_with(**settings: Any) -> Picker:
    return lambda row: kalpick.pick(row.path, **settings)


def judge(row: Labelled, picks: Iterable[kalpick.Pick], loose: float) -> list[Judged]:
    """The nearest pick within the loose tolerance is right. If an event's S has no label, no S is judged."""
    picks, judged = list(picks), []
    for phase, label in (("P", row.p), ("S", row.s)):
        if label is not None or phase == "P" or row.p is None:
            errors = [
                (np.inf if label is None else abs(one.offset - label), one) for one in picks if one.phase == phase
            ]
            errors.sort(key=lambda pair: pair[0])
            judged += [
                Judged(one, error, rank == 0 and error <= loose + _ROUNDING) for rank, (error, one) in enumerate(errors)
            ]
    return judged


def score(rows: Sequence[Labelled], tolerances: tuple[float, float, float], picker: Picker) -> Score:
    judged = [one for row in rows for one in judge(row, picker(row), tolerances[2])]

    def share(phase: str, tolerance: float) -> float:
        labels = sum((row.p if phase == "P" else row.s) is not None for row in rows)
        hits = sum(one.is_right and one.pick.phase == phase and one.error <= tolerance + _ROUNDING for one in judged)
        return hits / labels if labels else np.nan

    extra = sum(not one.is_right for one in judged) / len(rows)
    return Score(len(rows), share("P", tolerances[0]), share("S", tolerances[1]), extra, share("P", tolerances[2]))


def data_set(name: str) -> datasets.DataSet:
    return next(one for one in datasets.LABELLED if one.name == name)


def unseen_rows(name: str) -> list[Labelled]:
    """Those of a set that training leaves out."""
    rows = datasets.labels(datasets.data_folder() / "data" / name)
    return [row for row in rows if row.left_out or data_set(name).use != "train"]


def score_set(name: str, picker: Picker) -> Score:
    return score(unseen_rows(name), data_set(name).tolerances, picker)


TEST_SITES = [one.name for one in datasets.LABELLED if one.use == "test" and not one.name.startswith("noise")]


def mean_of(scores: Iterable[Score]) -> Score:
    records, *rest = np.transpose(list(scores))
    return Score(int(records.sum()), *(float(np.mean(own[~np.isnan(own)])) for own in rest))


def line(name: str, found: Score) -> str:
    return f"{name:15} {found.records:4} records  P {found.p:.3f}  S {found.s:.3f}  extra {found.extra:.2f}"


def main(folders: list[str]) -> None:
    for folder in folders:
        print(line(Path(folder).name, score(datasets.labels(Path(folder)), datasets.EARTHQUAKES, picker_with())))
    if not folders:
        scores = {name: score_set(name, picker_with()) for name in TEST_SITES}
        scores["mean"] = mean_of(scores.values())
        print(*(line(name, found) for name, found in scores.items()), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
