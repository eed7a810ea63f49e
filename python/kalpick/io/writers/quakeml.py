"""QuakeML 1.2. It is written as text, event by event: by way of ObsPy's objects it costs a hundred times as much."""

import hashlib
import math
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from html import escape
from typing import IO, Any

from kalpick.io.writers.tables import iso_time, valid_unicode
from kalpick.records import Event, OutputError, Pick
from kalpick.records.event import PickFit
from kalpick.records.times import parse_time

NAMESPACE = "urn:kalpick:picks:1"
"""Holds the columns for which QuakeML has no element, and the time, which ObsPy cuts to microseconds."""
POLARITIES = {"up": "positive", "down": "negative"}
EXTRA_NUMBERS = ("offset", "score", "snr", "frequency", "amplitude")

_PREFIX = "smi:local/kalpick"
_HEAD = f"""<?xml version='1.0' encoding='utf-8'?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:kalpick="{NAMESPACE}" \
xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="{_PREFIX}/catalog">
"""
_TAIL = "  </eventParameters>\n</q:quakeml>\n"
_AUTOMATIC = "<evaluationMode>automatic</evaluationMode>"
_CODE_LENGTH = 8
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_METRES_A_DEGREE = 111194.9
_CONFIDENCE = "<confidenceLevel>68</confidenceLevel>"


def seed_codes(trace_id: str) -> tuple[str, str, str, str]:
    """Network, station, location and channel. A name that is not four codes is taken as a station's."""
    parts = trace_id.split(".")
    if len(parts) < 4:
        return "", trace_id.strip("."), "", ""
    return parts[0], ".".join(parts[1:-2]), parts[-2], parts[-1]


def write_quakeml(events: Iterable[Event], file: IO[bytes]) -> None:
    file.writelines(text.encode() for text in _document(events))


def catalog(events: Iterable[Event]) -> Any:
    from obspy import UTCDateTime
    from obspy.io.quakeml.core import Unpickler as QuakeMLParser  # Despite its name, it parses XML and nothing else.

    made = QuakeMLParser().loads("".join(_document(events)).encode())
    for pick in (pick for event in made for pick in event.picks):
        pick.time = UTCDateTime(ns=parse_time(pick.extra["time"].value))
    return made


def _document(events: Iterable[Event]) -> Iterator[str]:
    yield _HEAD
    for event in events:
        # Identifiers follow from the contents, so that reruns give the same file and different files do not clash.
        name = f"{_PREFIX}/event/{re.sub(r'[^A-Za-z0-9._-]', '_', event.event_id) or _digest(event.picks)}"
        yield f'    <event publicID="{name}">\n'
        # An origin must have a latitude and a longitude.
        is_placed = not math.isnan(event.latitude)
        if is_placed:
            yield f"      <preferredOriginID>{name}/origin</preferredOriginID>\n"
            yield from _origin(event, name)
        if not math.isnan(event.magnitude):
            yield (
                f"      <preferredMagnitudeID>{name}/magnitude</preferredMagnitudeID>\n"
                f'      <magnitude publicID="{name}/magnitude">{_quantity("mag", event.magnitude)}'
                f"<type>{_text(event.magnitude_type)}</type>"
                f"{f'<originID>{name}/origin</originID>' if is_placed else ''}{_AUTOMATIC}</magnitude>\n"
            )
        yield from (_pick(pick, f"{name}/pick/{number}") for number, pick in enumerate(event.picks, 1))
        own = (
            ("score",)
            if is_placed
            else ("score", "x", "y", "depth", "axis_distance", "horizontal_error", "depth_error", "rms")
        )
        extra = "".join(_number(f"kalpick:{column}", getattr(event, column)) for column in own)
        if not is_placed and (origin_time := iso_time(event.origin_time)):
            extra += f"<kalpick:origin_time>{origin_time}</kalpick:origin_time>"
        yield f"      {extra}\n    </event>\n" if extra else "    </event>\n"
    yield _TAIL


def _digest(picks: Iterable[Pick]) -> str:
    return hashlib.sha256(ascii([(pick.trace_id, iso_time(pick.time)) for pick in picks]).encode()).hexdigest()[:16]


@lru_cache(maxsize=4096)
def _text(text: str) -> str:
    # A parser would turn these three into spaces or line feeds.
    return escape(_NOT_XML.sub("?", valid_unicode(text))).translate({9: "&#9;", 10: "&#10;", 13: "&#13;"})


