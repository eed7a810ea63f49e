import numpy as np
import obspy
import pytest
from benchmarks import gathers
from benchmarks.simulated_gathers import RATE, amplitude_needed, fibre, share_found, well
from hypothesis import given, settings
from hypothesis import strategies as st
from records import START, base, near, stream

import kalpick
from kalpick import synthetic
from kalpick.picking.gathers import fitting
from kalpick.settings.methods import METHODS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TIMES = np.arange(2000) / RATE
CURVE = 0.3 + np.hypot(200, np.linspace(-100, 400, 80)) / 4000


def picked(x, **given):
    return kalpick.pick(x, RATE if isinstance(x, np.ndarray) else None, gather=True, **given)


def times(picks, phase="P"):
    """Each sensor's offsets, by the number in its name."""
    found = {}
    for pick in picks:
        if pick.phase == phase:
            found.setdefault(int(pick.station.split(".")[1].lstrip("GL")), []).append(pick.offset)
    return found


def assert_at(picks, onsets, phase="P", tolerance=0.0021):
    """Every sensor whose row is not NaN has exactly these picks, and no other has any."""
    wanted = {sensor: np.atleast_1d(row) for sensor, row in enumerate(onsets) if not np.isnan(row).all()}
    assert times(picks, phase) == {sensor: pytest.approx(list(row), abs=tolerance) for sensor, row in wanted.items()}


def wave(onsets, frequency=100.0):
    return synthetic.damped_sinusoid(TIMES - np.asarray(onsets)[:, None], frequency, frequency)[:, None]


def noisy(x, seed=0):
    return x + np.random.default_rng(seed).normal(size=x.shape)


def levels(x, names):
    return sum((stream(100 * rows, name, rate=RATE) for rows, name in zip(x, names, strict=True)), obspy.Stream())


@pytest.mark.parametrize(("make", "count"), [(well, 12), (fibre, 4)])
@pytest.mark.parametrize("noise", ["noise_bavn", None])
def test_nine_in_ten_are_found_at_half_the_amplitude_that_single_traces_need(request, make, count, noise):
    folder = noise and request.getfixturevalue("shared") / "data" / noise
    arrays = [make(folder, seed) for seed in range(count)]
    found, others = share_found(arrays, amplitude_needed(arrays, gather=False) / 2, gather=True)
    assert found >= 0.9 and others <= 0.04


def test_a_hundred_gathers_of_real_noise_hold_no_event(shared):
    arrays = [
        make(shared / "data" / noise, seed, sensors)
        for noise in ("noise_bavn", "ncedc_noise")
        for make, sensors in ((well, 20), (fibre, 60))
        for seed in range(25)
    ]
    assert sum(len(kalpick.pick(one.noise, RATE)) for one in arrays[::10]) > 20
    assert [len(picked(one.noise)) for one in arrays] == [0] * 100


