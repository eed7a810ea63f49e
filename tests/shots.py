"""A small refraction survey whose travel times are known."""

import numpy as np
import segyio

from kalpick import synthetic

RATE, SHOTS, GEOPHONES = 4000.0, (-2.0, 23.0, 49.0), 2.0 * np.arange(24)


def travel_time(distance):
    """Soil over rock."""
    return np.minimum(np.abs(distance) / 400, 0.02 + np.abs(distance) / 2000)


def survey(path, delay=-0.1, heading=(1, 0), numbered=True, hour=None, shuffled=False):
    """Three shots in one SEG-Y file. A knock comes 50 ms before each."""
    random, spec = np.random.default_rng(0), segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, np.arange(1200) / 4, len(SHOTS) * len(GEOPHONES)
    t = delay + np.arange(1200) / RATE
    with segyio.create(path, spec) as file:
        for record, shot in enumerate(SHOTS):
            for channel, x in enumerate(random.permutation(GEOPHONES) if shuffled else GEOPHONES):
                knock, wave = (synthetic.damped_sinusoid(t - travel_time(x - shot) + s, 120, 200) for s in (0.05, 0))
                trace = record * len(GEOPHONES) + channel
                file.trace[trace] = (15 * knock + 60 * wave + random.normal(size=t.size)).astype(np.float32)
                field = segyio.TraceField
                places = (round(100 * one * way) for one in (shot, x) for way in heading)
                header = dict(zip((field.SourceX, field.SourceY, field.GroupX, field.GroupY), places, strict=True))
                header |= {field.SourceGroupScalar: -100, field.DelayRecordingTime: round(1000 * delay)}
                header |= {field.FieldRecord: numbered * (record + 1), field.TRACE_SAMPLE_INTERVAL: 250}
                if hour is not None:
                    header |= {field.YearDataRecorded: 2024, field.DayOfYear: 61, field.HourOfDay: hour + record}
                file.header[trace] = header
    return path
