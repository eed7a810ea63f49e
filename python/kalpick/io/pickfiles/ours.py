"""Picks files exactly as kalpick writes them, read quickly and a row at a time."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kalpick.io.writers.lines import unguard
from kalpick.io.writers.whole import TEXT
from kalpick.records import InputError, Pick


def csv_picks(path: Path) -> Iterator[Pick]:
    with path.open(**TEXT) as file:
        rows = csv.reader(file)
        next(rows, None)
        try:
            for station, trace_id, phase, time, *rest in rows:
                numbers = [float(cell) if cell else math.nan for cell in rest[:6]]
                time_ns = np.datetime64(time.removesuffix("Z"), "ns")
                yield Pick(unguard(station), unguard(trace_id), phase, time_ns, *numbers, rest[6], unguard(rest[7]))  # type: ignore[call-arg, arg-type]
        except (ValueError, IndexError, csv.Error) as error:
            raise InputError(f"{path}, line {rows.line_num}: not a row of picks ({error}). Mend it.") from error
