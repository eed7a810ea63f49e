import csv

import numpy as np
import pytest
from records import START, kalpick_command

import kalpick
from kalpick import Pick


def pick(station, phase, seconds, p=None):
    def time(offset):
        return np.datetime64("NaT" if offset is None else START.ns + round(1e9 * offset), "ns")

    return Pick(f"XX.{station}.", f"XX.{station}..HHZ", phase, time(seconds), p_time=time(p))


# Two events. The analyst picked no S at B in the first, and nothing at B in the second.
THEIRS = [pick("A", "P", 10), pick("B", "P", 11), pick("A", "S", 12), pick("A", "P", 100), pick("A", "S", 102)]
THEIRS += [pick("B", "P", 200), pick("B", "S", 203)]
MATCHED = [pick("A", "P", 10.02), pick("B", "P", 10.95), pick("A", "S", 12.15, 10.02)]
UNJUDGED = [pick("B", "S", 14, 10.95), pick("B", "P", 101), pick("C", "P", 11), pick("C", "P", 50)]
FALSE = [pick("A", "P", 100.5), pick("A", "P", 50), pick("B", "S", 60)]
OURS = MATCHED + UNJUDGED + FALSE


def counts(one):
    return one.references, one.picks, one.matched, one.false, one.unjudged


def test_a_pick_is_false_only_where_the_analyst_looked():
    found = kalpick.compare(OURS, THEIRS, {"P": 0.1, "S": 0.2})
    assert [counts(found.phases[phase]) for phase in "PS"] == [(4, 7, 2, 2, 3), (3, 3, 1, 1, 1)]
    assert (found.phases["P"].recall, found.phases["P"].precision) == (0.5, 0.5)
    assert found.false_picks == FALSE and found.misses == THEIRS[3:]
    assert list(found.stations) == ["XX.A", "XX.B", "XX.C"] and counts(found.stations["XX.A"]["P"]) == (2, 3, 1, 2, 0)
    assert found.phases["P"].residuals == pytest.approx([0.02, -0.05]) and "precision" in repr(found)


def test_each_phase_has_its_tolerance():
    matched = [
        [one.matched for one in kalpick.compare(OURS, THEIRS, each).phases.values()] for each in (0.1, (0.03, 0.2))
    ]
    assert matched == [[2, 0], [1, 1]]
    with pytest.raises(kalpick.SettingError, match="tolerance"):
        kalpick.compare(OURS, THEIRS, {"Pn": 1})


def test_named_events_are_kept_apart_however_close(tmp_path):
    rows = [
        f"{event},{station},{phase},{START + seconds}"
        for event, station, phase, seconds in [(1, "A", "P", 10), (2, "B", "P", 11), (2, "A", "S", 12)]
    ]
    ours = [pick("B", "P", 9.9)]
    for header, false in (("event_id", 0), ("remark", 1)):
        (tmp_path / "a.csv").write_text("\n".join([f"{header},station,phase,time", *rows]))
        assert kalpick.compare(ours, tmp_path / "a.csv").phases["P"].false == false


@pytest.mark.parametrize(
    "table",
    [
        "Station,Phase,ModelledTime,PickTime\nA,P,{0},{0}\nB,P,{0},-1\nB,S,{0},-1\n",
        "station,p_time,s_time\nA,{1},-12345.0\nB,-12345,-1\n",
        "station,p_time,s_time\nA,{1},\nTotal,1,0\n",
        "station;phase;time\nA;P;{0}\nTOTAL;;1\n",
        'station,remark,phase,time\n\uff21.,"clear,\nand sharp",P,{0}\n',
    ],
)
def test_a_reference_with_marks_for_no_pick_or_a_row_of_totals(tmp_path, table):
    (tmp_path / "a.csv").write_text(table.format(START + 10, START.timestamp + 10), "utf-8")
    found = kalpick.compare(MATCHED, tmp_path / "a.csv")
    assert [(one.references, one.matched) for one in found.phases.values()] == [(1, 1), (0, 0)]


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kalpick.Picks(OURS).write("ours.csv")
    kalpick.Picks(THEIRS).write("theirs.xml")
    outputs = ["--by-station", "stations.csv", "--misses", "misses.csv", "--false-picks", "false.csv"]
    done = kalpick_command("compare", "ours.csv", "theirs.xml", "--s-tolerance", 0.2, *outputs)
    assert [(row["matched"], row["false"]) for row in csv.DictReader(done.stdout.splitlines())] == [
        ("2", "2"),
        ("1", "1"),
    ]
    assert kalpick.read_picks("misses.csv") == THEIRS[3:] and kalpick.read_picks("false.csv") == FALSE
    assert (tmp_path / "stations.csv").read_text().splitlines()[1].startswith("XX.A,P,2,3,1,0.5,")
    (tmp_path / "none.csv").write_text("station,phase,time\n")
    assert "holds no P or S pick" in kalpick_command("compare", "ours.csv", "none.csv").stderr
