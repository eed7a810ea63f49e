"""Draws the chart of docs/performance.md from the file that `pytest benchmarks --benchmark-json FILE` writes."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.pictures import PICTURES

PEERS = ("Python", "NumPy", "Numba", "PhaseNet", "ObsPy's C", "ratio: ObsPy's", "ObsPy's pipeline")


def chart(results):
    rows = {name: row for result in results["benchmarks"] for name, row in result["extra_info"].items()}
    ratios = sorted((row["theirs"] / row["ours"], name) for name, row in rows.items() if name.endswith(PEERS))
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [name.replace(": ", " against ") for _, name in ratios],
        [ratio - 1 for ratio, _ in ratios],
        left=1,
        color=["#0072b2" if ratio > 1 else "#d55e00" for ratio, _ in ratios],
    )
    axes.bar_label(bars, [f"{ratio:,.0f}" if ratio > 10 else f"{ratio:.2g}" for ratio, _ in ratios], padding=3)
    axes.set(xscale="log", xlim=(0.3, 3000), xlabel="times faster, one thread")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    chart(json.loads(Path(sys.argv[1]).read_text())).savefig(PICTURES / "speed.png", dpi=85)
