"""Draws the stages of the default picker for docs/methods.md, from the core's own decisions."""

from pathlib import Path

import numpy as np
import obspy
from matplotlib.figure import Figure
from scipy.special import expit, softmax
from training import decisions
from training.examples import Example

from kalpick.reference import _auto

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"


def stages():
    stream = obspy.read()
    x, rate = np.array([trace.data for trace in stream]), stream[0].stats.sampling_rate
    weights = np.array([weight for _, _, weight in decisions.TERMS])
    picks, seen = decisions.run(Example("", "", x, rate, (), (), ()), weights, witnessed=True)

    def sums(model, one):
        return one.terms @ weights[decisions.MODELS[model]]

    figure = Figure((9, 8), layout="constrained")
    axes = figure.subplot_mosaic("aa;bb;cc;dd;ef", height_ratios=(1.2, 1.2, 1, 1, 1))
    axes["a"].plot(np.arange(x.shape[1]) / rate, x.T / 3000 - np.arange(3), color="0.2", linewidth=0.6)
    axes["a"].set_yticks([0, -1, -2], "ZNE")
    vertical = np.array([_auto.resonate(x[0].tolist(), centre) for centre in _auto.CENTRES]) ** 2
    level = np.log10(vertical[:, : x.shape[1] // 8 * 8].reshape(len(vertical), -1, 8).mean(axis=2))
    times = np.arange(level.shape[1]) * 8 / rate
    axes["b"].pcolormesh(times, np.array(_auto.CENTRES) * rate, level - np.median(level[:, 20:55], 1, keepdims=True))
    axes["b"].set(yscale="log", ylabel="Hz")
    for model, marker, label in (("glance", "o", "glance"), ("look", "s", "first look"), ("p", "*", "verdict")):
        points = [(one.subject / rate, expit(sums(model, one)[0])) for one in seen[model]]
        axes["c"].plot(*np.transpose(points), marker, fillstyle="none", label=label)
    axes["c"].legend(loc="upper right", ncols=3)
    search = seen["s"][-1]
    axes["d"].plot(search.frames[:-1] / rate, softmax(sums("s", search))[:-1])
    for key, model, pick in zip("ef", ("p_onset", "s_onset"), picks, strict=True):
        timing = min(seen[model], key=lambda one, pick=pick: abs(one.subject - pick.sample))
        axes[key].bar(timing.frames / rate, softmax(sums(model, timing)), width=0.8 / rate)
        axes[key].set(xlim=((pick.sample - 15) / rate, (pick.sample + 15) / rate), xlabel="seconds")
    titles = (
        "1. the mended record",
        "2. the vertical's energy in each band, over its noise",
        "3 and 5. each candidate's probability of being a P",
        "6. the probability of the S at each time",
        "4. the probability of the P's onset",
        "7. the probability of the S's onset",
    )
    for key, title in zip("abcdef", titles, strict=True):
        axes[key].set_title(title, loc="left", fontsize=10)
    for key in "abcd":
        axes[key].set_xlim(2, 14)
    return figure


if __name__ == "__main__":
    stages().savefig(PICTURES / "stages.png", dpi=85)
