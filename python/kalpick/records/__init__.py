"""Plain data that every layer shares."""

from kalpick.records.errors import InputError, KalpickError, MissingExtraError, OutputError, SettingError, import_extra
from kalpick.records.notices import Notice, Notices
from kalpick.records.pick import Arrival, CorePick, Event, Pick
from kalpick.records.segment import Segment, Sensor

__all__ = [
    "Arrival",
    "CorePick",
    "Event",
    "InputError",
    "KalpickError",
    "MissingExtraError",
    "Notice",
    "Notices",
    "OutputError",
    "Pick",
    "Segment",
    "Sensor",
    "SettingError",
    "import_extra",
]
