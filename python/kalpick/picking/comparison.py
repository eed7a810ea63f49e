"""Scores picks against an analyst's."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kalpick.io.writers.tables import Table, nanoseconds
from kalpick.records import Pick


class Agreement(NamedTuple):
    phase: str
    references: int
    picks: int
    residuals: list[float]
    """Seconds by which each matched pick is later than its reference."""


def compare(picks: Iterable[Pick], references: Iterable[Pick], tolerance: float) -> list[Agreement]:
    """Each reference is matched with one pick of its station and phase at most, the closest pairs first."""
    ours, theirs = list(picks), list(references)
    by_station = defaultdict(list)
    for pick in ours:
        by_station[_codes(pick)[1], pick.phase].append((nanoseconds(pick.time), pick))
    for own in by_station.values():
        own.sort(key=lambda timed: timed[0])
    pairs = []
    for index, reference in enumerate(theirs):
        own, time = by_station[_codes(reference)[1], reference.phase], nanoseconds(reference.time)
        first = bisect_left(own, time - round(1e9 * tolerance), key=lambda timed: timed[0])
        end = bisect_right(own, time + round(1e9 * tolerance), key=lambda timed: timed[0])
        pairs += [
            (abs(at - time), index, id(pick), at - time) for at, pick in own[first:end] if _agree(pick, reference)
        ]
    matched: dict[int, float] = {}
    used = set()
    for _, index, pick_id, residual in sorted(pairs):
        if index not in matched and pick_id not in used:
            matched[index] = residual / 1e9
            used.add(pick_id)
    return [
        Agreement(
            phase,
            sum(one.phase == phase for one in theirs),
            sum(one.phase == phase for one in ours),
            [residual for index, residual in sorted(matched.items()) if theirs[index].phase == phase],
        )
        for phase in "PS"
    ]


def share_a_station(picks: Iterable[Pick], references: Iterable[Pick]) -> bool:
    return bool({_codes(pick)[1] for pick in picks} & {_codes(pick)[1] for pick in references})


def as_table(agreements: Iterable[Agreement]) -> Table:
    columns = {"phase": str, "references": int, "picks": int, "matched": int}
    columns |= dict.fromkeys(("recall", "precision", "median_residual", "mean_residual", "std_residual"), float)

    def row(one: Agreement) -> tuple[object, ...]:
        matched = len(one.residuals)
        shares = (matched / total if total else math.nan for total in (one.references, one.picks))
        spread = (float(measure(one.residuals)) if matched else math.nan for measure in (np.median, np.mean, np.std))
        return one.phase, one.references, one.picks, matched, *shares, *spread

    return Table(columns, map(row, agreements))


def _codes(pick: Pick) -> tuple[str, str]:
    """Network and station. Analysts seldom give a location, and a spreadsheet drops a number's leading zeros."""
    network, _, rest = pick.station.upper().partition(".")
    network, station = (network, rest.partition(".")[0]) if "." in pick.station else ("", network)
    return network, station.lstrip("0") or "0" if station.isdigit() else station


def _agree(pick: Pick, reference: Pick) -> bool:
    networks = {_codes(pick)[0], _codes(reference)[0]}
    return len(networks) == 1 or "" in networks
