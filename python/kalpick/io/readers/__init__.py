"""The table of formats. A file is told by its content, and each reader is a module with `recognises` and `read`."""

import warnings
from pathlib import Path

from kalpick.io.pieces import Piece, UnknownFormatError
from kalpick.io.readers import columns, fibre, miniseed, numpy_files, obspy_formats, sac, segy, tdms, wav
from kalpick.io.source import Source, reading_errors
from kalpick.io.text.cells import Conventions
from kalpick.records import Notices

# In the order tried: first those with a signature, then those told by their sense.
READERS = (numpy_files, wav, tdms, fibre, miniseed, sac, segy, obspy_formats, columns)


def read_file(path: Path, conventions: Conventions, rate_given: bool, notices: Notices) -> list[Piece]:
    """The pieces of any file. Raises only KalpickError."""
    name = str(path)
    with reading_errors(name), warnings.catch_warnings(action="ignore"):
        source = Source(path, conventions, rate_given, notices)
        reader = next((reader for reader in READERS if reader.recognises(source)), None)
        if reader is None:
            raise UnknownFormatError(f"{name}: not a waveform file of any known format. See docs/files.md for those.")
        pieces: list[Piece] = list(reader.read(source, notices))
    for piece in pieces:
        piece.source = name
    return pieces
