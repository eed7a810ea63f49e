"""Standard error: messages, notices and progress."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from kalpick.records import Notices, SettingError

_NAMED_SUBJECTS = 3


def say(message: str) -> None:
    # Names come from files, and a terminal would act on control characters in them.
    print("kalpick:", "".join(letter if letter.isprintable() else " " for letter in message), file=sys.stderr)


def conclude(notices: Notices) -> None:
    """Sums the notices up, a line for each kind and one for each failure, and exits with 1 if anything failed."""
    alike = defaultdict(list)
    for notice in notices:
        if notice.kind != "failed":
            alike[notice.message].append(notice)
    for message, group in alike.items():
        others = f" and {len(group) - _NAMED_SUBJECTS} more" if len(group) > _NAMED_SUBJECTS else ""
        total = sum(notice.occurrences for notice in group)
        subjects = ", ".join(notice.subject for notice in group[:_NAMED_SUBJECTS])
        say(f"{subjects}{others}: {message}" + (f" ({total:,})" if total > len(group) else ""))
    for failure in notices.failures:
        say(failure.message)
    if notices.failures:
        raise SystemExit(1)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with how much is done, and of how much. It shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def refuse_overwriting(inputs: Iterable[str | Path], *outputs: str | Path | None) -> None:
    written = [Path(output) for output in outputs if output is not None and str(output) != "-"]
    if len({path.resolve() for path in written}) < len(written):
        raise SettingError(f"{written[0]}: two outputs have one name. Give each its own.")
    for output in filter(Path.is_file, written):
        if any(Path(name).exists() and output.samefile(name) for name in inputs):
            raise SettingError(f"{output}: that is an input, and would be overwritten. Name another output.")
