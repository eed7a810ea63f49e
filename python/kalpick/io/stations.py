"""Where the stations are: from StationXML, a table, an ObsPy Inventory or a mapping."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kalpick._arrays import Floats
from kalpick.io.geodesy import TangentPlane
from kalpick.io.headed import HeadedTable, read_headed
from kalpick.io.text import cells
from kalpick.io.text.decoding import read_text
from kalpick.io.writers.lines import unguard
from kalpick.records import InputError, Notices, SettingError

_NAMES = {
    "station": r"sta|stn|stat|stations?(?:id|code|name)?|stacode|kstnm",
    "name": r"id|name|code|label|(?:sensor|receiver|geophone|site|level)(?:id|code|name)?|traceid|seedid",
    "network": r"net|network(?:code)?",
    "location": r"loc|location(?:code|id)?",
    "start": r"start(?:time|date)",
    "end": r"end(?:time|date)",
}
_COORDINATES = {
    "latitude": r"(?:station)?lat(?:itude)?|stla",
    "longitude": r"(?:station)?(?:lon|long|lng|longitude)|stlo",
    "x": r"x|east(?:ing)?|utm(?:x|e|east(?:ing)?)",
    "y": r"y|north(?:ing)?|utm(?:y|n|north(?:ing)?)",
    "elevation": r"(?:station)?(?:el|ele|elv|elev|elevation|alt|altitude|height)|stel",
    "z": r"z",
    "depth": r"(?:sensor|local|burial)?depth|tvd(?:ss)?|stdp",
}
# No station is this many kilometres high, and few networks lie wholly within as many metres of sea level.
_HIGHEST_KILOMETRES = 9.0
_NEAR = 200e3


class Site(NamedTuple):
    """A station, or one sensor of it, for as long as it stood in one place."""

    network: str
    station: str
    location: str | None
    """None for all of the station's."""
    east: float
    """Longitude, or local x."""
    north: float
    depth: float
    """Metres below sea level, or below local zero."""
    start: float = -math.inf
    """Nanoseconds since 1970."""
    end: float = math.inf


class Stations:
    def __init__(self, name: str, sites: Iterable[Site], *, geographic: bool, inventory: Any = None) -> None:
        self.name, self.sites, self.geographic = name, list(dict.fromkeys(sites)), geographic
        self.inventory = inventory
        """ObsPy's, with the responses, if the source was one or StationXML."""
        self._by_code: dict[str, list[Site]] = defaultdict(list)
        for site in self.sites:
            self._by_code[_plain(site.station)].append(site)

    def sites_of(self, station: str) -> list[Site]:
        """Those that a pick's NET.STA.LOC may mean: none, one, or one for each span of time."""
        network, code, location = _codes(station)
        named = self._by_code.get(_plain(code), [])
        own = [site for site in named if site.network.upper() == network.upper()]
        # A network code that only one side gives does not keep them apart, unless that leaves a choice.
        own = own or [site for site in named if not site.network or not network]
        if len({site.network for site in own}) > 1:
            return []
        exact = [site for site in own if site.location == (location or "")]
        general = exact or [site for site in own if site.location is None]
        return general or (own if len({site[3:6] for site in own}) == 1 else [])

    def places(self, sites: Sequence[Site], plane: TangentPlane | None = None) -> tuple[Floats, TangentPlane | None]:
        """A row of metres east, north and down for each; and for geographic sites, the plane that those lie in."""
        if not self.geographic or not sites:
            return np.array([site[3:6] for site in sites]).reshape(-1, 3), None
        if plane is None:
            # The middle of the whole file, so that x and y do not shift with the data, unless that is far from these.
            plane = TangentPlane(sorted({(site.north, site.east) for site in self.sites}))
            if max(plane.distance(site.north, site.east) for site in sites) > _NEAR:
                plane = TangentPlane(sorted({(site.north, site.east) for site in sites}))
        return np.array([(*plane.to_metres(site.north, site.east), site.depth) for site in sites]), plane


def read_stations(source: Any, decimal: str | None = None, notices: Notices | None = None) -> Stations:
    """`source` is the setting `stations`."""
    if isinstance(source, Mapping):
        return Stations("stations", [_given_site(name, place) for name, place in source.items()], geographic=False)
    if hasattr(source, "networks"):
        return _of_inventory("the inventory", source)
    name, text = str(source), read_text(Path(source))
    if text.lstrip().startswith("<"):
        return _of_inventory(name, _parsed(name, text.lstrip()))
    table = read_headed(name, text, _NAMES | _COORDINATES, _is_enough, _COORDINATES, decimal)
    if table is None:
        raise InputError(
            f"{name}: not StationXML, and no header names the columns. "
            "Add one, such as station,latitude,longitude,elevation_m or station,x,y,z."
        )
    return _of_table(table, Notices() if notices is None else notices)


def _codes(name: str, network: str = "") -> tuple[str, str, str | None]:
    parts = name.split(".")
    return (network, name, None) if len(parts) == 1 else (parts[0], parts[1], parts[2] if len(parts) > 2 else None)


def _plain(code: str) -> str:
    """A spreadsheet drops the zeros before a number."""
    return (code.lstrip("0") or "0") if code.isdigit() else code.upper()


def _given_site(name: Any, place: Any) -> Site:
    try:
        x, y, z = (*map(float, place), 0.0)[:3] if len(place) in (2, 3) else ()
        if math.isfinite(x + y + z):
            return Site(*_codes(str(name)), x, y, 0 - z)
    except (TypeError, ValueError):
        pass
    raise SettingError(f"stations: the place of {name} ({place!r}) must be x, y and z, in metres.")


