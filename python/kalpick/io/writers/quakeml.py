"""QuakeML 1.2, by way of an ObsPy catalogue."""

import hashlib
import math
import re
from collections.abc import Iterable
from typing import IO, Any

from kalpick.io.writers.tables import iso_time, nanoseconds, valid_unicode
from kalpick.records import Event, OutputError, Pick

NAMESPACE = "urn:kalpick:picks:1"
"""Holds the columns for which QuakeML has no element, and the time, which ObsPy cuts to microseconds."""
POLARITIES = {"up": "positive", "down": "negative"}
EXTRA_NUMBERS = ("offset", "score", "snr", "frequency", "amplitude")

_PREFIX = "smi:local/kalpick"
_CODE_LENGTH = 8
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def seed_codes(trace_id: str) -> tuple[str, str, str, str]:
    """Network, station, location and channel. A name that is not four codes is taken as a station's."""
    parts = trace_id.split(".")
    if len(parts) < 4:
        return "", trace_id.strip("."), "", ""
    return parts[0], ".".join(parts[1:-2]), parts[-2], parts[-1]


def catalog(events: Iterable[Event]) -> Any:
    from obspy.core import event as quake

    made = []
    for event in events:
        # Identifiers follow from the contents, so that reruns give the same file and different files do not clash.
        name = f"{_PREFIX}/event/{re.sub(r'[^A-Za-z0-9._-]', '_', event.event_id) or _digest(event.picks)}"
        picks = [_obspy_pick(pick, f"{name}/pick/{number}") for number, pick in enumerate(event.picks, 1)]
        made.append(quake.Event(resource_id=name, picks=picks))
    return quake.Catalog(made, resource_id=f"{_PREFIX}/catalog")


def write_quakeml(events: Iterable[Event], file: IO[bytes]) -> None:
    catalog(events).write(file, format="QUAKEML", nsmap={"kalpick": NAMESPACE})


def _digest(picks: Iterable[Pick]) -> str:
    return hashlib.sha256(ascii([(pick.trace_id, iso_time(pick.time)) for pick in picks]).encode()).hexdigest()[:16]


def _xml_text(text: str) -> str:
    return _NOT_XML.sub("?", valid_unicode(text))


def _obspy_pick(pick: Pick, name: str) -> Any:
    from obspy import UTCDateTime
    from obspy.core import event as quake

    codes = [_xml_text(code) for code in seed_codes(pick.trace_id)]
    extra = {column: repr(float(value)) for column in EXTRA_NUMBERS if not math.isnan(value := getattr(pick, column))}
    extra["time"] = iso_time(pick.time)
    if p_time := iso_time(pick.p_time):
        extra["p_time"] = p_time
    if pick.guided:
        extra["guided"] = "true"
    if pick.source:
        extra["source"] = _xml_text(pick.source)
    if ".".join(codes) != pick.trace_id or ".".join(codes[:3]) != pick.station:
        extra |= {"station": _xml_text(pick.station), "trace_id": _xml_text(pick.trace_id)}
    if max(map(len, codes)) > _CODE_LENGTH:
        raise OutputError(
            f"{pick.trace_id}: QuakeML allows {_CODE_LENGTH} characters in each code. "
            "Give the sensors shorter names with ids=, or write CSV."
        )
    made = quake.Pick(
        resource_id=name,
        time=UTCDateTime(ns=nanoseconds(pick.time)),
        time_errors=quake.QuantityError(pick.uncertainty if 0 < pick.uncertainty < math.inf else None),
        waveform_id=quake.WaveformStreamID(*codes),
        phase_hint=pick.phase,
        polarity=POLARITIES.get(pick.polarity),
        evaluation_mode="automatic",
    )
    made.extra = {column: {"value": value, "namespace": NAMESPACE} for column, value in extra.items()}
    return made
