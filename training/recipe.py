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

from training import datasets, detecting, export, false_alarms, hard_cases, library, model, plain_arrivals, tape, timing
from training.model import Network


class Size(NamedTuple):
    examples_a_reel: int = 2000
    detector_reels: int = 80
    plain_reels: int = 3
    false_alarm_reels: int = 4
    """At each of the pauses, and twice as many before polishing."""
    detector_steps: int = 50_000
    hard_reels: int = 16
    polishing_steps: int = 14_000
    prompt_steps: int = 18_000
    timer_reels: int = 52
    timer_steps: int = 30_000
    labelled_reels: int = 8
    timer_polishing_steps: int = 6000


# After these shares of its steps, the detector's own false alarms join its examples.
_PAUSES = (0.5, 0.8)
# Each kind of reel has seeds of its own.
_FALSE_ALARM_SEEDS, _PROMPT_ALARM_SEEDS, _PLAIN_SEEDS, _HARD_SEEDS = 500, 700, 800, 900
_TIMER_SEEDS, _LABELLED_SEEDS, _CALIBRATION_SEED = 1000, 1600, 2000


def _write(path: Path, save: Callable[[Any], object]) -> None:
    with (unfinished := path.with_suffix(".part")).open("wb") as file:
        save(file)
    unfinished.replace(path)


@cache
def _library(work: Path) -> library.Library:
    return pickle.loads((work / "library.pickle").read_bytes())  # type: ignore[no-any-return]


def _detector(path: Path, prompt: bool = False) -> Network:
    network = detecting.new_detector(model.detector(prompt))
    network.load_state_dict(torch.load(path)[1])
    network.rounds = False
    return network


def _reel(work: Path, seed: int, count: int) -> Path:
    torch.set_num_threads(1)
    if not (path := work / f"reel-{seed}.npy").exists():
        if _TIMER_SEEDS <= seed < _CALIBRATION_SEED:
            reel = timing.make_reel(
                _library(work), _detector(work / "polished.pt"), seed, count, seed >= _LABELLED_SEEDS
            )
        elif _HARD_SEEDS <= seed < _TIMER_SEEDS:
            reel = hard_cases.make_reel(_library(work), seed, count)
        elif _PLAIN_SEEDS <= seed < _HARD_SEEDS:
            reel = plain_arrivals.make_reel(seed, count)
        elif _PROMPT_ALARM_SEEDS <= seed < _PLAIN_SEEDS:
            reel = false_alarms.make_reel(_detector(work / "prompt.pt", prompt=True), seed, count)
        elif _FALSE_ALARM_SEEDS <= seed < _PROMPT_ALARM_SEEDS:
            reel = false_alarms.make_reel(_detector(work / "detector.pt"), seed, count)
        else:
            reel = tape.make_reel(_library(work), seed, count)
        _write(path, lambda file: np.save(file, reel))
    return path


def run(work: Path, material: Callable[[], library.Library], size: Size, output: Path, jobs: int) -> None:
    work.mkdir(parents=True, exist_ok=True)
    if not (work / "library.pickle").exists():
        print("reading the recordings", flush=True)
        gathered = material()
        _write(work / "library.pickle", lambda file: pickle.dump(gathered, file))

    def reels(first: int, count: int) -> list[Path]:
        print(f"making {count * size.examples_a_reel:,} examples", flush=True)
        if min(jobs, count) == 1:
            return [_reel(work, seed, size.examples_a_reel) for seed in range(first, first + count)]
        with ProcessPoolExecutor(min(jobs, count), get_context("spawn")) as pool:
            return list(pool.map(_reel, [work] * count, range(first, first + count), [size.examples_a_reel] * count))

    # One thread, so that the result does not depend on how many cores there are.
    torch.set_num_threads(1)
    usual = reels(0, size.detector_reels) + reels(_PLAIN_SEEDS, size.plain_reels)
    examples, hard = list(usual), 2 * reels(_HARD_SEEDS, size.hard_reels)
    detector, timer = detecting.new_detector(), timing.new_timer()
    for number, pause in enumerate(_PAUSES):
        detecting.train(detector, examples, size.detector_steps, work / "detector.pt", until=pause)
        examples += reels(_FALSE_ALARM_SEEDS + number * size.false_alarm_reels, size.false_alarm_reels)
    detecting.train(detector, examples, size.detector_steps, work / "detector.pt")
    examples += reels(_FALSE_ALARM_SEEDS + len(_PAUSES) * size.false_alarm_reels, 2 * size.false_alarm_reels)
    detecting.train(detector, examples + hard, size.polishing_steps, work / "polished.pt", rate=0.003)
    windows = reels(_TIMER_SEEDS, size.timer_reels)
    timing.train(timer, windows, size.timer_steps, work / "timer.pt")
    windows += 4 * reels(_LABELLED_SEEDS, size.labelled_reels)
    timing.train(timer, windows, size.timer_polishing_steps, work / "polished-timer.pt", rate=0.004)
    detecting.blend(detector, _detector(work / "detector.pt"))
    prompt, examples = detecting.new_prompt_detector(detector), usual + hard
    for number, pause in enumerate(_PAUSES):
        detecting.train(prompt, examples, size.prompt_steps, work / "prompt.pt", rate=0.005, until=pause)
        examples += reels(_PROMPT_ALARM_SEEDS + number * size.false_alarm_reels, size.false_alarm_reels)
    detecting.train(prompt, examples, size.prompt_steps, work / "prompt.pt", rate=0.005)
    export.write(detector, prompt, timer, _reel(work, _CALIBRATION_SEED, size.examples_a_reel), output)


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
