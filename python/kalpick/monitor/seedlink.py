"""A SeedLink server as a source. A thread minds the line, so that one that stalls holds nothing else up."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, Full, Queue
from typing import NamedTuple
from urllib.parse import urlsplit

from kalpick.monitor.connection import Connection
from kalpick.monitor.journal import Journal, Mark
from kalpick.monitor.sources import WAKE_SECONDS, Progress
from kalpick.monitor.store import Store
from kalpick.monitor.subscription import Wishes
from kalpick.records import SettingError

_USUAL_PORT = 18000
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 60.0
_QUEUED_PACKETS = 1024
# The packets' numbers are saved this often, in seconds. After a kill, those since then come twice, and are dropped.
_SAVING = 10.0
# A backlog is over once data comes less than so many times as fast as real time, over so many seconds, or over more if
# the line has broken in them.
_CATCHING_UP_SPEED, _CATCHING_UP_SECONDS, _BROKEN_SECONDS = 2.0, 3.0, 12.0
# Or after so many bytes, since they are all kept for as long as a station is awaited.
_LONGEST_BACKLOG = 1 << 29


class _Packet(NamedTuple):
    station: str
    number: int
    record: bytes


@dataclass
class _Backlog:
    place: int
    """Where in the journal it began."""
    measured_at: float
    seconds_read: float
    was_broken: bool = False


def address_of(source: str) -> tuple[str, int]:
    with suppress(ValueError):
        url = urlsplit(source)
        is_plain = not (url.path.strip("/") or url.query or url.fragment or "@" in url.netloc)
        if url.scheme == "seedlink" and url.hostname and url.port != 0 and is_plain:
            return url.hostname, url.port or _USUAL_PORT
    raise SettingError(f"The source ({source}) must be seedlink://HOST:PORT, or - for miniSEED on standard input.")


class SeedLink:
    def __init__(self, source: str, wishes: Wishes, patience: float, say: Callable[[str], None]) -> None:
        host, port = address_of(source)
        self.name, self.is_connected, self._say = f"{host}:{port}", False, say
        # Text is a message, and an error is the thread's last word.
        self._queue: Queue[_Packet | Mark | str | Exception] = Queue(_QUEUED_PACKETS)
        self._connection = Connection(host, port, wishes, patience, self._put)
        self._closed = threading.Event()
        self._saved_at = 0.0
        self._backlog: _Backlog | None = None

    def open(self, journal: Journal, store: Store, progress: Progress) -> None:
        self._store, self._progress = store, progress
        self._saved = store.sequences(self.name)
        self._numbers = dict(self._saved)
        threading.Thread(target=self._mind_the_line, args=[dict(self._saved)], daemon=True).start()

    def fill(self, journal: Journal) -> bool:
        self._end_backlog(journal)
        packets: list[_Packet] = []
        with suppress(Empty):
            while len(packets) < _QUEUED_PACKETS:
                item = self._queue.get(block=not packets, timeout=WAKE_SECONDS)
                if isinstance(item, _Packet):
                    packets.append(item)
                    continue
                self._write(journal, packets)
                self._obey(journal, item)
                return True
        self._write(journal, packets)
        return True

    def close(self) -> None:
        self.is_connected = False
        self._closed.set()

    def _write(self, journal: Journal, packets: list[_Packet]) -> None:
        # A station's first number is saved before its record, or a kill could leave it with no place to resume from.
        if first := {one.station: one.number for one in reversed(packets) if one.station not in self._saved}:
            self._save(first)
        journal.append(b"".join(one.record for one in packets))
        self._numbers.update((one.station, one.number) for one in packets)
        if time.monotonic() > self._saved_at + _SAVING and self._numbers != self._saved:
            journal.sync()
            self._save(self._numbers)
            self._saved_at = time.monotonic()

    def _save(self, numbers: dict[str, int]) -> None:
        self._store.save_sequences(self.name, numbers)
        self._saved.update(numbers)

    def _obey(self, journal: Journal, item: Mark | str | Exception) -> None:
        if isinstance(item, Exception):
            raise item
        if isinstance(item, Mark):
            journal.mark(item)
            self._backlog = self._backlog or _Backlog(journal.end, time.monotonic(), self._progress()[0])
        else:
            self._say(f"{self.name}: {item}")
            if self._backlog is not None:
                self._backlog.was_broken = True

    def _end_backlog(self, journal: Journal) -> None:
        if (backlog := self._backlog) is None:
            return
        passed = time.monotonic() - backlog.measured_at
        if passed < (_BROKEN_SECONDS if backlog.was_broken else _CATCHING_UP_SECONDS):
            return
        seconds, channels = self._progress()
        is_fast = seconds - backlog.seconds_read > _CATCHING_UP_SPEED * channels * passed
        if is_fast and journal.end - backlog.place < _LONGEST_BACKLOG:
            self._backlog = _Backlog(backlog.place, backlog.measured_at + passed, seconds, not self.is_connected)
        else:
            journal.mark(Mark.CAUGHT_UP)
            self._backlog = None

    def _mind_the_line(self, last: dict[str, int]) -> None:
        wait, skipped = _FIRST_WAIT, 0
        try:
            while not self._closed.is_set():
                before, cause = dict(last), "the server ended the stream"
                try:
                    self._listen(last, skipped)
                except self._connection.errors as error:
                    cause = f"{error} ({error.__cause__})" if isinstance(error.__cause__, OSError) else str(error)
                self.is_connected = False
                if last != before:
                    wait, skipped = _FIRST_WAIT, 0
                elif "miniSEED" in cause:
                    # The client drops the line at a record that it cannot read, and the server would send it again.
                    skipped += 1
                self._put(f"{cause}; connecting again in {wait:g} s")
                self._closed.wait(wait)
                wait = min(2 * wait, _LONGEST_WAIT)
        except Exception as error:
            self._put(error)

    def _listen(self, last: dict[str, int], skipped: int) -> None:
        """Each station's last packet is asked for again, which shows exactly where its repeats end."""
        for packet in self._connection.packets({station: number + skipped for station, number in last.items()}):
            if self._closed.is_set():
                return
            if not self.is_connected:
                self.is_connected = True
                self._put(Mark.CATCHING_UP)
            last[packet.station_id] = packet.seqnum
            if packet.payload_format in "23":
                self._put(_Packet(packet.station_id, packet.seqnum, packet.payload))

    def _put(self, item: _Packet | Mark | str | Exception) -> None:
        while not self._closed.is_set():
            with suppress(Full):
                return self._queue.put(item, timeout=WAKE_SECONDS)
