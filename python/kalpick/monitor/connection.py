"""The line to a SeedLink server, by way of EarthScope's client: what is asked for, and from which packet."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import kalpick
from kalpick.monitor.subscription import EVERY_STATION, Wishes, has_wildcard, selectors_of
from kalpick.records import import_extra

_SEQUENCES_OF_VERSION_3 = 1 << 24


class Connection:
    def __init__(self, host: str, port: int, wishes: Wishes, patience: float, say: Callable[[str], None]) -> None:
        """A server that sends nothing for `patience` seconds has stalled."""
        self._library = import_extra("seedlink_client", "seedlink", "A SeedLink source")
        self._address, self._wishes, self._patience, self._say = (host, port), wishes, patience, say
        self.errors = (self._library.SeedLinkError, OSError, ValueError)
        # Whatever it logs outside a handshake, it also raises.
        self._log = logging.getLogger("seedlink_client")
        self._log.addHandler(logging.NullHandler())

    def packets(self, first: Mapping[str, int]) -> Iterator[Any]:
        """From the given packet of each station, and the next of any other, until the line fails."""
        requests = self._requests(first)
        if (client := self._subscribed(requests, first)) is None:
            for station in self._refused(requests, first):
                del requests[station]
            client = self._subscribed(requests, first) if requests else None
        if client is None:
            raise ConnectionError("it accepts none of the stations; check --select")
        try:
            self._say(f"connected, by SeedLink {client.protocol.value}")
            yield from client.collect(reconnect=False)
        finally:
            client.close()

    def _connected(self) -> Any:
        limits = {"timeout": self._patience, "idle_timeout": self._patience}
        client = self._library.SeedLink(
            *self._address, clientname="kalpick", clientversion=kalpick.__version__, **limits
        )
        client.connect()
        return client

    def _requests(self, known: Mapping[str, int]) -> dict[str, list[str]]:
        """A station is named, if it can be, since only then can it be resumed or have channels of its own."""
        patterns = list(filter(has_wildcard, self._wishes))
        names = {*known, *self._wishes}
        if patterns:
            listed, knows_wildcards = self._listed(len({frozenset(self._wishes[one]) for one in patterns}) > 1)
            names = (names | listed) - (set(patterns) if listed and not knows_wildcards else set())
        return {name: own for name in sorted(names) if (own := selectors_of(self._wishes, name)) is not None}

    def _listed(self, is_needed: bool) -> tuple[set[str], bool]:
        """The server's stations, if they are needed and it tells them; and whether it understands wildcards."""
        client = self._connected()
        knows_wildcards = client.protocol.value != "3" or "NSWILDCARD" in client.server_capabilities
        try:
            with suppress(*self.errors, KeyError, TypeError):
                if is_needed or not knows_wildcards:
                    info = client.info_dict("STATIONS")
                    stations = info.get("seedlink", info)["station"]
                    return {one.get("id") or f"{one['network']}_{one['name']}" for one in stations}, knows_wildcards
            return set(), knows_wildcards
        finally:
            client.close()

    def _subscribed(self, requests: Mapping[str, list[str]], first: Mapping[str, int]) -> Any:
        """None if the server refuses: in version 4 any of the stations, and in version 3 all."""
        client = self._connected()
        is_version_3 = client.protocol.value == "3"
        # The client asks for the packet after the one that it is given.
        before = {name: (one % _SEQUENCES_OF_VERSION_3 if is_version_3 else one) - 1 for name, one in first.items()}
        for station, selectors in requests.items():
            client.add_stream(station, selectors, before.get(station))
        try:
            with self._warnings_told():
                client.negotiate()
        except self._library.SeedLinkError as error:
            if not client.is_connected or isinstance(error, TimeoutError):
                client.close()
                raise
            client.close()
            if is_version_3 and EVERY_STATION in requests:
                # A digitiser may serve its one station, and know no command to choose it.
                client = self._connected()
                client.set_all_stations(requests[EVERY_STATION], max(before.values(), default=None))
                return client
            if len(requests) == 1 and not is_version_3:
                self._say(f"station {next(iter(requests))} was refused: {error}")
            return None
        return client

    def _refused(self, requests: Mapping[str, list[str]], first: Mapping[str, int]) -> list[str]:
        """The client does not say which station it was, so the halves are tried in turn."""
        if len(names := list(requests)) == 1:
            return names
        refused = []
        for half in (names[: len(names) // 2], names[len(names) // 2 :]):
            part = {name: requests[name] for name in half}
            if (client := self._subscribed(part, first)) is None:
                refused += self._refused(part, first)
            else:
                client.close()
        return refused

    @contextmanager
    def _warnings_told(self) -> Iterator[None]:
        """In version 3 the client only logs a refusal, and goes on."""
        self._log.addHandler(handler := _Telling(self._say))
        try:
            yield
        finally:
            self._log.removeHandler(handler)


class _Telling(logging.Handler):
    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._say = say

    def emit(self, record: logging.LogRecord) -> None:
        self._say(record.getMessage().removesuffix(": None"))
