"""Bytes to text, in whichever encoding an editor or a spreadsheet chose."""

import codecs
import io
import re
from pathlib import Path
from typing import IO

from kalpick._arrays import MOST_BYTES
from kalpick.records import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Text takes many times its size once it is split into cells.
_LARGEST_TEXT = MOST_BYTES // 16


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("kalpick.windows", _as_windows)


def _encoding(head: bytes) -> tuple[str, str]:
    """And how to treat bytes that do not fit it: in UTF-8, they are a Windows encoding's."""
    encoding, head = next((name for mark, name in _MARKS if head.startswith(mark)), None), head[:400]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return (encoding, "replace") if encoding else ("utf-8-sig", "kalpick.windows")


def decode(data: bytes) -> str:
    """Lines end in \\n."""
    text = data.decode(*_encoding(data))
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def as_text(file: IO[bytes], head: bytes) -> IO[str]:
    """For a file too large to decode at once. Lines end in \\n."""
    return io.TextIOWrapper(file, *_encoding(head))


def is_text(head: bytes) -> bool:
    text = decode(head)
    plain = len(re.findall(r"[\t\n -~]", text))
    return plain > 0.6 * len(text) and not re.search(r"[\x00-\x08\x0e-\x19]", text)


def read_text(path: Path, name: str | None = None) -> str:
    try:
        if (size := path.stat().st_size) > _LARGEST_TEXT:
            raise InputError(
                f"{name or path}: {size >> 20} MiB of text is over the limit of {_LARGEST_TEXT >> 20}. Split it."
            )
        return decode(path.read_bytes())
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{name or path}: {error.strerror}. Check the name and its permissions.") from error
