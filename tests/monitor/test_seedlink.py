"""EarthScope's client, against the server in server.py."""

import re
import subprocess
import sys
from contextlib import contextmanager
from fnmatch import fnmatchcase
from itertools import product

import numpy as np
import pytest
from monitor.server import Server
from monitor.sites import event_ids, records_in, results, started, status_of, wait_until, watch

import kalpick
from kalpick.io.naming import is_selected
from kalpick.monitor.seedlink import SeedLink, address_of
from kalpick.monitor.subscription import selectors_of, wishes_of

pytest.importorskip("seedlink_client", reason="needs the extra kalpick[seedlink]")


@contextmanager
def client(server, folder, *flags):
    """Gives the process, and what tells all that it has said."""
    log = folder.with_suffix(".log")
    with log.open("w") as file, started(server.url, folder, *flags, stdout=subprocess.DEVNULL, stderr=file) as process:
        yield process, log.read_text
    assert "Traceback" not in log.read_text()


def publish(server, said, count):
    wait_until(lambda: "connected, by" in said() and server.commands[-1] == "streaming")
    server.published = count


def stop_at_the_end(process, server, folder, sensors):
    end = f"{np.datetime64(server.packets[-1][2].end, 'ns')}Z"
    wait_until(lambda: [one["newest"] for one in status_of(folder)["sensors"].values()] == [end] * sensors)
    process.terminate()
    assert process.wait() == 0


def in_any_order(files):
    """Picks are written as they become final, which depends on the order of the stations."""
    return {name: sorted(data.splitlines()) if name.startswith("picks") else data for name, data in files.items()}


@pytest.mark.parametrize(("version", "wildcards"), [(3, False), (4, True)])
def test_a_line_that_is_down_or_drops_and_a_kill_lose_nothing(site, tmp_path, version, wildcards):
    folder, flags = tmp_path / "site", [*site.flags, "--select", "XX.*.HH?"]
    with Server(site.records, version, wildcards) as server:
        server.faults, server.backlog_by_station = [("drop", 200_100)], True
        with client(server, folder, *flags) as (process, said):
            wait_until(lambda: "connecting again in 2 s" in said())
            assert "refused" in said()
            server.listen()
            publish(server, said, 1000)
            wait_until(lambda: len(event_ids(folder)) >= 3)
            assert said().count(f"connected, by SeedLink {version}") == 2 and "Connection closed" in said()
        # The rest is recorded while no monitor runs.
        server.published = len(site.records)
        with client(server, folder, *flags) as (process, said):
            stop_at_the_end(process, server, folder, 5)
    assert in_any_order(results(folder)) == in_any_order(site.results)
    assert {"SELECT *_H_H_?", "SELECT HH?"} & set(server.commands)


@pytest.mark.parametrize("version", [3, 4])
def test_a_refused_station_and_a_stall_are_told_and_the_rest_goes_on(site, tmp_path, version):
    records, folder = records_in(site.samples, 0, 100), tmp_path / "site"
    flags = [f"--select=XX.{name}" for name in "ABCD"]
    with Server(records, version, refused=["XX_B"]) as server:
        server.listen()
        with client(server, folder, *flags, "--max-lag", 1) as (process, said):
            # Nothing comes at first, and then the line stalls in the middle of a record.
            wait_until(lambda: "No data for over 2s" in said())
            server.faults = [("stall", 50_100)] * 9
            wait_until(lambda: said().count("connected, by") >= 2)
            publish(server, said, len(records))
            server.faults.clear()
            stop_at_the_end(process, server, folder, 3)
            assert re.search(r"XX_B (rejected|was refused: restricted)", said()) and "partial read" in said()
    assert [one["gaps"] for one in status_of(folder)["sensors"].values()] == [0, 0, 0]


def test_a_digitiser_with_one_station_and_a_record_that_cannot_be_read(site, tmp_path):
    records, folder = records_in(site.samples, 0, 100, "A"), tmp_path / "site"
    records[40] = records[40]._replace(data=b"?" * 512)
    with Server(records, 3, wildcards=False, one_station=True) as server:
        server.listen()
        with client(server, folder) as (process, said):
            publish(server, said, len(records))
            stop_at_the_end(process, server, folder, 1)
    watch(records, tmp_path / "piped")
    assert kalpick.read_picks(folder) == kalpick.read_picks(tmp_path / "piped") and len(event_ids(folder)) == 2


@pytest.mark.parametrize(
    "source", ["seedlink://", "seedlink://:18000", "host:18000", "seedlink://host:x", "seedlink://host:0", "a.mseed"]
)
def test_there_is_no_default_host(source):
    with pytest.raises(kalpick.SettingError, match="must be seedlink://HOST:PORT"):
        address_of(source)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "seedlink_client", None)
    with Server([]) as server, pytest.raises(kalpick.KalpickError, match=r"kalpick\[seedlink\]"):
        SeedLink(server.url, {}, 1, print)


@pytest.mark.parametrize(
    "pattern",
    ["GE.*.HH?", "*.HH?", "APE", "HHZ", "GE.APE", "GE.*", "G*", "*Z", "GE.APE.00", "GE.A*..H[HN]Z", "*.APE.*", "*"],
)
def test_whatever_is_selected_is_asked_for(pattern):
    wishes, count = wishes_of([pattern], ()), 0
    for codes in product(["GE", "IU"], ["APE", "WLF"], ["", "00"], ["HHZ", "HHE", "BHZ"]):
        if is_selected(".".join(codes), [pattern]):
            selectors, count = selectors_of(wishes, f"{codes[0]}_{codes[1]}"), count + 1
            assert selectors == [] or any(fnmatchcase(codes[3], one) for one in selectors)
    assert count


def test_no_more_is_asked_for_than_a_usual_selection_needs():
    assert wishes_of(["GE.*.HH?", "IU.ANMO.00.BH*"], ()) == {"GE_*": {"HH?"}, "IU_ANMO": {"BH?"}}
