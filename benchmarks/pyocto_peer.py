"""Has PyOcto associate the picks on standard input, on one thread. It runs in PyOcto's own environment."""

import json
import sys
import time

import pandas
import pyocto

task = json.load(sys.stdin)
stations, picks = pandas.DataFrame(task["stations"]), pandas.DataFrame(task["picks"])
(vp, vs), tolerance, depths, margin, (fewest, fewest_p, fewest_both) = task["settings"]
x, y = ((stations[axis].min() - margin, stations[axis].max() + margin) for axis in "xy")
across = ((x[1] - x[0]) ** 2 + (y[1] - y[0]) ** 2) ** 0.5
# Its defaults suit a regional network. Lengths and times are scaled to the tolerance, for the smaller ones.
scale = min(tolerance / 0.5, 1.0)
associator = pyocto.OctoAssociator(
    xlim=x,
    ylim=y,
    zlim=tuple(depths),
    velocity_model=pyocto.VelocityModel0D(vp, vs, tolerance),
    time_before=across / vs,
    min_node_size=2.0 * scale,
    min_node_size_location=0.5 * scale,
    pick_match_tolerance=tolerance,
    min_interevent_time=3.0 * scale,
    edt_pick_std=scale,
    max_pick_overlap=4,
    n_picks=fewest,
    n_p_picks=fewest_p,
    n_s_picks=fewest_both,
    n_p_and_s_picks=fewest_both,
    n_threads=1,
)
start = time.process_time()
events = associator.associate(picks, stations)[0]
print(json.dumps({"depths": events["z"].tolist() if len(events) else [], "seconds": time.process_time() - start}))
