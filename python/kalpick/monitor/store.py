"""What a monitor must know to carry on, in an SQLite database, so that each change is made whole or not at all."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kalpick.records import InputError, OutputError

_TABLES = """
PRAGMA secure_delete = OFF;
PRAGMA journal_mode = TRUNCATE;
BEGIN;
CREATE TABLE IF NOT EXISTS checkpoint (generation INTEGER, name TEXT, data BLOB, PRIMARY KEY (name, generation));
CREATE TABLE IF NOT EXISTS marks (place INTEGER, kind TEXT);
CREATE TABLE IF NOT EXISTS changed (name TEXT PRIMARY KEY, size INTEGER);
CREATE TABLE IF NOT EXISTS told (event_id TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS alerts (event_id TEXT PRIMARY KEY, message TEXT);
CREATE TABLE IF NOT EXISTS sequences (server TEXT, station TEXT, number TEXT, PRIMARY KEY (server, station));
COMMIT;
"""
# More events than can lie between a checkpoint and the end of the journal.
_REMEMBERED_EVENTS = 20_000


def damaged(state: Path, cause: object) -> InputError:
    return InputError(
        f"{state}: damaged ({cause}). Delete this folder to go on from the next record; the picks and events stay."
    )


class Store:
    def __init__(self, state: Path) -> None:
        self._path = state / "monitor.sqlite"
        with self._errors():
            self._database = sqlite3.connect(self._path)
            self._database.executescript(_TABLES)

    def close(self) -> None:
        self._database.close()

    def save_checkpoint(self, parts: Iterable[tuple[str, bytes]]) -> None:
        """It takes the place of the last, and of the marks and changes since that."""
        with self._errors(), self._database as database:
            (last,) = database.execute("SELECT coalesce(max(generation), 0) FROM checkpoint").fetchone()
            # Written beside the last, and so into free pages, which SQLite need not copy first.
            database.executemany("INSERT INTO checkpoint VALUES (?, ?, ?)", ((last + 1, *part) for part in parts))
            database.execute("DELETE FROM checkpoint WHERE generation <= ?", (last,))
            database.execute("DELETE FROM marks")
            database.execute("DELETE FROM changed")
            database.execute("DELETE FROM told WHERE rowid <= (SELECT max(rowid) FROM told) - ?", (_REMEMBERED_EVENTS,))

    def checkpoint_part(self, name: str) -> bytes:
        """Empty if there is none."""
        return b"".join(data for (data,) in self._run("SELECT data FROM checkpoint WHERE name = ?", name))

    def checkpoint_size(self) -> int:
        return int(self._run("SELECT total(length(data)) FROM checkpoint")[0][0])

    def add_mark(self, place: int, kind: str) -> None:
        self._run("INSERT INTO marks VALUES (?, ?)", place, kind)

    def marks(self) -> list[tuple[int, str]]:
        return self._run("SELECT place, kind FROM marks ORDER BY rowid")

    def add_change(self, name: str, size: int) -> None:
        self._run("INSERT INTO changed VALUES (?, ?)", name, size)

    def changes(self) -> dict[str, int]:
        """Each file that has been written since the checkpoint, and its size before."""
        return dict(self._run("SELECT name, size FROM changed"))

    def was_told(self, event_id: str) -> bool:
        return bool(self._run("SELECT 1 FROM told WHERE event_id = ?", event_id))

    def add_told(self, event_id: str, alert: str | None) -> None:
        with self._errors(), self._database as database:
            database.execute("INSERT INTO told VALUES (?)", (event_id,))
            if alert is not None:
                database.execute("INSERT OR REPLACE INTO alerts VALUES (?, ?)", (event_id, alert))

    def unsent_alerts(self) -> list[str]:
        return [event_id for (event_id,) in self._run("SELECT event_id FROM alerts ORDER BY rowid")]

    def alert(self, event_id: str) -> str:
        return str(self._run("SELECT message FROM alerts WHERE event_id = ?", event_id)[0][0])

    def remove_alert(self, event_id: str) -> None:
        self._run("DELETE FROM alerts WHERE event_id = ?", event_id)

    def sequences(self, server: str) -> dict[str, int]:
        """For each station, the number of a SeedLink packet before which nothing is missing from the journal."""
        rows = self._run("SELECT station, number FROM sequences WHERE server = ?", server)
        return {station: int(number) for station, number in rows}

    def save_sequences(self, server: str, numbers: Mapping[str, int]) -> None:
        # As text, since they are unsigned.
        rows = [(server, station, str(number)) for station, number in numbers.items()]
        with self._errors(), self._database as database:
            database.executemany("INSERT OR REPLACE INTO sequences VALUES (?, ?, ?)", rows)

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._errors(), self._database as database:
            return database.execute(statement, values).fetchall()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OutputError(
                f"{self._path}: could not be written: {error}. Check the space and permissions there."
            ) from error
        except sqlite3.DatabaseError as error:
            raise damaged(self._path.parent, error) from error
