"""The way back in: picks from the files that kalpick wrote, and from an analyst's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kalpick.io.pickfiles import ours, run_folder
from kalpick.records import Pick


def stream_picks(path: Path, start: np.datetime64 | None = None, end: np.datetime64 | None = None) -> Iterator[Pick]:
    """The picks of a file or a run folder from `start` up to, but not at, `end`."""
    picks = run_folder.run_picks(path, start, end) if path.is_dir() else ours.csv_picks(path)
    return (pick for pick in picks if (start is None or pick.time >= start) and (end is None or pick.time < end))
