import shutil
import subprocess
import sys
import time

import numpy as np
import obspy
import pytest

import kalpick
from benchmarks import obspy_pipeline
from benchmarks.inputs import DAY, day_traces, recordings, spent, write_day


@pytest.fixture(scope="module")
def earthquakes(shared):
    """Real minutes at 100 Hz with an earthquake in each, each scaled to its noise and joined end to end."""
    streams = [obspy.read(path).sort(reverse=True) for path in sorted(shared.glob("data/ncedc_local/*.mseed"))]
    records = np.array([[trace.data for trace in stream] for stream in streams if len(stream) == 3], float)
    records -= records.mean(axis=-1, keepdims=True)
    return np.hstack(list(records / (np.median(np.abs(np.diff(records)), axis=-1, keepdims=True) + 0.1)))


def costs_a_frame(table, cases, peer, rounds=3):
    """Nanoseconds, for kalpick and for the peer."""
    calls = [lambda pick=pick: [pick(*case) for case in cases] for pick in (kalpick.pick, peer)]
    return 1e9 * np.array(table.race(*calls, rounds=rounds)) / sum(x.shape[1] for x, _ in cases)


@pytest.mark.parametrize(
    ("name", "folder", "floor"),
    [
        ("continuous recordings", "continuous", 1.85),
        ("a quiet network at 100 Hz", "continuous/chile", 2.8),
        ("aftershocks at 100 Hz", "networks/ridgecrest", 2.1),
        ("icequakes at 1 kHz", "data/rutford_continuous", 1.15),
    ],
)
def test_auto_against_obspy(table, shared, name, folder, floor):
    costs = costs_a_frame(table, recordings(shared / folder, table.sized(None, 1)), obspy_pipeline.pick)
    table.add(f"auto, {name}: ObsPy's pipeline", *costs, "ns/frame", at_least=floor)


def test_auto_against_phasenet(table, shared):
    models = pytest.importorskip("seisbench.models", reason="`make rivals` installs PhaseNet")
    pytest.importorskip("torch").set_num_threads(1)
    model = models.PhaseNet().eval()

    def phasenet(x, rate):
        # It is told 100 Hz, so that it searches the same samples. Untrained weights would pick everywhere, and making
        # those picks is no part of the network's cost.
        traces = [
            obspy.Trace(row, {"channel": f"HH{code}", "sampling_rate": 100}) for row, code in zip(x, "ZNE", strict=True)
        ]
        model.classify(obspy.Stream(traces), P_threshold=1, S_threshold=1)

    costs = costs_a_frame(table, recordings(shared / "continuous", table.sized(None, 1)), phasenet, rounds=1)
    table.add("auto, continuous recordings: PhaseNet", *costs, "ns/frame", at_least=42)


