"""Scores `detect` on the networks in KALPICK_DATA, and times it against PyOcto, whose Python is KALPICK_PYOCTO.

python -m benchmarks.catalogue
"""

import csv
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import kalpick
from benchmarks import simulated_picks
from kalpick.io.stations import read_stations
from kalpick.network.detection import picking_settings
from kalpick.picking.settings import Settings

NETWORKS = ("dike", "rutford", "ridgecrest", "hengill")
BED = (1600, 2200)
"""Metres below sea level: where Rutford's icequakes are."""
SLIDES = 5
# PyOcto's one pair of velocities in km/s, its tolerance in seconds, the kilometres searched down and beyond the
# stations, and the fewest picks, P picks and stations with both phases.
PYOCTO = {
    "dike": ((5.0, 2.81), 0.6, (0, 15), 10, (8, 3, 2)),
    "rutford": ((3.841, 1.97), 0.04, (0, 3.5), 3, (6, 3, 1)),
    "ridgecrest": ((5.9, 3.41), 0.45, (0, 20), 10, (10, 3, 3)),
    "hengill": ((4.8, 2.7), 0.4, (0, 10), 5, (8, 3, 2)),
}
PYOCTO_SCORE = 0.2


def data_folder():
    if not (folder := os.environ.get("KALPICK_DATA")):
        raise SystemExit("Set KALPICK_DATA to the folder of real recordings.")
    return Path(folder)


def files_of(name):
    folder = data_folder() / "networks" / name
    waveforms = data_folder() / "data/rutford_continuous" if name == "rutford" else folder / "waveforms"
    return waveforms, {"stations": folder / "stations.csv", "velocity": folder / "velocity.csv"}


def timed(work, repeats=3):
    """The least processor time."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def against_reference(events):
    """For each reference event of `dike` that has one of ours within 1.5 s: metres apart, and in magnitude."""
    from obspy.geodetics import gps2dist_azimuth

    placed, rows = [event for event in events if not np.isnan(event.latitude)], []
    with (data_folder() / "networks/dike/reference.csv").open() as file:
        references = list(csv.DictReader(file))
    for row in references:
        origin = np.datetime64(row["origin_time"].removesuffix("Z"))
        event = min(placed, key=lambda event: abs(event.origin_time - origin))
        if abs(event.origin_time - origin) <= np.timedelta64(1500, "ms"):
            across = gps2dist_azimuth(event.latitude, event.longitude, float(row["latitude"]), float(row["longitude"]))[
                0
            ]
            rows.append(
                (np.hypot(across, event.depth - float(row["depth_m"])), event.magnitude - float(row["ml"] or "nan"))
            )
    return np.array(rows), len(references)


def pyocto(name, picks):
    """Its events' depths in metres, and the processor time of its association alone."""
    stations = read_stations(files_of(name)[1]["stations"])
    names = sorted({pick.station for pick in picks})
    places = stations.places([stations.sites_of(one)[0] for one in names])[0] / 1e3
    frame = kalpick.Picks(picks).to_pyocto(min(pick.time for pick in picks))
    task = {
        "stations": {"id": names, **dict(zip("xyz", places.T.tolist(), strict=True))},
        "picks": frame[["station", "phase", "time"]].to_dict("list"),
        "settings": PYOCTO[name],
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [os.environ["KALPICK_PYOCTO"], Path(__file__).resolve().with_name("pyocto_peer.py")]
        done = subprocess.run(command, input=json.dumps(task), capture_output=True, text=True, check=True, cwd=folder)
    result = json.loads(done.stdout.splitlines()[-1])
    return 1e3 * np.array(result["depths"]), result["seconds"]


def at_bed(depths):
    return sum(BED[0] <= depth <= BED[1] for depth in depths)


def score(name):
    waveforms, files = files_of(name)
    events = kalpick.detect(waveforms, jobs=1, **files)
    print(f"{name}: {len(events)} events; {sum(pick.guided for event in events for pick in event.picks)} guided picks")
    if name == "dike":
        rows, references = against_reference(events)
        print(f"  {len(rows)} of the {references} reference events, a median {np.median(rows[:, 0]) / 1e3:.2f} km away")
        print(f"  magnitudes within {np.nanstd(rows[:, 1]):.2f} rms after a constant")
    if name == "rutford":
        count = at_bed(event.depth for event in events)
        print(f"  {count} at the bed, {count / len(events):.0%} of all")
    picks = kalpick.pick(waveforms, min_score=picking_settings(Settings.of()).min_score, jobs=1)
    chance = np.mean([len(kalpick.detect(simulated_picks.slid(picks, seed), **files)) for seed in range(SLIDES)])
    print(f"  with the stations slid apart, {chance:.1f} events: {chance / len(events):.1%} as many")
    if "KALPICK_PYOCTO" in os.environ:
        shared = [pick for pick in picks if pick.score >= PYOCTO_SCORE]
        depths, theirs = pyocto(name, shared)
        ours = timed(lambda: kalpick.detect(shared, **files))
        print(f"  of {len(shared):,} picks PyOcto makes {len(depths)} events in {theirs:.2f} s", end="")
        print(
            f", and kalpick {len(kalpick.detect(shared, **files))} in {ours:.3f} s: {theirs / ours:.0f} times as fast"
        )


def icequake_picks():
    """Two measures of the picker rather than of the associator."""
    waveforms = files_of("rutford")[0]
    if "KALPICK_PYOCTO" in os.environ:
        depths = pyocto("rutford", kalpick.pick(waveforms, jobs=1))[0]
        print(f"rutford, default picks: PyOcto makes {len(depths)} events, {at_bed(depths)} at the bed")
    lags = [
        (s.time - p.time) / np.timedelta64(1, "s")
        for event in kalpick.detect(waveforms, jobs=1)
        for p in event.picks
        for s in event.picks
        if (p.phase, s.phase, p.station) == ("P", "S", s.station)
    ]
    print(
        f"rutford, no coordinates: {np.mean(np.less(lags, 0.5)):.1%} of {len(lags):,} S come under 0.5 s after their P"
    )


def scaling():
    def seconds(label, survey, base=None):
        taken, picks = timed(survey.detect), len(survey.picks)
        more = f": {picks / base[0]:.1f} times the picks in {taken / base[1]:.1f} times the time" if base else ""
        print(f"  {label}, {picks:,} picks in {taken:.2f} s{more}")
        return picks, taken

    print("simulated networks:")
    base = seconds("20 stations, 100 events", simulated_picks.survey(20, events=100))
    seconds("ten times the events", simulated_picks.survey(20, events=1000), base)
    seconds("ten times the stations, all of which see each event", simulated_picks.survey(200, events=100), base)
    base = seconds("50 stations, events seen nearby", simulated_picks.survey(50, events=200, interval=2, reach=0.3))
    # As dense, and with as many picks an hour at each station.
    wider = 10**0.5
    sources = 20e3 * np.random.default_rng(0).uniform(
        [-wider / 2, -wider / 2, 0.05], [wider / 2, wider / 2, 0.4], (2000, 3)
    )
    wide = simulated_picks.survey(
        500, 20e3 * wider, sources=sources, interval=0.2 / wider, reach=0.3 / wider, strays=0.1
    )
    seconds("ten times the stations, the area and the events", wide, base)


if __name__ == "__main__":
    for network in NETWORKS:
        score(network)
    icequake_picks()
    scaling()
