"""The table of methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from kalpick import bank
from kalpick.picking.whole_record import medkf, mer, sta_lta
from kalpick.records import Arrival


@dataclass(frozen=True)
class _NoOptions:
    pass


class Method(NamedTuple):
    options: type[Any]
    """The dataclass of its own settings."""
    find: Callable[..., list[Arrival]] | None = None
    """For a method that needs a whole record: takes the `Run` and its options. The others are in the core."""

    @property
    def streams(self) -> bool:
        return self.find is None


METHODS = {
    "auto": Method(_NoOptions),
    "bank": Method(bank._Options),
    "medkf": Method(medkf.Options, medkf.find),
    "mer": Method(mer.Options, mer.find),
    "sta_lta": Method(sta_lta.Options, sta_lta.find),
}
