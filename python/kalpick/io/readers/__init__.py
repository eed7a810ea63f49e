"""The table of formats. A file is told by its content, and each reader is a module with `recognises` and `read`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kalpick.io.pieces import Piece, UnknownFormatError, each_piece
from kalpick.io.readers import (
    columns,
    fibre,
    miniseed,
    numpy_files,
    obspy_formats,
    sac,
    seg2,
    segy,
    seismic_unix,
    tdms,
    wav,
)
from kalpick.io.source import Source, reading_errors
from kalpick.io.text.cells import Conventions
from kalpick.records import Notices

# In the order tried: those with a signature, and only then those that must be guessed.
READERS: tuple[Any, ...] = (
    *(numpy_files, wav, tdms, fibre, seg2, miniseed, sac, segy, obspy_formats.SIGNED),
    *(seismic_unix, obspy_formats.GUESSED, columns),
)


def read_file(path: Path, conventions: Conventions, rate_given: bool, notices: Notices) -> Sequence[Piece]:
    """The pieces of any file. Raises only KalpickError."""
    name = str(path)

    def with_source(piece: Piece) -> Piece:
        piece.source = name
        return piece

    with reading_errors(name), warnings.catch_warnings(action="ignore"):
        source = Source(path, conventions, rate_given, notices)
        reader = next((reader for reader in READERS if reader.recognises(source)), None)
        if reader is None:
            raise UnknownFormatError(f"{name}: not a waveform file of any known format. See docs/files.md for those.")
        return each_piece(reader.read(source, notices), with_source)
