"""Prints the figures of docs/gathers.md, and draws its pictures. Set KALPICK_DATA to the folder of real recordings."""

import os
from pathlib import Path

import numpy as np

import kalpick
from benchmarks.simulated_gathers import RATE, amplitude_needed, fibre, share_found, well

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"


def shot_errors(shared, **settings):
    """For each of the analyst's first breaks, the seconds by which the nearest P misses it."""
    labels = np.loadtxt(shared / "formats/seg2/shot02_picks.csv", delimiter=",", skiprows=1)
    picks = kalpick.pick(shared / "formats/seg2/shot02.seg2", phases="P", **settings)
    own = [[pick.offset for pick in picks if int(pick.station.strip(".")) == trace - 1] for trace, _ in labels]
    return np.array([np.abs(np.array([*one, np.inf]) - time).min() for one, (_, time) in zip(own, labels, strict=True)])


def fibre_steps(shared, **settings):
    """On the real fibre: how many channels have a P, and how far each one's first lies from its neighbours' line."""
    picks = kalpick.pick(np.load(shared / "gathers/das_event/strain_rate.npy")[:, None], 2000.0, phases="P", **settings)
    first = {int(pick.station.strip(".")): pick.offset for pick in reversed(picks)}
    inner = [channel for channel in first if channel - 1 in first and channel + 1 in first]
    return len(first), np.array([abs(first[one] - (first[one - 1] + first[one + 1]) / 2) for one in inner])


def sensitivity(shared):
    print("array, noise | amplitude for 90%: single, gather | at half the first: single, gather, others | noise events")
    for make, count in ((well, 30), (fibre, 12)):
        for name in ("noise_bavn", "ncedc_noise", None):
            folder = name and shared / "data" / name
            arrays = [make(folder, seed) for seed in range(1000, 1000 + count)]
            alone, together = (amplitude_needed(arrays, gather) for gather in (False, True))
            at_half = share_found(arrays, alone / 2, False)[0], *share_found(arrays, alone / 2, True)
            noise = sum(bool(kalpick.pick(make(folder, 2000 + seed).noise, RATE, gather=True)) for seed in range(100))
            shares = ", ".join(f"{share:.1%}" for share in at_half)
            print(f"{make.__name__}, {name or 'white'} | {alone:.1f}, {together:.1f} | {shares} | {noise}", flush=True)


def real_records(shared):
    for gather in (False, True):
        channels, steps = fibre_steps(shared, gather=gather)
        print(
            f"gather={gather}: {np.sum(shot_errors(shared, gather=gather) <= 0.002001)} of 59 breaks within 2 ms; "
            f"{channels} of 224 channels, 95% within {1000 * np.percentile(steps, 95):.1f} ms of their neighbours' line"
        )


def pictures(shared):
    for draw, name, path in (
        (kalpick.plot.section, "gathers/downhole_pfcm/7-26.6.mseed", "gather.png"),
        (kalpick.plot.first_breaks, "formats/seg2/shot02.seg2", "first-breaks.png"),
    ):
        draw(shared / name, kalpick.pick(shared / name, gather=True)).savefig(PICTURES / path, dpi=75)


if __name__ == "__main__":
    for step in (real_records, pictures, sensitivity):
        step(Path(os.environ["KALPICK_DATA"]))
