"""WAV, whose channels are traces with no codes and no date."""

import struct
from collections.abc import Iterator
from io import BytesIO

import numpy as np

from kalpick.io.pieces import Piece, check_size, note_truncation, uncoded
from kalpick.io.source import Source
from kalpick.records import Notices


def recognises(source: Source) -> bool:
    return source.head[:4] in (b"RIFF", b"RIFX", b"RF64") and source.head[8:12] == b"WAVE"


def read(source: Source, notices: Notices) -> Iterator[Piece]:
    from scipy.io import wavfile

    check_size(source.name, source.size)
    data = source.read(0, source.size)
    order = ">" if data.startswith(b"RIFX") else "<"
    form, first = data.index(b"fmt "), data.index(b"data") + 8
    channels, frame_bytes = (struct.unpack_from(f"{order}H", data, form + at)[0] for at in (10, 20))
    if not data.startswith(b"RF64") and struct.unpack_from(f"{order}I", data, first - 4)[0] > len(data) - first:
        note_truncation(notices, source.name)
        size = (len(data) - first) // frame_bytes * frame_bytes
        sizes = struct.pack(f"{order}I", first + size - 8), struct.pack(f"{order}I", size)
        data = data[:4] + sizes[0] + data[8 : first - 4] + sizes[1] + data[first : first + size]
    rate, samples = wavfile.read(BytesIO(data))
    if frame_bytes == 3 * channels:
        # SciPy leaves 24-bit samples at the top of 32.
        samples = samples >> 8
    return uncoded(np.reshape(samples, (-1, channels)).T, None, float(rate))
