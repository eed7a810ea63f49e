"""Damages a real stream at random. Every pick more than a warm-up from the damage must stay, and a notice must tell."""

import numpy as np
import pytest
import streams
from streams import MIDNIGHT, Chunk, by_feed, by_picker, chunks_of, outside, warm_up


def drop(random, chunks, at, rate):
    del chunks[at : at + random.integers(1, 4)]


def repeat(random, chunks, at, rate):
    chunks[at:at] = chunks[at - random.integers(1, 9) : at]


def reorder(random, chunks, at, rate):
    chunks.insert(at, chunks.pop(at + random.integers(1, 4)))


def restamp(random, chunks, at, rate):
    frames = int(random.choice([-1, 1]) * 10 ** random.uniform(0, 9))
    for number in range(at, at + random.integers(1, 4)):
        chunks[number] = chunks[number]._replace(time=chunks[number].time + frames * 10**9 // rate)


def kill(random, chunks, at, rate):
    gone = np.where(np.arange(3)[:, None] == random.integers(3), random.choice([np.nan, 0]), 1)
    chunks[at : at + 3] = [Chunk(x * gone, time) for x, time in chunks[at : at + 3]]


def spike(random, chunks, at, rate):
    x = chunks[at].samples.copy()
    x[random.integers(3), random.integers(x.shape[1])] = 2**27
    chunks[at] = chunks[at]._replace(samples=x)


def spoil_a_byte(random, at):
    def joined(records):
        spoilt = bytearray(records[3 * at])
        spoilt[random.integers(len(spoilt))] ^= 1 << random.integers(8)
        return b"".join([*records[: 3 * at], spoilt, *records[3 * at + 1 :]])

    return joined


@pytest.mark.parametrize(
    ("rate", "seed"),
    [(100, seed) for seed in range(42)] + [(1000, seed) for seed in range(14)] + [(10_000, 1), (10_000, 10)],
)
def test_damage_stays_local(icequakes, rate, seed):
    random, (before, after) = np.random.default_rng([rate, seed]), warm_up(rate)
    size = int(random.integers(300, 3000))
    x = np.hstack([icequakes, icequakes[:, ::-1]])[:, : before * rate // 10**9 + 40 * size + 100_000]
    chunks = chunks_of(x, rate, MIDNIGHT + int(random.integers(10**6)) * 10**9 // rate, size)
    wanted, at = by_picker(chunks, rate).picks, int(random.integers(12, 25))
    first, last = chunks[at - 1].time - after, chunks[at + 8].time + before
    kind = [drop, repeat, reorder, restamp, kill, spike, None][seed % 7]
    if kind is not None:
        kind(random, chunks, at, rate)
    if kind is None or seed % 2:
        found = by_feed(chunks, rate, *([] if kind else [spoil_a_byte(random, at)]))
    else:
        found = by_picker(chunks, rate, set(random.integers(len(chunks), size=4)), portable=False)
    # Records that all carry one wrong time are picked at that time.
    picks = {pick for pick in found.picks if pick in wanted or kind is not restamp}
    assert outside(picks, first, last) == outside(wanted, first, last) != set()
    assert found.notices or found.picks == wanted


def test_one_stations_backlog_touches_no_other(icequakes):
    live = streams.records_of(chunks_of(icequakes[:, :200_000], 100, MIDNIGHT, 500), 100)
    old = streams.records_of(chunks_of(icequakes, 100, MIDNIGHT - 6 * 3600 * 10**9, 5000), 100)
    old = [_renamed(record) for record in old]
    mixed = [
        one for first in range(0, len(live), 120) for one in [*live[first : first + 120], *old[first * 6 // 10 :][:72]]
    ]
    alone = by_feed([], 100, lambda _: b"".join(live)).picks
    assert outside(by_feed([], 100, lambda _: b"".join(mixed)).picks, 0, MIDNIGHT) == alone != set()


def _renamed(record):
    from pymseed import MS3Record

    parsed = MS3Record.parse(record, unpack_data=True)
    parsed.sourceid = parsed.sourceid.replace("_A_", "_B_")
    return b"".join(parsed.generate())
