"""Draws the stages of the default picker for docs/methods.md, from the core's own."""

from pathlib import Path

import numpy as np
import obspy
from matplotlib.figure import Figure
from scipy.special import softmax

from kalpick import _core
from kalpick.reference import _auto

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"


def onset_probabilities(x, curves, phase):
    row = int(curves[:, phase].argmax())
    (window,), _ = _core.stages.onset_windows(x, 0, [8 * row + 4], [bool(phase)])
    window[68:156, 8] = np.repeat(curves[row - 5 : row + 6, phase], 8)
    return 8 * row + 4 + np.arange(-56, 40), softmax(_core.stages.timer_output(window)[:, :4].ravel()[56:152])


def stages():
    stream = obspy.read()
    x, rate = np.array([trace.data for trace in stream]), stream[0].stats.sampling_rate
    rises, curves = _core.stages.features(x)[0], _core.stages.probabilities(x, 0, False)
    figure = Figure((9, 8), layout="constrained")
    axes = figure.subplot_mosaic("aa;bb;cc;dd;ef", height_ratios=(1.3, 1, 1, 1, 1))
    axes["a"].plot(np.arange(x.shape[1]) / rate, x.T / 3000 - np.arange(3), color="0.2", linewidth=0.6)
    axes["a"].set_yticks([0, -1, -2], "ZNE")
    times = (8 * np.arange(len(rises)) + 3.5) / rate
    for key, first in (("b", 0), ("c", 8)):
        axes[key].pcolormesh(times, range(8), rises[:, first : first + 8].T, vmin=-0.5, vmax=2.5)
        axes[key].set_yticks(range(0, 8, 2), [f"{centre * rate:.2g} Hz" for centre in _auto.CENTRES[::2]])
        axes[key].invert_yaxis()
    axes["d"].plot(times[: len(curves)], curves, label=["P", "S"])
    axes["d"].legend(loc="upper right", ncols=2)
    for phase, key in enumerate("ef"):
        frames, probabilities = onset_probabilities(x, curves, phase)
        axes[key].bar(frames / rate, probabilities, width=0.8 / rate, color=f"C{phase}")
        axes[key].set(xlim=(frames[probabilities.argmax()] + np.array([-15, 15])) / rate, xlabel="seconds")
    titles = (
        "1. the repaired record",
        "3. each band's energy over its background: the vertical",
        "and the stronger horizontal",
        "4. the network's probability of an arrival",
        "6. the probability of the P's onset",
        "and of the S's",
    )
    for key, title in zip("abcdef", titles, strict=True):
        axes[key].set_title(title, loc="left", fontsize=10)
    for key in "abcd":
        axes[key].set_xlim(2, 12)
    return figure


if __name__ == "__main__":
    stages().savefig(PICTURES / "stages.png", dpi=85)
