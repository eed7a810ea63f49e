"""`Picker`: one sensor's stream in, picks out as they become final."""

import json
import os
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalpick import _arrays, _core
from kalpick.io import naming
from kalpick.io.pieces import for_core
from kalpick.io.times import as_nanoseconds
from kalpick.picking import engine
from kalpick.picking.picks import Picks
from kalpick.picking.settings import Settings
from kalpick.records import InputError, Notices, Sensor, SettingError

_STREAM_SETTINGS = ("band", "min_score", "max_delay", "start_time", "ids")
# Where the core's checkpoint states its own size.
_SIZE_FIELD = slice(16, 24)


class Picker:
    """Picks one sensor as its data comes. The picks do not depend on how the data is cut.

    Parameters
    ----------
    sampling_rate
        Hz.
    components
        1, or 3 in the order Z, N, E.
    method
        "auto" or "bank".
    start_time
        Of the first sample: a datetime, ISO 8601 text, or seconds since 1970.
    ids
        The sensor's name, as NET.STA.LOC, or each component's, as NET.STA.LOC.CHA.
    **settings
        `band`, `min_score`, `max_delay`, and the method's own.
    """

    def __init__(
        self,
        sampling_rate: float,
        components: int = 1,
        *,
        method: str | None = None,
        start_time: Any = None,
        ids: str | Sequence[str] | None = None,
        config: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        rate = _arrays.positive("sampling_rate", sampling_rate)
        chosen = Settings.of(
            config, sampling_rate=rate, components=components, method=method, start_time=start_time, ids=ids, **settings
        )
        if not chosen.picker.streams:
            raise SettingError(f"Method {chosen.method} needs a whole record, so it cannot stream. Use auto or bank.")
        _arrays.refuse_unknown(settings, [*_STREAM_SETTINGS, *vars(chosen.options)], " of a Picker")
        self._core = engine.make_core(chosen, rate, components, chosen.start_time or 0)
        self._sensor = (
            naming.named_sensors(chosen.ids, [components])[0] if chosen.ids else naming.numbered_sensor(0, components)
        )
        self._origin: int | None = None

    def push(self, chunk: ArrayLike, time: Any = None) -> Picks:
        """Take a chunk of shape (components, n), or (n,) for one, and give the picks that became final.

        `time` is that of its first sample. It re-anchors the clock; a jump is a gap, and samples that overlap earlier
        ones are dropped. NaN and masked samples are missing.
        """
        samples = np.atleast_2d(for_core(chunk if np.ma.isMaskedArray(chunk) else _arrays.real_array(chunk, "chunk")))
        if samples.ndim != 2 or len(samples) != (components := len(self._sensor.trace_ids)):
            raise InputError(f"chunk has the shape {np.shape(chunk)}, but must be ({len(self._sensor.trace_ids)}, n).")
        start = None if time is None else as_nanoseconds(time)
        if self._origin is None and samples.size:
            self._core.push(np.empty((components, 0)), start)
            self._origin = self._core.next_time()
        return self._picks(self._core.push(samples, start))

    def flush(self) -> Picks:
        """End the segment, and give the picks that were waiting. The picker stays usable."""
        return self._picks(self._core.push(np.empty((len(self._sensor.trace_ids), 0)), None, True))

    @property
    def final_until(self) -> np.datetime64:
        """No more picks will come before this time."""
        return np.datetime64(self._core.final_until(), "ns")

    def worst_delay(self, phase: str = "P") -> float:
        """The most seconds of data that can follow an onset before its pick is given."""
        return self._core.worst_delay(_arrays.choice("phase", phase, ("P", "S")) == "S")

    @property
    def memory_bytes(self) -> int:
        """What the core holds for this sensor, which never changes."""
        return self._core.memory_bytes()

    @property
    def notices(self) -> Notices:
        """What was skipped or repaired since the picker was made."""
        notices = Notices()
        engine.count_notices(notices, self._sensor.trace_ids[0], self._core)
        return notices

    def state(self, *, portable: bool = False) -> bytes:
        """A checkpoint. A `portable` one holds only what every release can replay, and is smaller."""
        names = json.dumps({"ids": self._sensor.trace_ids, "origin": self._origin}).encode()
        return self._core.state(portable) + names + zlib.crc32(names).to_bytes(4, "little")

    @classmethod
    def restore(cls, state: bytes) -> "Picker":
        """A picker that goes on from a checkpoint, made in Python, C++ or C."""
        if not isinstance(state, bytes | bytearray | memoryview):
            raise InputError(f"A checkpoint is bytes, not {type(state).__name__}. Pass what state() gave.")
        state, picker = bytes(state), cls.__new__(cls)
        size = int.from_bytes(state[_SIZE_FIELD], "little") if state.startswith(b"KALPICK") else len(state)
        try:
            picker._core = _core.picker.Picker.restore(state[:size])
        except _core.picker.CheckpointError as error:
            raise InputError(str(error)) from None
        picker._sensor, picker._origin = naming.numbered_sensor(0, picker._core.settings().components), None
        if trailer := state[size:]:
            if len(trailer) < 6 or zlib.crc32(trailer[:-4]).to_bytes(4, "little") != trailer[-4:]:
                raise InputError("This checkpoint cannot be restored: its names are damaged. Use another.")
            names = json.loads(trailer[:-4])
            picker._sensor, picker._origin = Sensor(tuple(names["ids"])), names["origin"]
        return picker

    def __reduce__(self) -> tuple[Any, ...]:
        return Picker.restore, (self.state(),)

    def _picks(self, found: list[tuple[Any, ...]]) -> Picks:
        return Picks(engine.as_pick(one, self._sensor, self._origin or 0, "") for one in sorted(found))
