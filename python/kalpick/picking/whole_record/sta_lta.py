"""Method `sta_lta`: the steepest rise of the classic ratio, as Han, Wong and Bancroft pick it."""

from dataclasses import dataclass

import numpy as np

from kalpick import _arrays, ratios
from kalpick.picking.whole_record.run import Run, peaks, strongest
from kalpick.records import Arrival

_SHORT_PERIODS = 2.0
_LONG_OVER_SHORT = 5.0


@dataclass(frozen=True)
class Options:
    short: float | None = None
    long: float | None = None
    threshold: float | None = None
    """By default 3.3 for the paper's windows, whose ratio cannot pass 5, and up to 4.5 for a longer `long`."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                _arrays.positive(name, value)

    def windows(self, otherwise: float) -> tuple[float, float]:
        short = self.short or (self.long / _LONG_OVER_SHORT if self.long else otherwise)
        return short, self.long or _LONG_OVER_SHORT * short

    def check(self, sampling_rate: float) -> None:
        ratios.sta_lta([], sampling_rate, *self.windows(1 / sampling_rate))


def find(run: Run, options: Options) -> list[Arrival]:
    rate = run.sampling_rate
    frequency = run.dominant_frequency(run.samples[0])
    # A window of few samples would make the ratio of noise swing widely.
    short, long = options.windows(max(_SHORT_PERIODS / frequency, 32 / rate))
    usual = options.threshold or min(4.5, 0.66 * long / short)
    if short * rate >= run.samples.shape[1]:
        return []
    x = run.filtered(run.samples[0], frequency)
    primed = ratios._primed_sta_lta(x, round(short * rate), min(round(long * rate), 100 * x.size))
    ratio, rise = primed[1:], np.diff(primed)
    reach, found = round(short * rate), []
    for peak in strongest(peaks(ratio, run.threshold(usual), 2 * reach), ratio, run.max_picks):
        first = max(peak - 2 * reach, 0)
        found.append(run.arrival(first + int(np.argmax(rise[first : peak + 1])), ratio[peak], usual, frequency))
    return found
