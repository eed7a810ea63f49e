"""`make weights`: the whole recipe. Each step leaves a file in the work folder, and is skipped if that is there."""

import argparse
import os
import pickle
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from training import datasets, detecting, export, false_alarms, library, plain_arrivals, tape, timing
from training.model import Network


class Size(NamedTuple):
    examples_a_reel: int = 2000
    detector_reels: int = 120
    detector_steps: int = 60_000
    false_alarm_reels: int = 12
    polishing_steps: int = 12_000
    plain_reels: int = 8
    finishing_steps: int = 5000
    prompt_steps: int = 4000
    timer_reels: int = 56
    timer_steps: int = 20_000


# Each kind of reel has seeds of its own.
_FALSE_ALARM_SEEDS, _LAST_ALARM_SEEDS, _PLAIN_SEEDS, _TIMER_SEEDS, _CALIBRATION_SEED = 500, 650, 800, 1000, 2000


def _write(path: Path, save: Callable[[Any], object]) -> None:
    with (unfinished := path.with_suffix(".part")).open("wb") as file:
        save(file)
    unfinished.replace(path)


@cache
def _library(work: Path) -> library.Library:
    return pickle.loads((work / "library.pickle").read_bytes())  # type: ignore[no-any-return]


def _detector(path: Path) -> Network:
    network = detecting.new_detector()
    network.load_state_dict(torch.load(path)[1])
    return network


def _reel(work: Path, seed: int, count: int) -> Path:
    torch.set_num_threads(1)
    if not (path := work / f"reel-{seed}.npy").exists():
        if _TIMER_SEEDS <= seed < _CALIBRATION_SEED:
            reel = timing.make_reel(_library(work), _detector(work / "polished.pt"), seed, count)
        elif _PLAIN_SEEDS <= seed < _TIMER_SEEDS:
            reel = plain_arrivals.make_reel(seed, count)
        elif _FALSE_ALARM_SEEDS <= seed < _PLAIN_SEEDS:
            stage = "detector.pt" if seed < _LAST_ALARM_SEEDS else "polished.pt"
            reel = false_alarms.make_reel(_detector(work / stage), seed, count)
        else:
            reel = tape.make_reel(_library(work), seed, count)
        _write(path, lambda file: np.save(file, reel))
    return path


def run(work: Path, material: Callable[[], library.Library], size: Size, output: Path, jobs: int) -> None:
    work.mkdir(parents=True, exist_ok=True)
    if not (work / "library.pickle").exists():
        print("reading and labelling the recordings", flush=True)
        gathered = material()
        _write(work / "library.pickle", lambda file: pickle.dump(gathered, file))

    def reels(first: int, count: int) -> list[Path]:
        print(f"making {count * size.examples_a_reel:,} examples", flush=True)
        with ProcessPoolExecutor(min(jobs, count), get_context("spawn")) as pool:
            return list(pool.map(_reel, [work] * count, range(first, first + count), [size.examples_a_reel] * count))

    # One thread, so that the result does not depend on how many cores there are.
    torch.set_num_threads(1)
    examples, detector, timer = reels(0, size.detector_reels), detecting.new_detector(), timing.new_timer()
    detecting.train(detector, examples, size.detector_steps, work / "detector.pt")
    examples += reels(_FALSE_ALARM_SEEDS, size.false_alarm_reels)
    detecting.train(detector, examples, size.polishing_steps, work / "polished.pt", rate=0.004)
    examples += reels(_LAST_ALARM_SEEDS, size.false_alarm_reels) + reels(_PLAIN_SEEDS, size.plain_reels)
    detecting.train(detector, examples, size.finishing_steps, work / "finished.pt", rate=0.0015)
    detecting.average(detector, _detector(work / "polished.pt"))
    detecting.train_prompt(detector, examples, size.prompt_steps, work / "prompt.pt")
    timing.train(timer, reels(_TIMER_SEEDS, size.timer_reels), size.timer_steps, work / "timer.pt")
    export.write(detector, timer, _reel(work, _CALIBRATION_SEED, size.examples_a_reel), output)


def _data(own_folders: list[Path]) -> Path | None:
    return None if own_folders and not os.environ.get("KALPICK_DATA") else datasets.data_folder()


def main() -> None:
    parser = argparse.ArgumentParser("python -m training.recipe", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="your own labelled recordings, each with a picks.csv")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="empty it to start afresh")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="how many cores make examples")
    given = parser.parse_args()
    folders, record = "\n".join(str(folder.resolve()) for folder in given.folders), given.work / "folders.txt"
    if record.exists() and record.read_text() != folders:
        raise SystemExit(f"{given.work} was begun with other folders. Delete it, or name another with --work.")
    for folder in given.folders:
        datasets.labels(folder)
    given.work.mkdir(parents=True, exist_ok=True)
    record.write_text(folders)
    run(given.work, lambda: library.gather(_data(given.folders), given.folders), Size(), export.WEIGHTS, given.jobs)


if __name__ == "__main__":
    main()
