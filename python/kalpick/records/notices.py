"""What was skipped or repaired on the way to the picks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Notice(NamedTuple):
    """One kind of trouble with one sensor or file, and how often it came."""

    kind: str
    subject: str
    message: str
    occurrences: int = 1


class Notices:
    """Notices, merged by kind and subject so that a day of dropouts is one entry."""

    def __init__(self, notices: Iterable[Notice] = ()) -> None:
        self._merged: dict[tuple[str, str], Notice] = {}
        self.extend(notices)

    def add(self, kind: str, subject: str, message: str, occurrences: int = 1) -> None:
        """Count `occurrences` more. The first message of a kind and subject is the one kept."""
        known = self._merged.get((kind, subject), Notice(kind, subject, message, 0))
        self._merged[kind, subject] = known._replace(occurrences=known.occurrences + occurrences)

    def extend(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            self.add(*notice)

    def of(self, kind: str, subject: str) -> int:
        """Occurrences of one kind, for one subject."""
        return self._merged[kind, subject].occurrences if (kind, subject) in self._merged else 0

    def count(self, kind: str) -> int:
        """Occurrences of one kind, over all subjects."""
        return sum(notice.occurrences for notice in self if notice.kind == kind)

    @property
    def failures(self) -> list[Notice]:
        """The inputs that could not be used at all: notices of the kind `failed`."""
        return [notice for notice in self if notice.kind == "failed"]

    def __iter__(self) -> Iterator[Notice]:
        return iter(self._merged.values())

    def __len__(self) -> int:
        return len(self._merged)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Notices) and self._merged == other._merged

    def __repr__(self) -> str:
        return f"Notices({list(self)!r})"
