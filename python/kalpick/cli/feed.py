"""Standard input as a live feed, which Ctrl-C and SIGTERM end gently."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from queue import Empty, Queue

from kalpick.records import SettingError

_READ_BYTES = 1 << 16
_WAKE_SECONDS = 0.1


class Feed:
    def __init__(self) -> None:
        if sys.stdin is None or sys.stdin.isatty():
            raise SettingError("The input - is a feed of miniSEED records. Pipe one in.")
        self.stopped_by = 0
        """The signal, if one came."""
        self._blocks: Queue[bytes] = Queue(maxsize=16)

    def __iter__(self) -> Iterator[bytes]:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        # A thread does the blocking, so that a signal never lands in the middle of a push.
        threading.Thread(target=self._read, daemon=True).start()
        late_blocks = 2 * self._blocks.maxsize
        while late_blocks:
            late_blocks -= bool(self.stopped_by)
            try:
                if not (block := self._blocks.get(timeout=_WAKE_SECONDS)):
                    return
                yield block
            except Empty:
                if self.stopped_by:
                    return

    def _stop(self, number: int, _: object) -> None:
        self.stopped_by = number

    def _read(self) -> None:
        try:
            while block := os.read(0, _READ_BYTES):
                self._blocks.put(block)
        finally:
            self._blocks.put(b"")
