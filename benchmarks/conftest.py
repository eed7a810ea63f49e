"""`make bench` prints one table of ratios. A benchmark adds its rows through the `table` fixture.

With `--floors`, as in `make bench-floors`, a benchmark fails if one of its ratios misses its target.
"""

import time
from dataclasses import dataclass

import pytest

import kalpick


@dataclass(frozen=True)
class Row:
    name: str
    ours: float
    theirs: float
    unit: str
    at_least: float | None
    at_most: float | None

    @property
    def ratio(self):
        return self.theirs / self.ours if self.at_most is None else self.ours / self.theirs

    @property
    def met(self):
        if self.at_most is not None:
            return self.ratio <= self.at_most
        return self.at_least is None or self.ratio >= self.at_least

    def __str__(self):
        if self.at_most is not None:
            target = f"<= {self.at_most:g}"
        else:
            target = "" if self.at_least is None else f">= {self.at_least:g}"
        figures = f"{self.ours:10.4g} {self.theirs:10.4g} {self.unit:<10} {self.ratio:8.2f}"
        return f"{self.name:<62} {figures}  {target:<8} {'' if self.met else 'MISSED'}".rstrip()


ROWS = pytest.StashKey[list[Row]]()


class Table:
    def __init__(self, rows, benchmark):
        self._rows = rows
        self._benchmark = benchmark

    def race(self, *calls, rounds=7):
        """The least processor time of each call, in seconds. They take turns, so that a busy spell slows them all.

        The first call is kalpick's, and is the one that pytest-benchmark records. A test can race once.
        """
        spent = [[] for _ in calls]

        def timed(index):
            start = time.process_time()
            calls[index]()
            spent[index].append(time.process_time() - start)

        def the_others():
            for index in range(1, len(calls)):
                timed(index)

        self._benchmark.pedantic(lambda: timed(0), setup=the_others, rounds=rounds, warmup_rounds=1)
        return [min(times) for times in spent]

    def add(self, name, ours, theirs, unit, *, at_least=None, at_most=None):
        """A row of two costs. Its ratio is theirs over ours, or with `at_most`, ours over theirs."""
        self._rows.append(Row(name, ours, theirs, unit, at_least, at_most))
        self._benchmark.extra_info[name] = {"ours": ours, "theirs": theirs, "unit": unit}


@pytest.fixture
def table(request, benchmark):
    return Table(request.config.stash.setdefault(ROWS, []), benchmark)


def pytest_addoption(parser):
    parser.addoption("--floors", action="store_true", help="Fail a benchmark whose ratio misses its target.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    rows = item.config.stash.setdefault(ROWS, [])
    earlier = len(rows)
    result = yield
    if item.config.getoption("floors") and (missed := [str(row) for row in rows[earlier:] if not row.met]):
        pytest.fail("\n".join(missed), pytrace=False)
    return result


def pytest_configure(config):
    # Its own tables of times would bury the ratios; --benchmark-json still gives them.
    config.option.benchmark_quiet = True


def pytest_terminal_summary(terminalreporter, config):
    if rows := config.stash.get(ROWS, []):
        terminalreporter.section(f"ratios: one thread, processor time, {kalpick.simd_level()}")
        terminalreporter.line(f"{'':<62} {'kalpick':>10} {'other':>10} {'':<10} {'ratio':>8}  target")
        for row in rows:
            terminalreporter.line(str(row))
