"""The table of formats. A file is told by its content, and each reader is a module with `recognises` and `read`."""

import gzip
import tempfile
import warnings
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path

from kalpick._arrays import MOST_BYTES
from kalpick.io.pieces import Piece, Source, UnknownFormatError, note_truncation
from kalpick.io.readers import columns, fibre, miniseed, numpy_files, obspy_formats, sac, segy, tdms, wav
from kalpick.io.text.cells import Conventions
from kalpick.records import InputError, KalpickError, Notices

# In the order tried: first those with a signature, then those told by their sense.
READERS = (numpy_files, wav, tdms, fibre, miniseed, sac, segy, obspy_formats, columns)

_HEAD_BYTES = 8192


class _Scratch:
    """A temporary file that lasts as long as this object."""

    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="kalpick-", delete=False) as file:
            self.path = Path(file.name)
        weakref.finalize(self, self.path.unlink, missing_ok=True)


def read_file(path: Path, conventions: Conventions, rate_given: bool, notices: Notices) -> list[Piece]:
    """The pieces of any file. Raises only KalpickError."""
    name = str(path)
    try:
        source = _opened(path, conventions, rate_given, notices)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = next((reader for reader in READERS if reader.recognises(source)), None)
            if reader is None:
                raise UnknownFormatError(
                    f"{name}: not a waveform file of any known format. See docs/files.md for those."
                )
            pieces: list[Piece] = list(reader.read(source, notices))
    except KalpickError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{name}: {error.strerror}. Check the name and its permissions.") from error
    except Exception as error:
        # Other people's parsers raise anything at all on a damaged file.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name}: not a waveform file, or a damaged one ({cause}). Fetch it again.") from error
    for piece in pieces:
        piece.source = name
    return pieces


def _opened(path: Path, conventions: Conventions, rate_given: bool, notices: Notices) -> Source:
    name, scratch = str(path), None
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        # A pipe can be read only once, and readers must seek.
        if not file.seekable():
            scratch = _copied(name, iter(lambda: file.read(1 << 20), b""), head)
    if head.startswith(b"\x1f\x8b"):
        scratch = _copied(name, _unzipped(scratch.path if scratch else path, name, notices))
        with scratch.path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f"{name}: the file is empty. Fetch or export it again.")
    return Source(name, scratch.path if scratch else path, head, conventions, rate_given, scratch)


def _unzipped(path: Path, name: str, notices: Notices) -> Iterator[bytes]:
    with gzip.open(path) as file:
        try:
            yield from iter(lambda: file.read1(1 << 20), b"")
        except EOFError:
            note_truncation(notices, name)
        except (zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{name}: its gzip data is damaged ({error}). Fetch it again.") from error


def _copied(name: str, blocks: Iterator[bytes], head: bytes = b"") -> _Scratch:
    scratch = _Scratch()
    with scratch.path.open("wb") as file:
        file.write(head)
        for block in blocks:
            if file.write(block) and file.tell() > MOST_BYTES:
                raise InputError(f"{name}: it unpacks to over the limit of {MOST_BYTES >> 30} GiB. Unpack it yourself.")
    return scratch
