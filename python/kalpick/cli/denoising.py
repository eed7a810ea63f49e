"""What `denoise` does."""

from pathlib import Path

from kalpick import _arrays
from kalpick.cli import console
from kalpick.cli.picking import opened
from kalpick.io.inputs import Failures
from kalpick.io.writers.waveforms import check_waveform_output, write_waveforms
from kalpick.picking.denoising import METHODS, denoised
from kalpick.picking.settings import Settings
from kalpick.records import Notices


def denoise(
    name: str, output: Path, method: str, frequency: float | None, neighbours: int | None, settings: Settings
) -> None:
    _arrays.choice("method", method, METHODS)
    check_waveform_output(output)
    failures = Failures(Notices())
    recordings = opened([name], settings, failures, output)
    with console.progress_bar("denoising") as advance:
        each = denoised(name, recordings, method, failures.notices, advance, frequency=frequency, neighbours=neighbours)
    geometries = {segment: one.geometry for one, own in zip(recordings, each, strict=True) for segment in own}
    write_waveforms(list(geometries), output, geometries)
    console.conclude(failures.notices)
