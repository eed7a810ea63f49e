"""Finds the table of numbers in a text, among titles, preambles, comments and footers."""

import re
from collections import Counter
from typing import NamedTuple

from kalpick.io.pieces import UnknownFormatError, note_truncation
from kalpick.io.text.cells import DELIMITERS, MISSING, Row, is_number, split_rows
from kalpick.records import InputError, Notices, times

_COMMENT = re.compile(r"\s*(?:#(?!N/A|NUM)|%|//|!)+\s*")
_PROBED_LINES = 200
# More rows of numbers than this above a line of words are data, and no preamble.
_LONGEST_NUMERIC_PREAMBLE = 8


class Table(NamedTuple):
    header: list[str]
    """Each column's name with its unit, or nothing."""
    rows: list[Row]
    delimiter: str
    preamble: str


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING or times.looks_like_time(cell)


def _shape(row: Row) -> tuple[bool, ...]:
    """Which cells hold values, up to the last that does."""
    values = [bool(cell) and _is_value(cell) for cell in row.cells]
    if not any(is_value and cell.lower() not in MISSING for is_value, cell in zip(values, row.cells, strict=True)):
        return ()
    while values and not values[-1]:
        values.pop()
    return tuple(values)


def _layout(name: str, lines: list[tuple[int, str]], decimal: str | None) -> tuple[str, tuple[bool, ...]]:
    """The delimiter, and the shape that most rows have with it."""
    probe = lines[len(lines) // 2 :][:_PROBED_LINES]
    single = None
    for delimiter in DELIMITERS:
        if delimiter == "," and decimal == "," and not any('"' in line for _, line in probe):
            continue
        rows = list(split_rows(probe, delimiter))
        for shape, count in Counter(map(_shape, rows)).most_common(1):
            clean = not any(
                " " in cell and not _is_value(cell)
                for row in rows[:1]
                for cell in row.cells[: len(shape)]
                if cell[:1].isdigit() or cell[:1] == "-"
            )
            if 2 * count > len(rows) and shape and clean and sum(shape) * 2 >= len(shape):
                if len(rows[0].cells) > 1:
                    return delimiter, shape
                single = single or (delimiter, shape)
    if single is None:
        raise UnknownFormatError(f"{name}: text, but with no columns of numbers. See docs/files.md for the formats.")
    return single


def find_table(name: str, text: str, decimal: str | None, notices: Notices) -> Table:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    plain = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    delimiter, shape = _layout(name, plain, decimal)
    rows, valued = list(split_rows(plain, delimiter)), [index for index, is_value in enumerate(shape) if is_value]

    def is_data(row: Row) -> bool:
        cells = row.cells
        fits = len(cells) >= len(shape) and not any(map(is_number, cells[len(shape) :]))
        return fits and all(_is_value(cells[index]) for index in valued) and any(cells[index] for index in valued)

    others = [index for index, row in enumerate(rows) if not is_data(row)]
    first = 0
    for passed, index in enumerate(others):
        data_after = len(rows) - index - (len(others) - passed)
        first = index + 1 if index - first <= min(_LONGEST_NUMERIC_PREAMBLE, data_after - 1) else first
    if 0 < first < len(rows) and set(rows[first].cells) == {"-"}:
        first += 1  # A row of units, where none has any.
    elif first > 1 and _is_damaged_data(rows[first - 1], shape):
        first -= 1
    data, heading = [row for row in rows[first:] if is_data(row)], [row.cells for row in rows[:first]]
    if len(data) < 2:
        raise UnknownFormatError(f"{name}: text, but with no columns of numbers. See docs/files.md for the formats.")
    for row in (rows[index] for index in others if index >= first):
        if row.line > data[-1].line and _is_value(row.cells[0]):
            note_truncation(notices, name)
        elif row.line < data[-1].line and row.cells not in heading:
            raise InputError(
                f"{name}, line {row.line}: {delimiter.join(row.cells)[:60]!r} "
                f"is not a row of {len(valued)} numbers. Mend it."
            )

    above = [
        (number, _COMMENT.sub("", line, 1) if _COMMENT.match(line) else line)
        for number, line in lines
        if number < data[0].line
    ]
    header = _header(above, delimiter, valued)
    return Table(
        header,
        [Row(row.line, [row.cells[index] for index in valued]) for row in data] if not all(shape) else data,
        delimiter,
        "\n".join(line for _, line in above),
    )


def _is_damaged_data(row: Row, shape: tuple[bool, ...]) -> bool:
    """A first row with one bad cell, which would otherwise pass for the header."""
    bad = [cell for cell in row.cells if not _is_value(cell)]
    fractions = [cell for cell in row.cells if is_number(cell) and not cell.lstrip("+-").isdigit()]
    return (
        len(row.cells) == len(shape) and len(bad) == 1 and bool(fractions) and bool(re.search(r"\d[.,]\d|^#", bad[0]))
    )


def _header(above: list[tuple[int, str]], delimiter: str, valued: list[int]) -> list[str]:
    """The names in the last line or two above the data that has a cell for each column: names, and then units."""
    if delimiter == " ":
        above = [(number, re.sub(r"\s+([(\[])", r"\1", line)) for number, line in above]
    rows = [row.cells for row in split_rows(above[-4:], delimiter) if not set("".join(row.cells)) <= set("-=_:")]
    fitting = [cells for cells in rows if len(cells) > valued[-1] and not any(cells[valued[-1] + 3 :])][-2:]
    fitting = [
        cells
        for cells in fitting
        if 2 * sum(bool(cells[index]) for index in valued) >= len(valued) or cells is rows[-1]
    ]
    if len(fitting) == 2 and not _are_units([fitting[1][index] for index in valued]):
        fitting = fitting[1:]
    return [" ".join(cells[index] for cells in fitting).strip() for index in valued]


def _are_units(cells: list[str]) -> bool:
    unit = re.compile(r"[(\[].*[)\]]|[mnuµμ]?(?:s|sec|v|volts?|g|m|m/s.*|pa)|seconds?|counts?|utc|-|units?|", re.I)
    return all(unit.fullmatch(cell) for cell in cells)
