"""Runs the tutorial, and renews its pictures and the output that it shows."""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.S)
_SHOWN_LINES = 5


def _output_of(language: str, code: str, names: dict[str, Any]) -> str:
    if language == "sh":
        return subprocess.check_output([sys.executable, "-m", *shlex.split(code), *_as_table(code)], text=True)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def _as_table(command: str) -> list[str]:
    """What a terminal would get."""
    return [] if " -o " in command else ["--format", "table"]


def main() -> None:
    page, last = DOCS / "tutorial.md", ""
    names: dict[str, Any] = {}

    def renewed(block: re.Match[str]) -> str:
        nonlocal last
        if block[1] != "text":
            last = _output_of(block[1], block[2], names)
            return block[0]
        lines = last.splitlines(keepends=True)
        return "```text\n" + "".join(lines[:_SHOWN_LINES]) + "...\n" * (len(lines) > _SHOWN_LINES) + "```"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(_BLOCK.sub(renewed, page.read_text()))
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")


if __name__ == "__main__":
    main()
