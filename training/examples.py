"""What the weights are fitted to: labelled recordings, altered copies of them, and synthetic events."""

import csv
import importlib.util
import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter, resample_poly

from kalpick import synthetic
from kalpick._arrays import Floats
from kalpick.io.assembler import joined
from kalpick.io.inputs import Failures, open_recordings
from kalpick.io.layout import Layout
from kalpick.records import Notices

SETS = ("ncedc_local", "nz_alpine", "stead_sample", "downhole", "icequake", "refraction")
NOISE = "ncedc_noise"


@dataclass(frozen=True)
class Example:
    group: str
    event: str
    samples: Floats
    rate: float
    p: tuple[float, ...]
    s: tuple[float, ...]
    """For each P, in frames like it: NaN if it is not labelled, and infinite if there is none."""
    tolerances: tuple[float, ...]
    """In frames: strict for P, strict for S, loose for both."""
    weight: float = 1.0
    kind: str = "real"


def data_folder() -> Path:
    return Path(os.environ.get("KALPICK_DATA") or sys.exit("Set KALPICK_DATA to the folder of labelled recordings."))


def scorer() -> Any:
    """The scoring program that comes with the data."""
    spec = importlib.util.spec_from_file_location("score", data_folder() / "score.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def labelled(group: str, rows: str) -> list[Example]:
    folder, score = data_folder() / "data" / group, scorer()
    with (folder / "picks.csv").open(newline="") as file:
        labels = list(csv.DictReader(file))[
            {"even": slice(0, None, 2), "odd": slice(1, None, 2), "all": slice(None)}[rows]
        ]
    found = []
    for row in labels:
        (recording,) = open_recordings(folder / row["file"], Layout(), Failures(Notices()))
        segment = joined(recording.segments(Notices()))[0]
        rate, p = segment.sampling_rate, (float(row["p_sample"]),) if row["p_sample"] else ()
        tolerances = tuple(rate * seconds for seconds in score.TOLERANCES.get(group, score.LOCAL_EARTHQUAKES))
        s = (float(row["s_sample"] or "nan"),) * len(p)
        # A large set counts for more than a small one, but not in proportion.
        weight = min(1.0, math.sqrt(50 / len(labels)))
        found.append(
            Example(
                group, row["event_id"] or row["file"], segment.samples.astype(float), rate, p, s, tolerances, weight
            )
        )
    return found


def resampled(example: Example, up: int, down: int = 1) -> Example:
    def scaled(frames: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(frame * up / down for frame in frames)

    centred = example.samples - example.samples.mean(axis=1, keepdims=True)
    samples = resample_poly(centred, up, down, axis=1, padtype="edge")
    moved = {name: scaled(getattr(example, name)) for name in ("p", "s", "tolerances")}
    return replace(example, samples=samples, rate=example.rate * up / down, kind="resampled", **moved)


def doubled(example: Example, random: np.random.Generator) -> Example:
    """With a copy, 0.3 to 3 times as large, whose P comes 200 to 900 frames after the first one's S."""
    (p,), (s,) = example.p, example.s
    x = example.samples - example.samples.mean(axis=1, keepdims=True)
    lag, size = round(s - p + random.uniform(200, 900)), math.exp(random.uniform(math.log(0.3), math.log(3)))
    # The copy's own noise fades in before its P, so that nothing else marks its start.
    copy = size * x * np.clip((np.arange(x.shape[1]) - p) / min(400, 0.9 * p) + 1, 0, 1)
    both = x + np.pad(copy, ((0, 0), (lag, 0)))[:, : x.shape[1]]
    kept = [
        (p + shift, s + shift if s + shift < x.shape[1] - 30 else math.nan)
        for shift in (0, lag)
        if p + shift < x.shape[1] - 100
    ]
    return replace(
        example, samples=both, p=tuple(one[0] for one in kept), s=tuple(one[1] for one in kept), kind="doubled"
    )


def noisier(example: Example, random: np.random.Generator) -> Example:
    """With more noise of the spectrum that it has before its P."""
    n, lead = example.samples.shape[1], example.samples[:, : int(example.p[0]) - 20]
    spectrum = np.abs(np.fft.rfft((lead - lead.mean(axis=1, keepdims=True)) * np.hanning(lead.shape[1]), n))
    noise = np.fft.irfft(spectrum * np.exp(2j * np.pi * random.uniform(size=spectrum.shape)), n)
    noise *= np.diff(lead).std(axis=1, keepdims=True) / (np.diff(noise).std(axis=1, keepdims=True) + 1e-30)
    return replace(example, samples=example.samples + 8 ** random.uniform() * noise, kind="noisier")


def altered(examples: list[Example], random: np.random.Generator) -> Iterator[Example]:
    for example in examples:
        light = replace(example, weight=0.3 * example.weight)
        if len(example.samples) == 3:
            yield replace(light, samples=example.samples[:1], kind="vertical", weight=0.15 * example.weight)
            yield resampled(light, *((3, 2), (5, 1), (3, 4))[random.integers(3)])
        if example.p and len(example.samples) == 3:
            yield from (noisier(light, random) for _ in range(2))
        if example.s and example.s[0] > 0:
            yield from (doubled(light, random) for _ in range(3))


def made_up(random: np.random.Generator, *, lone: bool, faint: bool = False) -> Example:
    """A wavelet or a P and S, of any pitch, shape, size and S-P, with or without a coda, in white or red noise."""
    period, rate = math.exp(random.uniform(math.log(5), math.log(50))), float(random.choice([100, 1000, 5000]))
    if faint:
        period, rate = random.uniform(15, 100), 5000.0
    p = random.uniform(3000, 5000) if faint else random.uniform(210, 1500)
    gap = max(math.exp(random.uniform(math.log(15), math.log(3000))), 2 * period)
    t = np.arange(round(p + gap + random.uniform(400, 1500)))
    has_coda = not lone and random.uniform() < (0.8 if gap > 600 else 0.4)

    def wave(onset: float, cycle: float, direction: Floats, decay: float) -> Floats:
        damping = random.uniform(0.3, 1.7) / cycle
        berlage = random.uniform() < (0.7 if faint else 0.15)
        shape = (
            synthetic.berlage(t - onset, 1 / cycle, 2 * damping, random.uniform(0, 6.3))
            if berlage
            else synthetic.damped_sinusoid(t - onset, 1 / cycle, damping)
        )
        ringing = lfilter(
            [1, 0, -1],
            [1, -2 * math.exp(-2 / cycle) * math.cos(2 * math.pi / cycle), math.exp(-4 / cycle)],
            random.normal(size=(3, t.size)),
        )
        since = np.maximum(t - onset, 0)
        coda = has_coda * 0.25 * ringing / ringing.std() * np.exp(-since / decay) * (1 - np.exp(-since / cycle))
        return np.asarray(np.outer(direction, shape / np.abs(shape).max()) * random.choice([-1, 1]) + coda)

    tilt, heading = random.uniform(0, 0.9), random.uniform(0, 2 * math.pi)
    along = np.array([math.cos(tilt), math.sin(tilt) * math.cos(heading), math.sin(tilt) * math.sin(heading)])
    across = np.cross(along, random.normal(size=3))
    signal = wave(p, period, along, max(gap, 5 * period))
    if not lone:
        signal += random.uniform(1, 4) * wave(
            p + gap, period * random.uniform(1, 2), across / np.linalg.norm(across), max(gap / 2, 5 * period)
        )
    noise = synthetic.gauss_markov_noise(signal.shape, 1.0, 1.0, float(random.choice([0, 0, 2, 8])), seed=random)
    samples = (random.uniform(2.5, 5) if faint else 4 * 75 ** random.uniform()) * signal + noise
    tolerances = (max(3, period / (1 if faint else 3)), max(5, period / 1.5), max(15, 1.5 * period))
    kept = samples[: 1 if random.uniform() < (0.5 if lone else 0.2) else 3]
    return Example(
        "synthetic",
        "",
        kept,
        rate,
        (p,),
        (math.inf if lone else p + gap,),
        tolerances,
        0.08 if lone else 0.12,
        "faint" if faint else "synthetic",
    )


def training_set(real: list[Example]) -> list[Example]:
    random = np.random.default_rng(0)
    synthetics = [made_up(random, lone=number % 3 == 0) for number in range(900)]
    faint = [made_up(random, lone=True, faint=True) for _ in range(60)]
    return [*real, *altered(real, random), *synthetics, *(doubled(one, random) for one in synthetics[1::3]), *faint]
