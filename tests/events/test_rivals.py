"""What is not a local event: a distant one, a pulse, the rest of another, and a site that is wrong."""

import math
from dataclasses import replace

import numpy as np
import pytest
from benchmarks import catalogue_checks as checks
from benchmarks.simulated_picks import VELOCITY, pick_at, survey

import kalpick
from kalpick.io.catalogues.monitor_folder import MONITOR_FOLDER, PICKS

USUAL = {"uncertainty": 0.02, "score": 0.9, "frequency": 8.0, "amplitude": 100.0}


def wave(stations, source, speed, phase, origin, **fields):
    return [
        pick_at(name, phase, origin + math.dist((x, y, -z), source) / speed, **USUAL | fields)
        for name, (x, y, z) in stations.items()
    ]


def files_of(shared, name):
    folder = shared / "networks" / name
    return folder / "waveforms", {"stations": folder / "stations.csv", "velocity": folder / "velocity.csv"}


@pytest.mark.parametrize("count", [6, 20])
@pytest.mark.parametrize("source", [(150e3, 40e3, 10e3), (-300e3, -400e3, 300e3), (0, 3e3, 90e3)], ids=str)
def test_a_distant_event_is_one_and_has_no_place(count, source):
    near = survey(count, 16e3, sources=[[1e3, 0, 5e3]], seen=1, strays=0, interval=0)
    far = wave(near.stations, source, 5000, "P", 100) + wave(near.stations, source, 2900, "S", 100)
    # A later phase, which the picker took for an S.
    far += wave(near.stations, source, 5000, "S", 101.8, score=0.2)
    local, distant = near.detect(near.picks + far)
    assert (local.flags, distant.flags) == ("", "distant") and distant.stations == count
    assert np.isnan([distant.x, distant.depth, distant.magnitude]).all() and np.isnat(distant.origin_time)
    assert kalpick.locate([distant], stations=near.stations, velocity=VELOCITY)[0].flags == "distant"


def test_a_local_event_in_the_wake_of_a_distant_one_is_found():
    stations = survey(12, 16e3).stations
    picks = wave(stations, (200e3, 0, 10e3), 5000, "P", 0)
    picks += wave(stations, (6e3, 0, 4e3), 5000, "P", 55) + wave(stations, (6e3, 0, 4e3), 2900, "S", 55)
    events = kalpick.detect(picks, stations=stations, velocity=VELOCITY)
    assert [event.flags for event in events] == ["distant", ""] and events[1].x == pytest.approx(6e3, abs=50)


def test_an_event_on_a_limit_that_was_given_is_flagged():
    one = survey(sources=[[1000, -2000, 5000]], seen=1, strays=0)
    assert [one.detect(depth_range=(0, bottom))[0].flags for bottom in (4800, 9000)] == ["edge", ""]


@pytest.mark.parametrize("located", [True, False])
def test_a_pulse_is_no_event_though_a_few_of_its_picks_are_late(located):
    quiet = survey(20, events=3, strays=0)
    delays = [0.3, 0.1, *np.random.default_rng(0).uniform(0, 0.01, 18)]
    pulse = [pick_at(name, "P", 500 + delay, **USUAL) for name, delay in zip(quiet.stations, delays, strict=True)]
    events = (quiet.detect if located else kalpick.detect)(quiet.picks + pulse)
    assert len(events) == 3 and events.notices.count("glitch") == 1


@pytest.mark.parametrize("count", [200, 2000])
def test_a_bent_fibre_sees_one_source_as_one(count):
    along = np.linspace(0, 4000, count)
    places = np.column_stack([np.maximum(along - 2000, 0), 40 * np.sin(along / 700), np.minimum(along, 2000)])
    fibre = survey(
        places=places, aperture=500, sources=[[900, 300, 2100], [300, -500, 1500]], interval=60, seen=0.95, strays=0.1
    )
    events = fibre.detect()
    assert len(events) == 2 and min(event.stations for event in events) > 0.97 * count


def with_clock(picks, station, seconds, since=0):
    error, first = np.timedelta64(round(1e3 * seconds), "ms"), picks[since].time
    return [
        replace(one, time=one.time + error) if one.station == station and one.time >= first else one for one in picks
    ]


def misses(simulated, events):
    return [
        math.dist((one.x, one.y, one.depth), simulated.sources[row, :3])
        for row, one in simulated.matched(events).items()
    ]