def _number(tag: str, value: float) -> str:
    return "" if math.isnan(value) else f"<{tag}>{float(value)!r}</{tag}>"


def _quantity(tag: str, value: float, error: float = math.nan) -> str:
    spread = "" if math.isnan(error) else _number("uncertainty", error) + _CONFIDENCE
    return "" if math.isnan(value) else f"<{tag}>{_number('value', value)}{spread}</{tag}>"


def _origin(event: Event, name: str) -> Iterator[str]:
    yield (
        f'      <origin publicID="{name}/origin">\n'
        f"        <time><value>{iso_time(event.origin_time)}</value></time>\n"
        f"        {_quantity('latitude', event.latitude)}{_quantity('longitude', event.longitude)}\n"
        f"        {_quantity('depth', event.depth, event.depth_error)}{_AUTOMATIC}\n"
        f"        <quality><usedPhaseCount>{len(event.picks)}</usedPhaseCount>"
        f"<usedStationCount>{event.stations}</usedStationCount>"
        f"{_number('standardError', event.rms)}{_number('azimuthalGap', event.gap)}</quality>\n"
    )
    if not math.isnan(event.horizontal_error):
        yield (
            f"        <originUncertainty>{_number('horizontalUncertainty', event.horizontal_error)}"
            f"<preferredDescription>horizontal uncertainty</preferredDescription>{_CONFIDENCE}</originUncertainty>\n"
        )
    for number, (pick, fit) in enumerate(zip(event.picks, event.fits, strict=False), 1):
        yield _arrival(pick, fit, name, number)
    yield "      </origin>\n"


def _arrival(pick: Pick, fit: PickFit, name: str, number: int) -> str:
    return (
        f'        <arrival publicID="{name}/arrival/{number}"><pickID>{name}/pick/{number}</pickID>'
        f"<phase>{_text(pick.phase)}</phase>{_number('azimuth', fit.azimuth)}"
        f"{_number('distance', fit.epicentral_distance / _METRES_A_DEGREE)}"
        f"{_number('timeResidual', fit.residual)}</arrival>\n"
    )


@lru_cache(maxsize=4096)
def _stream(station: str, trace_id: str) -> tuple[str, str]:
    """Its waveformID, and what else is needed to give the names back."""
    codes = [_NOT_XML.sub("?", valid_unicode(code)) for code in seed_codes(trace_id)]
    if max(map(len, codes)) > _CODE_LENGTH:
        raise OutputError(
            f"{trace_id}: QuakeML allows {_CODE_LENGTH} characters in each code. "
            "Give the sensors shorter names with ids=, or write CSV."
        )
    element = '<waveformID networkCode="{}" stationCode="{}" locationCode="{}" channelCode="{}"/>'
    names = f"<kalpick:station>{_text(station)}</kalpick:station><kalpick:trace_id>{_text(trace_id)}</kalpick:trace_id>"
    is_plain = ".".join(codes) == trace_id and ".".join(codes[:3]) == station
    return element.format(*map(_text, codes)), "" if is_plain else names


def _pick(pick: Pick, name: str) -> str:
    time, (stream, extra) = iso_time(pick.time), _stream(pick.station, pick.trace_id)
    error = _number("uncertainty", pick.uncertainty) if 0 < pick.uncertainty < math.inf else ""
    polarity = f"<polarity>{POLARITIES[pick.polarity]}</polarity>" if pick.polarity in POLARITIES else ""
    extra += "".join([_number(f"kalpick:{column}", getattr(pick, column)) for column in EXTRA_NUMBERS])
    if p_time := iso_time(pick.p_time):
        extra += f"<kalpick:p_time>{p_time}</kalpick:p_time>"
    if pick.guided:
        extra += "<kalpick:guided>true</kalpick:guided>"
    if pick.source:
        extra += f"<kalpick:source>{_text(pick.source)}</kalpick:source>"
    return (
        f'      <pick publicID="{name}">\n'
        f"        <time><value>{time}</value>{error}</time>\n"
        f"        {stream}\n"
        f"        <phaseHint>{_text(pick.phase)}</phaseHint>{polarity}{_AUTOMATIC}\n"
        f"        <kalpick:time>{time}</kalpick:time>{extra}\n"
        "      </pick>\n"
    )