@pytest.mark.parametrize("record_length", [512, 4096])
def test_a_day_of_miniseed(table, earthquakes, tmp_path, record_length):
    frames = table.sized(DAY, 100_000)
    day = np.rint(10 * np.tile(earthquakes, frames // earthquakes.shape[1] + 1)[:, :frames]).astype(np.int32)
    write_day(day, path := str(tmp_path / "day.mseed"), record_length)
    inside = table.race(lambda: kalpick.pick(path), lambda: obspy_pipeline.pick_file(path), rounds=3)
    ours, theirs = (
        np.min([spent(*command, path) for _ in range(table.sized(3, 1))], axis=0)
        for command in (("-m", "kalpick", "pick", "-j", 1), (obspy_pipeline.__file__,))
    )
    name = f"a day in {record_length}-byte records"
    table.add(f"{name}, command: ObsPy's", ours[0], theirs[0], "s", at_least=3.5)
    table.add(f"{name}, memory: ObsPy's", ours[1], theirs[1], "MB", at_least=7)
    table.add(f"{name}, without start-up", *inside, "s")


def test_many_short_traces_and_ten_times_the_work(table, earthquakes):
    traces = table.sized(1000, 10)
    joined = np.tile(earthquakes[0], 60)[: 20_000 * traces]
    tenth = joined[: 2000 * traces]
    inputs = [tenth.reshape(-1, 1, 2000), tenth, joined, joined.reshape(-1, 1, 2000)]
    short, whole, longer, more = 1e3 * np.array(
        table.race(*(lambda x=x: kalpick.pick(x, 100.0, jobs=1) for x in inputs), rounds=15)
    )
    table.add("1,000 traces of 2,000 samples: joined", short, whole, "ms", at_most=2)
    table.add("auto: ten times the samples", longer, whole, "ms", at_most=11)
    table.add("auto: ten times the traces", more, short, "ms", at_most=11)


def test_start_up(table):
    commands = (("-c", "import kalpick"), ("-m", "kalpick", "--help"), ("-c", "import numpy"))
    costs = 1e3 * table.least(*(lambda command=command: spent(*command)[0] for command in commands), rounds=7)
    table.add("import kalpick: import numpy", costs[0], costs[2], "ms", at_most=1.3)
    table.add("kalpick --help: import numpy", costs[1], costs[2], "ms", at_most=1.7)


def test_pushes_in_real_time(table):
    """Timed round the binding, whose own cost is included."""
    x = kalpick.synthetic.continuous(
        10_000.0, duration=(seconds := table.sized(60, 2)), events=10 * seconds
    ).samples.astype(np.float32)
    times = []

    def push_all(core):
        times.append([])
        for first in range(0, x.shape[1] - 64, 64):
            chunk, start = x[:, first : first + 64], time.perf_counter()
            core.push(chunk)
            times[-1].append(time.perf_counter() - start)

    costs = table.race(
        lambda: push_all(kalpick.Picker(10_000.0, 3)._core),
        lambda: kalpick.Picker(10_000.0, 3).push(x),
        lambda: kalpick.Picker(5000.0, method="bank", band=(30, 430), resolution=2).push(x[0]),
    )
    # Each push's least time over the rounds leaves out the system's interruptions.
    each = 1e6 * np.min(times, axis=0)
    for name, value in (
        ("median", np.median(each)),
        ("99.9th percentile", np.percentile(each, 99.9)),
        ("worst", each.max()),
    ):
        table.add(f"64-frame push in a swarm, {name}: its 10 kHz span", value, 6400, "us")
    table.add("channels a core: auto, 10 kHz, three to a sensor", costs[1] / 3, seconds, "s")
    table.add("channels a core: bank of 201, 5 kHz", costs[2], 2 * seconds, "s")


def test_an_archive_against_reading_it(table, quiet_day, tmp_path):
    (root := tmp_path / "sds").mkdir()
    for trace in day_traces(quiet_day):
        for day in range(1, (days := table.sized(10, 2)) + 1):
            trace.stats.starttime = obspy.UTCDateTime(year=2024, julday=day)
            trace.write(root / f"{trace.id}.D.2024.{day:03d}", "MSEED", encoding="STEIM2", reclen=512)

    def archive():
        shutil.rmtree(tmp_path / "run", ignore_errors=True)
        kalpick.archive.run(root, tmp_path / "run", jobs=1)

    costs = table.race(archive, lambda: [len(obspy.read(path)) for path in root.iterdir()], rounds=5)
    table.add("archive, a station-day in 512-byte records: obspy.read", *1e3 * costs / days, "ms", at_least=0.55)


def write_archive(root, days, seconds, rate=100):
    x = np.rint(
        20 * kalpick.synthetic.continuous(100.0, duration=seconds // 10, events=seconds // 1728).samples
    ).astype(np.int32)
    for code, row in zip("ZNE", x, strict=True):
        trace = obspy.Trace(
            np.tile(row, rate // 10), {"network": "XX", "station": "A", "channel": f"HH{code}", "sampling_rate": rate}
        )
        for day in range(1, days + 1):
            trace.stats.starttime = obspy.UTCDateTime(year=2024, julday=day)
            root.mkdir(exist_ok=True)
            trace.write(root / f"{trace.id}.D.2024.{day:03d}", "MSEED")


def test_archive(table, tmp_path):
    def run(root, *flags):
        start = time.perf_counter()
        cost = spent("-m", "kalpick", "archive", tmp_path / root, "-o", tmp_path / f"run{start}", *flags)
        return time.perf_counter() - start, cost[1]

    def plain_loops(copies):
        start = time.perf_counter()
        for loop in [
            subprocess.Popen([sys.executable, "-c", f"sum(i * i for i in range({table.sized(30_000_000, 1)}))"])
            for _ in range(copies)
        ]:
            loop.wait()
        return (time.perf_counter() - start) / copies

    write_archive(tmp_path / "fast", 1, seconds := table.sized(86_400, 3000), 1000)
    write_archive(tmp_path / "slow", table.sized(100, 2), seconds)
    fast = table.least(lambda: run("fast", "-j", 1), rounds=1)
    ten, hundred, two = run("slow", "-j", 1, "--end", "2024-01-11"), run("slow", "-j", 1), run("slow", "-j", 2)
    table.add("archive, a day at 1 kHz: 300 MB", fast[0][1], 300, "MB", at_most=1)
    table.add("archive, memory: 100 days against 10", hundred[1], ten[1], "MB", at_most=1.2)
    table.add("archive, time: 100 days against 10", hundred[0], ten[0], "s", at_most=11)
    table.add("archive, two workers: one", two[0], hundred[0], "s", at_least=1.7)
    table.add("two plain loops side by side: one", plain_loops(2), plain_loops(1), "s")


def test_planning(table, tmp_path):
    from kalpick.archive import planning

    for channel in range(table.sized(274, 3)):
        (folder := tmp_path / f"2023/XX/S{channel // 3}/HH{'ZNE'[channel % 3]}.D").mkdir(parents=True)
        for day in range(1, 366):
            (folder / f"XX.{folder.parent.name}..{folder.name}.2023.{day:03d}").touch()

    def plan():
        files = planning.list_files(tmp_path, tmp_path / "run", lambda name, error: pytest.fail(f"{name}: {error}"))
        return planning.plan(tmp_path, {file: planning.contents_by_name(file) for file in files}, ())

    table.add("planning 100,000 SDS files: ten seconds", *table.race(plan, rounds=1), 10, "s", at_most=1)