@pytest.mark.parametrize(("seconds", "kind"), [(0.45, "wrong clock"), (-0.5, "wrong clock"), (37, "wrong times")])
@pytest.mark.parametrize("since", [0, 600])
def test_a_wrong_clock_is_named_and_pulls_no_event(seconds, kind, since):
    simulated = survey(8, events=90, seen=0.95, strays=0.1, seed=1)
    central = min(simulated.stations, key=lambda name: math.hypot(*simulated.stations[name]))
    clean, events = simulated.detect(), simulated.detect(with_clock(simulated.picks, f"XX.{central}.", seconds, since))
    assert not clean.notices and [one[:2] for one in events.notices] == [(kind, f"XX.{central}.")]
    assert len(events) >= len(clean) - 1
    assert np.quantile(misses(simulated, events), 0.75) < 1.5 * np.quantile(misses(simulated, clean), 0.75)


@pytest.mark.parametrize("seconds", [0.16, 0.2, 0.24, 0.28])
def test_no_time_is_corrected_without_a_notice(seconds):
    """Delays like these put a site on trial, which may acquit it."""
    simulated = survey(8, events=90, seen=0.95, strays=0.1, seed=1)
    central = min(simulated.stations, key=lambda name: math.hypot(*simulated.stations[name]))
    events = simulated.detect(with_clock(simulated.picks, f"XX.{central}.", seconds))
    corrected = {
        pick.station
        for event in events
        for pick, fit in zip(event.picks, event.fits, strict=True)
        if pick.phase == "P"
        and abs((pick.time - event.origin_time) / np.timedelta64(1, "s") - fit.distance / VELOCITY[0] - fit.residual)
        > 0.01
    }
    assert corrected == {one.subject for one in events.notices}


def test_a_folder_of_picks_gives_the_same_events_as_a_file_when_a_clock_is_wrong(tmp_path):
    simulated = survey(8, events=90, seen=0.95, strays=0.1, seed=1)
    central = min(simulated.stations, key=lambda name: math.hypot(*simulated.stations[name]))
    picks = kalpick.Picks(with_clock(simulated.picks, f"XX.{central}.", 0.45))
    MONITOR_FOLDER.write_manifest(tmp_path, {})
    (tmp_path / PICKS).mkdir()
    picks.write(file := tmp_path / PICKS / f"{picks[0].time.astype('datetime64[D]')}.csv")
    streamed, held = simulated.detect(tmp_path), simulated.detect(file)
    assert streamed == held and streamed.notices == held.notices and held.notices.count("wrong clock") == 1


@pytest.mark.parametrize("metres", [6e3, 60e3])
def test_wrong_coordinates_are_named(metres):
    simulated = survey(10, events=80, seen=0.95, strays=0.1)
    x, y, z = simulated.stations["S3"]
    events = simulated.detect(stations=simulated.stations | {"S3": (x + metres, y, z)})
    assert {one.subject for one in events.notices} == {"XX.S3."}
    assert np.median(misses(simulated, events)) < 1.5 * np.median(misses(simulated, simulated.detect()))


def test_errors_hold_the_truth_when_the_velocities_are_wrong():
    exact, scattered = survey(events=300), survey(events=300, model_error=0.03)
    for simulated, velocity in ((exact, (5100, 2958)), (scattered, VELOCITY)):
        assert checks.coverage(simulated, simulated.detect(velocity=velocity)) == pytest.approx((0.68, 0.68), abs=0.1)


def test_each_of_pitons_earthquakes_is_one(shared):
    waveforms, files = files_of(shared, "piton")
    events = kalpick.detect(waveforms, **files)
    assert not any("distant" in event.flags for event in events)
    origins = np.array([event.origin_time for event in events])
    for row in checks.rows_of(shared / "networks/piton/reference.csv"):
        assert np.sum(abs(origins - checks.origin_of(row)) < np.timedelta64(3, "s")) == 1


def test_ridgecrest_has_no_false_large_event_and_no_arrival_twice(shared):
    waveforms, files = files_of(shared, "ridgecrest")
    events = kalpick.detect(waveforms, **files | {"stations": checks.nominal_inventory(files["stations"])})
    reference = shared / "networks/ridgecrest/reference.csv"
    large, false = checks.large_events(events, reference)
    assert large >= 3 and false == 0 == checks.holding_anothers_arrival(events) and not checks.faults(events)
    assert 0.58 <= checks.against_reference(events, reference).across <= 0.78


def test_a_stray_p_makes_no_distant_event_of_the_s_waves_that_follow(shared):
    waveforms, files = files_of(shared, "piton")
    picks = list(kalpick.pick(waveforms, min_score=0.05))
    like = next(pick for pick in picks if "UV13" in pick.station and pick.phase == "P")
    for seconds in np.arange(4, 6, 0.25):
        time = np.datetime64("2010-10-14T00:17:00", "ns") + np.timedelta64(round(1000 * seconds), "ms")
        events = kalpick.detect([*picks, replace(like, time=time, score=0.2, uncertainty=0.1)], **files)
        assert len(events) >= 2 and not any("distant" in event.flags for event in events), seconds