def _parsed(name: str, text: str) -> Any:
    import obspy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # It is no longer in the encoding that it declares.
            body = text.partition("?>")[2] if text.startswith("<?xml") else text
            return obspy.read_inventory(io.BytesIO(body.encode()), format="STATIONXML")
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{name}: damaged, or XML that is not StationXML ({cause}). Fetch it again.") from error


def _of_inventory(name: str, inventory: Any) -> Stations:
    def span(node: Any) -> tuple[float, float]:
        return node.start_date.ns if node.start_date else -math.inf, node.end_date.ns if node.end_date else math.inf

    def sites() -> Iterator[Site]:
        for network in inventory:
            for station in network:
                codes, ground = (network.code, station.code), float(station.elevation)
                yield Site(*codes, None, float(station.longitude), float(station.latitude), -ground, *span(station))
                for channel in station:
                    # The standard wants the sensor's own elevation, but many give the ground's.
                    height = float(channel.elevation) - (float(channel.depth) if channel.elevation == ground else 0)
                    place = float(channel.longitude), float(channel.latitude), -height
                    yield Site(*codes, channel.location_code, *place, *span(channel))

    if not (found := list(sites())):
        raise InputError(f"{name}: it holds no stations. Fetch it at the level of stations, or of responses.")
    return Stations(name, found, geographic=True, inventory=inventory)


def _is_enough(roles: Collection[str]) -> bool:
    has = set(roles)
    return bool(has & {"station", "name"}) and (has >= {"latitude", "longitude"} or has >= {"x", "y"})


def _of_table(table: HeadedTable, notices: Notices) -> Stations:
    geographic = {"latitude", "longitude"} <= table.columns.keys()
    if geographic:
        east, north, unit = table.numbers("longitude"), table.numbers("latitude"), None
        table.refuse(np.abs(north) > 90, "latitude", "is not from -90 to 90 degrees. For metres, name them x and y")
        table.refuse(np.abs(east) > 360, "longitude", "is not from -360 to 360 degrees. For metres, name them x and y")
    else:
        unit = table.units["x"] or table.units["y"] or 1.0
        east, north = (table.numbers(role) * (table.units[role] or unit) for role in "xy")
    places = np.column_stack([east, north, _depths(table, unit, notices)])
    role = "station" if "station" in table.columns else "name"
    names = [unguard(name) for name in table.texts(role)]
    table.refuse([not name for name in names], role, "is missing. Fill it in")
    spans = zip(_times(table, "start", -math.inf), _times(table, "end", math.inf), strict=True)
    sites: dict[tuple[Any, ...], Site] = {}
    for row, name, net, location, place, span in zip(
        table.rows, names, table.texts("network"), table.texts("location"), places.tolist(), spans, strict=True
    ):
        network, code, own = _codes(name, net)
        # A spreadsheet makes 00 into 0. A column of that name may also describe the site.
        own = location.strip("-").zfill(2 if location.isdigit() else 0) if 0 < len(location) <= 2 else own
        site = Site(network, code, own, place[0], place[1], place[2], *span)
        if not math.isnan(sum(place)) and sites.setdefault((*site[:3], *span), site) != site:
            raise InputError(f"{table.name}, line {row.line}: {name} is there twice, at different places. Keep one.")
    return Stations(table.name, sites.values(), geographic=geographic)


def _times(table: HeadedTable, role: str, otherwise: float) -> list[float]:
    def time_of(row: cells.Row, text: str) -> float:
        # An open end is often written as a far year.
        if text.lower() in cells.MISSING or (text[:4].isdigit() and int(text[:4]) > 2200):
            return otherwise
        return cells.timestamps(table.name, [row], [table.columns[role]], None)[0]

    return [time_of(row, text) for row, text in zip(table.rows, table.texts(role), strict=True)]


def _depths(table: HeadedTable, horizontal_unit: float | None, notices: Notices) -> Floats:
    """Beside a height, a depth is the sensor's below the ground."""
    depths = np.zeros(len(table.rows))
    height = next((role for role in ("elevation", "z") if role in table.columns), None)
    if height == "z" and "depth" in table.columns:
        height = None
    for role in (role for role in (height, "depth") if role in table.columns and role):
        values, heading = table.numbers(role), table.headings[role]
        if (role == "depth" and height) or np.isnan(values).all():
            values = np.nan_to_num(values)
        unit = table.units[role] or (table.units[height] if height else None)
        largest = np.nanmax(np.abs(values))
        is_burial, is_small = role == "depth" and height, largest < _HIGHEST_KILOMETRES
        if unit is None and not is_burial and largest > 0:
            in_doubt = (
                is_small and np.nanmax(values % 1) > 0
                if horizontal_unit is None
                else horizontal_unit == 1e3 and not is_small
            )
            if in_doubt:
                raise InputError(
                    f"{table.name}: {heading}, which reaches {largest:g}, could be metres or kilometres. "
                    f"Name the column {heading}_m or {heading}_km."
                )
        if role == "z" and np.nanmin(values) >= 0 < largest:
            notices.add("z up", table.name, "z was taken as height; if it counts downwards, name the column depth")
        depths += values * (unit or horizontal_unit or 1.0) * (1 if role == "depth" else -1)
    return depths
