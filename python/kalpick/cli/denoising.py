"""What `denoise` does."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kalpick import _arrays, arma, gather, medkf, noise, wavelet
from kalpick._arrays import Floats
from kalpick.cli import console
from kalpick.cli.picking import opened
from kalpick.io.assembler import joined
from kalpick.io.inputs import Failures
from kalpick.io.writers.waveforms import check_waveform_output, write_waveforms
from kalpick.picking.settings import Settings
from kalpick.picking.whole_record.run import Run
from kalpick.records import InputError, Notices, Segment

_FEWEST_SAMPLES = 32


def denoise(
    name: str, output: Path, method: str, frequency: float | None, neighbours: int | None, settings: Settings
) -> None:
    denoisers = {
        "arma": lambda x, _: arma.denoise(x),
        "wavelet": lambda x, _: wavelet.denoise(x),
        "medkf": lambda x, rate: by_medkf(x, rate, frequency),
    }
    _arrays.choice("method", method, [*denoisers, "stack"])
    check_waveform_output(output)
    failures = Failures(Notices())
    recordings = opened([name], settings, failures, output)
    _arrays.require_memory(name, 24.0 * sum(one.frames for one in recordings), "Split the file.")
    segments = [_as_floats(one) for recording in recordings for one in joined(recording.segments(failures.notices))]
    if method == "stack":
        segments = _stacked(name, segments, neighbours)
    else:
        with console.progress_bar("denoising") as progress:
            for done, segment in enumerate(segments, 1):
                _denoise_in_place(segment, denoisers[method], failures.notices)
                progress(done, len(segments))
    write_waveforms(segments, output)
    console.conclude(failures.notices)


def by_medkf(x: Floats, rate: float, frequency: float | None = None) -> Floats:
    hertz = Run(x[None], rate, None, None, None).dominant_frequency(x) if frequency is None else frequency
    fitted = noise.fit(x, rate)
    return np.asarray(medkf.run(x, rate, hertz, noise=fitted).wavelet + fitted.mean) if fitted.variance else x


def _as_floats(segment: Segment) -> Segment:
    return replace(
        segment, samples=np.where(segment.samples == np.iinfo(np.int32).min, np.nan, segment.samples).astype(np.float64)
    )


def _denoise_in_place(segment: Segment, denoiser: Callable[[Floats, float], Floats], notices: Notices) -> None:
    for trace_id, row in zip(segment.sensor.trace_ids, segment.samples, strict=True):
        for run in _arrays.finite_runs(row):
            if run.stop - run.start < _FEWEST_SAMPLES:
                notices.add("too short", trace_id, f"stretches under {_FEWEST_SAMPLES} samples were left as they were")
            else:
                row[run] = denoiser(row[run], segment.sampling_rate)


def _stacked(name: str, segments: list[Segment], neighbours: int | None) -> list[Segment]:
    alike = len({(one.samples.shape, one.sampling_rate) for one in segments}) == 1
    if len(segments) < 2 or not alike or not all(np.isfinite(one.samples).all() for one in segments):
        raise InputError(
            f"{name}: stacking needs a gather of two or more sensors, of one length and rate, with no gaps. "
            "Use another method."
        )
    signals = gather.separate(
        np.array([one.samples for one in segments]), segments[0].sampling_rate, neighbours=neighbours
    ).signal
    return [replace(segment, samples=signal) for segment, signal in zip(segments, signals, strict=True)]
