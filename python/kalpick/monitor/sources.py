"""What a source of records does, and the simplest one: standard input."""

import errno
import os
import select
import stat
import sys
from collections.abc import Callable
from typing import Protocol

from kalpick.io.writers.whole import output_errors
from kalpick.monitor.journal import BLOCK_BYTES, Journal, Mark
from kalpick.monitor.store import Store
from kalpick.records import InputError, SettingError

WAKE_SECONDS = 0.1

Progress = Callable[[], tuple[float, int]]
"""Gives the seconds of data read so far, summed over the channels, and how many channels there are."""


class Source(Protocol):
    name: str
    is_connected: bool

    def open(self, journal: Journal, store: Store, progress: Progress) -> None: ...

    def fill(self, journal: Journal) -> bool:
        """Adds what has come, waiting no more than a moment for it. False once no more will."""

    def close(self) -> None: ...


class StandardInput:
    name = "standard input"
    is_connected = True

    def __init__(self) -> None:
        if sys.stdin is None or sys.stdin.isatty():
            raise SettingError("The source - is a feed of miniSEED records. Pipe one in.")
        self._splices = hasattr(os, "splice") and stat.S_ISFIFO(os.fstat(0).st_mode)

    def open(self, journal: Journal, store: Store, progress: Progress) -> None:
        journal.mark(Mark.RESUMED)

    def fill(self, journal: Journal) -> bool:
        # Windows cannot wait on a pipe with a time limit.
        if os.name == "posix" and not select.select([0], [], [], WAKE_SECONDS)[0]:
            return True
        if self._splices:
            with output_errors(journal.folder):
                try:
                    return journal.take_from_pipe(0) > 0
                except OSError as error:
                    # Not every file system can.
                    if error.errno not in (errno.EINVAL, errno.ENOSYS):
                        raise
                    self._splices = False
        try:
            block = os.read(0, BLOCK_BYTES)
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}. Check what writes to it.") from error
        journal.append(block)
        return bool(block)

    def close(self) -> None:
        self.is_connected = False