@pytest.mark.parametrize("channels", [10, 80])
def test_noise_that_channels_share_is_no_event(channels):
    """Over a gauge length, or from the laser along the whole fibre."""
    for seed in range(8):
        common = np.random.default_rng(100 + seed).normal(size=(80 // channels, 1, 2000))
        assert picked(noisy(3 * np.repeat(common, channels, axis=0), seed)) == []


PULSES = {
    "burst": np.array([1, 3, -4, 2, -1, 0.5]) / 4,
    "swing": np.sin(2 * np.pi * np.arange(24) / 24),
    "square": np.ones(10),
    "step": np.ones(1700),
}


@pytest.mark.parametrize("pulse", PULSES.values(), ids=PULSES)
@pytest.mark.parametrize("size", [15, 1000])
@pytest.mark.parametrize("make", [well, fibre])
def test_a_pulse_on_every_trace_is_no_arrival_and_costs_none(make, size, pulse):
    array = make(None, 1)
    x = array.at(30)
    gains = np.random.default_rng(0).uniform(0.5, 2, (*x.shape[:2], 1)) * (-1) ** np.arange(len(x))[:, None, None]
    x[..., 300 : 300 + len(pulse)] += size * gains * pulse
    picks = picked(x)
    assert_at(picks, array.onsets["P"])
    assert min(pick.offset for pick in picks) > 0.2


def test_a_wave_that_meets_every_sensor_at_once_rings_on_and_is_picked():
    onsets = np.full(20, 0.4)
    ringing = synthetic.damped_sinusoid(TIMES - onsets[:, None], 100, 15)[:, None]
    assert_at(picked(noisy(30 * ringing)), onsets)


def test_a_pulse_on_a_real_well_gets_a_notice_and_no_pick(shared):
    data = obspy.read(shared / "gathers/downhole_kaust/event1.mseed")
    clean, size = picked(data), np.abs(data[0].data).max()
    for trace in data:
        trace.data[150:156] += (size * PULSES["burst"]).astype(trace.data.dtype)
    picks = picked(data)
    assert len(picks) == len(clean) and picks.notices.count("interference") == 1


def in_legs(leg, legs):
    return np.concatenate([leg[:: (-1) ** one] for one in range(legs)])


def test_an_s_on_a_small_part_of_a_long_fibre_is_found():
    s, shows = 0.25 + 1.75 * (CURVE - 0.25), (np.arange(480) >= 200) & (np.arange(480) < 240)
    picks = picked(noisy(10 * wave(in_legs(CURVE, 6)) + 20 * wave(in_legs(s, 6), 65) * shows[:, None, None]))
    assert_at(picks, np.where(shows, in_legs(s, 6), np.nan), "S", tolerance=0.003)


@pytest.mark.parametrize("legs", [4, 8])
def test_each_leg_of_a_real_fibre_that_doubles_back_keeps_its_s(shared, legs):
    leg = np.load(shared / "gathers/das_event/strain_rate.npy")[:, None]
    alone, channels = len(times(picked(leg), "S")), list(times(picked(in_legs(leg, legs)), "S"))
    assert alone > 100 and np.bincount(np.array(channels) // len(leg), minlength=legs).min() > 0.7 * alone


def test_picks_that_neighbours_led_to_are_guided_and_know_their_error():
    array = fibre(None, 0)
    picks, alone = picked(array.at(6)), times(kalpick.pick(array.at(6), RATE))
    led = [pick for pick in picks if int(pick.station.strip(".")) not in alone]
    assert len(led) > 20 and all(pick.guided and pick.amplitude > 0 and pick.polarity == "" for pick in led)
    assert not any(pick.guided for pick in picked(array.at(40)))
    late = [abs(pick.offset - array.onsets["P"][int(pick.station.strip("."))]) / pick.uncertainty for pick in picks]
    assert 0.2 < np.percentile(late, 68) < 1.3


@pytest.mark.parametrize("every", [2, 7])
@pytest.mark.parametrize("fault", ["noise", "loud noise", "zeros", "missing"])
def test_a_dead_or_noisy_level_gets_no_pick(fault, every):
    array = well(None, 1)
    x, is_bad = array.at(30), np.arange(20) % every == 1
    x[is_bad] = {"noise": array.noise, "loud noise": x + 100 * array.noise, "zeros": 0 * x, "missing": np.nan * x}[
        fault
    ][is_bad]
    picks = picked(x)
    for phase, onsets in array.onsets.items():
        assert_at(picks, np.where(is_bad, np.nan, onsets), phase)


def test_a_long_dead_stretch_of_fibre_is_passed_over():
    x, is_dead = 12 * wave(CURVE), (np.arange(80) >= 25) & (np.arange(80) < 55)
    x[is_dead] = 0
    assert_at(picked(noisy(x), max_picks=1), np.where(is_dead, np.nan, CURVE))


@pytest.mark.parametrize("periods", [0.1, 0.3])
def test_each_pick_is_measured_on_its_own_trace(periods):
    onsets = CURVE[::3] + np.random.default_rng(1).normal(0, periods / 100, 27)
    assert_at(picked(noisy(30 * wave(onsets))), onsets, tolerance=0.0011)


@pytest.mark.parametrize("periods", [-1.0, -0.5, 0.5, 1.0])
def test_one_trace_that_lies_off_the_move_out_keeps_its_time(periods):
    onsets = CURVE[::4] + (np.arange(20) == 8) * periods / 100
    assert_at(picked(noisy(30 * wave(onsets))), onsets, tolerance=0.0011)


def test_reversed_sensors_and_a_nodal_plane_shift_no_pick():
    sizes = np.where(np.arange(80) < 50, 10.0, -10.0)
    sizes[[7, 20]] *= -1
    assert_at(picked(noisy(sizes[:, None, None] * wave(CURVE))), CURVE)


def test_picks_stay_on_one_cycle_where_the_first_swing_fades():
    onsets = 0.3 + np.hypot(200, np.linspace(-100, 400, 300)) / 4000
    since = np.maximum(TIMES - onsets[:, None], 0) * 100
    sizes = 11 + 7 * np.sin(np.arange(300) / 25)[:, None]
    x = noisy((sizes * (since / 1.5) ** 2 * np.exp(2 - since / 0.75) * np.sin(2 * np.pi * since))[:, None])

    def periods_late(picks):
        return np.array([100 * (own[0] - onsets[channel]) for channel, own in times(picks).items()])

    assert np.ptp(periods_late(kalpick.pick(x, RATE))) > 0.6
    late = periods_late(picked(x))
    assert len(late) >= 295 and np.ptp(late) < 0.4


def test_two_events_on_a_well_are_told_apart_and_each_s_has_its_p():
    one, other = (synthetic.downhole_array(origin=t, depth=z, duration=1.5, snr=15) for t, z in ((0.1, 500), (0.7, 0)))
    x = one.samples + 2 * other.clean
    picks = picked(x)
    assert_at(picks, np.hstack([one.p, other.p]))
    assert_at(picks, np.hstack([one.s, other.s]), "S")
    assert all(s.p_time == p.time for p, s in zip(picks[::2], picks[1::2], strict=True))
    assert picked(x, max_picks=1) == [pick for pick in picks if pick.offset > 0.7]


def test_a_fibre_tells_an_s_from_a_second_event():
    s, second = 0.25 + 1.75 * (CURVE - 0.25), 0.35 + CURVE[::-1]
    picks = picked(noisy(10 * wave(CURVE) + 20 * wave(s, 65) + 10 * wave(second)))
    assert_at(picks, np.column_stack([CURVE, second]))
    assert_at(picks, s, "S", tolerance=0.003)


def test_a_p_that_fades_is_not_joined_to_an_s_that_grows():
    array = synthetic.downhole_array(levels=20, spacing=15, distance=250, depth=400, snr=1)
    is_s = TIMES[:1600] >= array.s[..., None]
    is_top = (np.arange(20) < 10)[:, None, None]
    picks = picked(noisy(15 * array.clean * (is_s != is_top) * ((TIMES[:1600] < array.s[..., None] - 0.01) | is_s)))
    found = {sensor: own for phase in "PS" for sensor, own in times(picks, phase).items()}
    assert found == {k: pytest.approx([(array.p if k < 10 else array.s)[k, 0]], abs=0.0021) for k in range(20)}


def test_a_p_that_no_level_picks_is_found_from_its_s():
    array = synthetic.downhole_array(levels=20, spacing=15, snr=1)
    x = noisy(array.clean * np.where(TIMES[:1600] < array.s[..., None], 2.3, 10))
    assert len([pick for pick in kalpick.pick(x, RATE) if pick.offset < array.s.min() - 0.02]) < 8
    late = [own[0] - array.p[level, 0] for level, own in times(picked(x)).items()]
    assert len(late) >= 15 and np.abs(late).max() < 0.005


def test_levels_are_ordered_by_their_numbers_and_not_their_spelling():
    x = well(None, 2).at(8)
    plain = picked(levels(x, [f"G{number:02d}" for number in range(1, 21)]))
    spelled = picked(levels(x, [f"G{number}" for number in range(1, 21)]).sort())
    assert len(plain) >= 38 and all(times(spelled, phase) == times(plain, phase) for phase in "PS")


def test_levels_with_no_numbers_lie_as_in_the_file(tmp_path):
    x, names = well(None, 2).at(8), list("QWERTYUIOPASDFGHJKLZ")
    levels(x, names).write(tmp_path / "well.mseed", "MSEED")
    found = sorted((names.index(pick.station[3]), pick.offset) for pick in picked(tmp_path / "well.mseed"))
    assert found == [(int(pick.station.strip(".")), pick.offset) for pick in picked(np.trunc(100 * x))]


def test_stations_order_levels_whose_numbers_mislead(tmp_path):
    array, numbers = well(None, 2), np.random.default_rng(0).permutation(20)
    data = levels(array.at(10), [f"G{number}" for number in numbers])
    rows = (f"G{number},0,0,{1000 + 15 * level}\n" for level, number in enumerate(numbers))
    (tmp_path / "well.csv").write_text("station,x,y,depth\n" + "".join(rows))
    assert_at(picked(data, stations=tmp_path / "well.csv"), array.onsets["P"][np.argsort(numbers)])
    assert picked(data, stations={"G1": (0, 0, 0)}).notices.count("no position") == 1


def test_sensors_on_no_move_out_get_a_notice():
    picks = picked(noisy(30 * wave([0.3, 0.7, 0.2, 0.9, 0.5, 0.25])))
    assert picks == [] and picks.notices.count("no move-out") == 1


def test_records_of_one_file_are_gathers_of_their_own():
    arrays, names = [well(None, seed, 8) for seed in (3, 4)], [f"G{level}" for level in range(8)]
    first, second = (levels(one.at(25), names) for one in arrays)
    for trace in second:
        trace.stats.starttime += 86400
    picks = picked(first + second)
    assert_at(picks, np.column_stack([arrays[0].onsets["S"], 86400 + arrays[1].onsets["S"]]), "S")


def test_levels_may_begin_at_other_times_and_have_gaps():
    array = well(None, 1)
    data = levels(array.at(30), [f"G{level}" for level in range(20)])
    for place, trace in enumerate(data):
        trace.trim(START + 0.01 * (place // 3 % 5))
    data = data.cutout(START + 0.9, START + 0.92)
    since = [(pick.time - np.datetime64(START.datetime)) / np.timedelta64(1, "s") for pick in picked(data, phases="P")]
    assert sorted(since) == pytest.approx(sorted(array.onsets["P"]), abs=0.0011)


@pytest.mark.parametrize("sensors", [3, 4, 6])
def test_a_few_sensors_are_enough_for_a_clear_event(sensors):
    array = synthetic.downhole_array(levels=sensors, snr=15)
    assert_at(picked(array.samples), array.p)
    assert_at(picked(array.samples), array.s, "S")


@pytest.mark.parametrize("x", [base(), np.stack([base(), base(seed=1)])[:, None]])
def test_fewer_sensors_are_picked_one_by_one(x):
    picks = kalpick.pick(x, 100.0, gather=True)
    assert picks == kalpick.pick(x, 100.0) and near(picks[:1], ("P", 400)) and picks.notices.count("no gather") == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("gather", [False, True])
def test_phases_choose_what_every_method_reports(method, gather):
    array = synthetic.downhole_array(levels=6, distance=300, depth=700, snr=25)
    both, p, s = (
        kalpick.pick(array.samples, RATE, method=method, gather=gather, phases=phases) for phases in ("PS", "P", "S")
    )
    assert (p, s) == tuple([pick for pick in both if pick.phase == phase] for phase in "PS")
    assert [own[0] for own in times(p).values()] == pytest.approx(array.p.ravel(), abs=0.005)
    assert len(s) == 6 or method != "auto"


def test_min_score_only_filters_and_units_do_not_matter():
    x = fibre(None, 1).at(7)
    picks = picked(x)
    assert [] != picked(x, min_score=0.75) == [pick for pick in picks if pick.score >= 0.75] != picks
    assert times(picked(x * 2.0**-40)) == times(picks)


@settings(max_examples=25)
@given(st.integers(3, 12), st.sampled_from([1, 3]), st.integers(100, 1500), st.floats(2.5, 300), st.integers(0, 999))
def test_any_damaged_gather_gives_finite_picks_within_its_traces(sensors, components, length, period, seed):
    random = np.random.default_rng(seed)
    onsets = (random.uniform(0, length) + random.normal(0, 8) * np.arange(sensors)) / RATE
    x = 50 * wave(onsets, RATE / period)[..., :length] + random.choice([0, 1]) * noisy(
        np.zeros((sensors, components, length))
    )
    for value in random.choice([0, np.nan, np.inf, 1e9], 3):
        x[random.integers(sensors), :, slice(*sorted(random.integers(length, size=2)))] = value
    for pick in picked(x):
        assert 0 <= pick.offset < length / RATE and 0 < pick.uncertainty < np.inf and 0.4 <= pick.score <= 1


def test_the_banded_fit_is_that_of_dense_least_squares():
    random, places = np.random.default_rng(0), np.cumsum(np.random.default_rng(1).uniform(0.5, 2, 30))
    system = [
        fitting.near(random.normal(size=30), np.full(30, 1e3)),
        fitting.apart(3, random.normal(size=27), np.full(27, 5e2)),
        fitting.straight(places, 2e2),
    ]
    rows, values = [], []
    for one in system:
        count = len(one.values)
        rows += [sum(np.reshape(factor, (-1, 1)) * np.eye(count, 30, k) for k, factor in one.factors.items())]
        rows[-1] = rows[-1] / one.spreads[:, None]
        values += [one.values / one.spreads]
    wanted = np.linalg.lstsq(np.vstack(rows), np.concatenate(values))[0]
    assert fitting.solve(system, np.zeros(30)) == pytest.approx(wanted, abs=1e-3)


WELLS = [f"kaust/event{number}" for number in (1, 2, 3)]
WELLS += [f"pfcm/{name}" for name in ("7-25.5", "7-26.6", "7-52.6", "8-28", "8-32.2", "8-6.6")]


@pytest.mark.parametrize("name", WELLS)
def test_real_wells_have_an_s_that_follows_its_p_as_rock_allows(shared, name):
    picks = picked(shared / f"gathers/downhole_{name}.mseed")
    last = {pick.station: pick for pick in picks if pick.phase == "S" and not np.isnat(pick.p_time)}
    p, s = (np.array([getattr(pick, key) for pick in last.values()], "i8") / 1e9 for key in ("p_time", "time"))
    ratio, start = np.polyfit(p - p[0], s, 1)
    assert len(p) >= 14 and 1.3 < ratio < 2.8 and np.abs(s - start - ratio * (p - p[0])).max() < 0.015


def test_a_real_record_of_two_events_gives_both(shared):
    s = times(picked(shared / "gathers/downhole_pfcm/7-26.6.mseed"), "S")
    assert all(s[level] == pytest.approx([0.14, 0.425], abs=0.015) for level in range(16, 21))
    assert sum(len(own) == 2 for own in s.values()) >= 15


def test_half_the_levels_of_a_real_well_replaced_by_noise_lose_their_picks_alone(shared):
    data = obspy.read(shared / "gathers/downhole_kaust/event1.mseed")
    whole, random = picked(data), np.random.default_rng(0)
    for trace in data:
        if int(trace.stats.station[1:]) % 2:
            trace.data = random.normal(0, trace.data.std(), len(trace))
    for phase in "PS":
        kept = {level: pytest.approx(own, abs=0.0026) for level, own in times(whole, phase).items() if level % 2 == 0}
        assert len(kept) == 10 and times(picked(data), phase) == kept


def test_a_real_fibre_has_one_p_on_one_cycle_and_no_event_in_its_coda(shared):
    channels, steps = gathers.fibre_steps(shared, gather=True)
    # Its period is 15 ms.
    assert channels >= 200 and np.percentile(steps, 95) < 0.00375 and steps.max() < 0.0075
    picks = picked(np.load(shared / "gathers/das_event/strain_rate.npy")[:, None])
    assert all(len(own) == 1 and own[0] < 0.205 for own in times(picks).values())
