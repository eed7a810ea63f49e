"""The monitor's loop: from the source into the journal, from the journal through the pipeline, and checkpoints."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from kalpick.io.pickfiles.monitor_folder import STATE
from kalpick.monitor.alerts import Alerts, Patience
from kalpick.monitor.catalogue import Catalogue
from kalpick.monitor.folder import own_folder
from kalpick.monitor.health import Warnings, status_of, write_status
from kalpick.monitor.journal import Journal
from kalpick.monitor.ledger import Ledger
from kalpick.monitor.pipeline import Pipeline
from kalpick.monitor.sources import Source
from kalpick.monitor.store import Store, damaged
from kalpick.picking.settings import Settings
from kalpick.records import Event, OutputError

_STATUS_SECONDS = 2.0
# A checkpoint is due when the journal has grown by its size, so that it costs no more writing than that; or by this.
_FEWEST_BYTES = 1 << 20


@dataclass(frozen=True)
class Plan:
    folder: Path
    settings: Settings
    say: Callable[[str], None]
    show_event: Callable[[Event], None]
    show_status: Callable[[dict[str, Any]], None] = lambda status: None
    cut: bool = False
    on_event: list[str] | None = None
    patience: Patience = field(default_factory=Patience)


class Monitor:
    """Making it takes the folder, and goes back to the last checkpoint."""

    def __init__(self, source: Source, plan: Plan, notices: Warnings, exits: ExitStack) -> None:
        self._source, self._plan, self._notices = source, plan, notices
        # Before the folder is touched, since it finds what is wrong with the settings.
        self._pipeline = Pipeline(plan.settings, notices, source.name, self._read, cut=plan.cut)
        exits.enter_context(own_folder(plan.folder, plan.settings))
        self._store = store = exits.enter_context(closing(Store(plan.folder / STATE)))
        self._checkpoint_at, self._checkpoint_size = self._restore(), store.checkpoint_size()
        self._journal = Journal(plan.folder / STATE / "journal", store, self._checkpoint_at)
        exits.callback(self._journal.close)
        self._ledger = Ledger(plan.folder, store)
        self._alerts = None
        if plan.on_event:
            self._alerts = Alerts(plan.on_event, plan.folder, store, plan.say, plan.patience)
            exits.callback(self._alerts.close)
        self._catalogue = self._pipeline.outputs = Catalogue(
            self._ledger, store, notices, self._alerts, plan.show_event
        )
        self._status_due, self._heard_at, self._is_quiet = 0.0, time.monotonic(), False

    def run(self, is_stopped: Callable[[], bool]) -> None:
        """Until the source ends, or it is stopped."""
        with self._muted():
            self._digest()
        has_more = True
        self._source.open(self._journal, self._store, self._progress)
        with closing(self._source):
            while has_more and not is_stopped():
                has_more = self._source.fill(self._journal)
                self._digest()
                if self._journal.end - self._checkpoint_at >= max(self._checkpoint_size, _FEWEST_BYTES):
                    self._checkpoint()
                self._tend()
        self._finish(has_ended=not is_stopped())
        if self._alerts:
            self._alerts.drain(is_stopped)
        self._report(running=False)

    def _finish(self, *, has_ended: bool) -> None:
        """What waits for more data is written after the checkpoint, so the next start decides it again with that."""
        # A checkpoint would remove what the last stop wrote, and the journal does as well as one.
        if not self._ledger.has_unconfirmed:
            self._checkpoint()
        self._journal.sync()
        self._catalogue.tells, self._notices.is_muted = has_ended, not has_ended
        if has_ended:
            reader, damage = self._pipeline.reader, self._pipeline.reader.damage
            self._pipeline.take(b"")
            if reader.damage > (damage if reader.wanted else 0):
                reader.report_damage()
        self._pipeline.finish()
        self._ledger.settle()

    def _digest(self) -> None:
        for entry in self._journal.unread():
            self._pipeline.take(entry)
            if isinstance(entry, bytes):
                self._heard_at, self._is_quiet = time.monotonic(), False

    def _checkpoint(self) -> None:
        self._journal.sync()
        self._ledger.settle()
        position = self._pipeline.reader.done_until
        own = json.dumps({"position": position, "notices": self._notices.state()}).encode()
        self._store.save_checkpoint(chain([("monitor", own)], self._pipeline.state()))
        self._ledger.forget_changes()
        self._checkpoint_at, self._checkpoint_size = self._journal.end, self._store.checkpoint_size()
        self._journal.drop_before(min(position, self._pipeline.shelf.oldest_place(position)))

    def _restore(self) -> int:
        """Gives the checkpoint's place in the journal."""
        if not (saved := self._store.checkpoint_part("monitor")):
            return 0
        try:
            with self._muted():
                own = json.loads(saved)
                self._pipeline.restore(self._store.checkpoint_part, own["position"])
            self._notices.restore(own["notices"])
            return int(own["position"])
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise damaged(self._plan.folder / STATE, str(error).partition(". ")[0]) from error

    def _tend(self) -> None:
        if self._alerts:
            self._alerts.tend()
        if (now := time.monotonic()) >= self._status_due:
            self._status_due = now + _STATUS_SECONDS
            self._report(running=True)
        if not self._is_quiet and now - self._heard_at > (lag := self._pipeline.clock.lag / 1e9):
            self._is_quiet = True
            self._plan.say(f"{self._source.name}: no data has come for {lag:.3g} s")

    def _report(self, *, running: bool) -> None:
        status = status_of(
            self._pipeline,
            self._notices,
            running=running,
            source=self._source.name,
            connected=self._source.is_connected,
            unsent_alerts=self._alerts.unsent if self._alerts else 0,
        )
        write_status(self._plan.folder, status)
        self._plan.show_status(status)

    def _read(self, place: int, size: int) -> bytes:
        return self._journal.read(place, size)

    def _progress(self) -> tuple[float, int]:
        return self._pipeline.seconds_read, sum(self._pipeline.reader.wanted.values())

    @contextmanager
    def _muted(self) -> Iterator[None]:
        """For what was told before the restart."""
        self._notices.is_muted = True
        yield
        self._notices.is_muted = False


def run(source: Source, plan: Plan, is_stopped: Callable[[], bool]) -> Warnings:
    notices = Warnings(plan.say)
    with ExitStack() as exits:
        monitor = Monitor(source, plan, notices, exits)
        try:
            monitor.run(is_stopped)
        except OutputError as error:
            raise OutputError(f"{error} Then start the monitor again: it carries on where it stopped.") from error
    return notices
