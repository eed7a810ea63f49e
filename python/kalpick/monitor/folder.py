"""Takes a monitor's folder for one process, and makes it if it is new."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kalpick.io.pickfiles import monitor_folder, run_folder
from kalpick.io.pickfiles.monitor_folder import EVENTS, MANIFEST, PICKS, STATE
from kalpick.io.writers.whole import output_errors, whole_file
from kalpick.picking.settings import Settings
from kalpick.records import OutputError, SettingError

# A checkpoint holds these, so they cannot change. The settings for events can.
_PICKER_SETTINGS = ("method", "band", "min_score", "max_delay", "components", "channels")


@contextmanager
def own_folder(folder: Path, settings: Settings) -> Iterator[None]:
    """Holds the folder's lock, which the system frees however the monitor ends."""
    from filelock import FileLock, Timeout

    with output_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        _refuse_foreign(folder)
        lock = FileLock(folder / ".lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise OutputError(f"{folder}: another monitor is using it. Stop that, or name another folder.") from None
    try:
        with output_errors(folder):
            _check_or_begin(folder, _picker_settings(settings))
            for name in (PICKS, EVENTS, STATE):
                (folder / name).mkdir(exist_ok=True)
            for draft in folder.glob(f".{MANIFEST}.*.part"):
                draft.unlink()
        yield
    finally:
        lock.release()


def _refuse_foreign(folder: Path) -> None:
    taken = [name for name in (*monitor_folder.PARTS, run_folder.MANIFEST) if (folder / name).exists()]
    if taken and not monitor_folder.is_monitor_folder(folder):
        raise OutputError(f"{folder}: it holds {taken[0]}, and is no monitor's folder. Name a new or empty one.")


def _picker_settings(settings: Settings) -> dict[str, Any]:
    """Only those that were set, since a later release may have other defaults."""
    usual = {**vars(Settings()), **vars(settings.picker.options())}
    chosen = {**{name: getattr(settings, name) for name in _PICKER_SETTINGS}, **vars(settings.options)}
    return dict(json.loads(json.dumps({name: one for name, one in chosen.items() if one != usual[name]}, default=str)))


def _check_or_begin(folder: Path, now: dict[str, Any]) -> None:
    if not monitor_folder.is_monitor_folder(folder):
        with whole_file(folder / MANIFEST) as file:
            json.dump({"format": monitor_folder.VERSION, "settings": now}, file, indent=1)
        return
    was = monitor_folder.read_manifest(folder).get("settings", now)
    for name in sorted(was.keys() | now.keys()):
        if was.get(name) != now.get(name):
            raise SettingError(
                f"{folder}: its picks were made with {name} {was.get(name, 'left to the default')}, and now that is "
                f"{now.get(name, 'left to the default')}. Go on as before, or name a new folder."
            )
