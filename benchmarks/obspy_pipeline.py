"""What an ObsPy user runs: a band-pass, recursive STA/LTA, and AIC round each trigger. As a program, on a file."""

import sys

import obspy
from obspy.signal.filter import bandpass
from obspy.signal.trigger import aic_simple, recursive_sta_lta, trigger_onset


def pick(components, rate):
    picks = []
    for samples in components:
        x = bandpass(samples, 0.02 * rate, 0.2 * rate, rate)
        for start, _ in trigger_onset(recursive_sta_lta(x, 50, 1000), 4.0, 1.0):
            picks.append(start - 200 + aic_simple(x[start - 200 : start + 100]).argmin())
    return picks


def pick_file(path):
    stream = obspy.read(path)
    return pick([trace.data for trace in stream], stream[0].stats.sampling_rate)


if __name__ == "__main__":
    print(len(pick_file(sys.argv[1])))
