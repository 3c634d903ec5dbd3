"""Finding the table in a log: its separator, its heading row and the column to read."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from treeloop._text import closest, shown

Row = tuple[int, list[str]]  # line number from 1, and cells

_BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", _BLANKS)
_LINES_SEARCHED = 200
_ROWS_SAMPLED = 20
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’\s]\d{3})+([.,]0{1,2})?")
_DECIMAL = re.compile(r"\+?\d{1,20}([.,]\d{0,20})?([eE]\+?\d{1,2})?")


class Unreadable(Exception):
    """Why a log cannot be read, or can be read in two ways, and the way out."""


@dataclass(frozen=True)
class Column:
    separator: str
    line: int  # of the heading; 0 if there is none
    heading: list[str]
    column: int

    @property
    def label(self) -> str:
        named = self.heading and self.heading[self.column]
        return f"column {shown(named) if named else self.column + 1}"


def split_rows(lines: list[str], separator: str, after: int = 0) -> Iterator[Row]:
    """The rows below line `after` that hold anything, without their empty last cells."""
    rest: Iterator[str] = itertools.islice(lines, after, None)
    if separator == _BLANKS:
        rest = (" ".join(line.split()) for line in rest)
    reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
    start = after + 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield start, cells
            start = after + reader.line_num + 1
    except csv.Error:
        raise Unreadable(f"line {start} is too long or opens a quote for good. Mend it.") from None


def whole_number(cell: str, *, grouped: bool = True) -> int | None:
    """A count as loggers and spreadsheets write it: 3949, 0xF6D, 3949.0, 3,949 or 3.949E+03."""
    if cell.isdecimal() and len(cell) <= 20:
        return int(cell)
    cell = cell.lstrip("'=").strip('"')
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", cell):
        return int(cell, 16)
    if grouped and (match := _GROUPED.fullmatch(cell)):
        return int(re.sub(r"\D", "", cell[: match.end(1)]))
    if _DECIMAL.fullmatch(cell) and (value := Decimal(cell.replace(",", "."))) == int(value):
        return int(value)
    return None


def folded(name: str) -> str:
    """A heading without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.casefold())


def _samples(lines: list[str]) -> Iterator[tuple[str, list[Row]]]:
    for separator in _SEPARATORS:
        try:
            yield separator, list(split_rows(lines[: _LINES_SEARCHED + _ROWS_SAMPLED], separator))
        except Unreadable:
            continue


def _filled(rows: list[Row], column: int, fits: Callable[[str], bool]) -> bool:
    cells = [cells[column] for _, cells in rows[:_ROWS_SAMPLED] if any(cells[column : column + 1])]
    return bool(cells) and 2 * sum(map(fits, cells)) >= len(cells)


def _rank(layout: Column, cells: list[str]) -> tuple[bool, int]:
    """A heading has more cells than a title, and blanks separate only if nothing else does."""
    return layout.separator != _BLANKS and len(cells) > 1, sum(map(bool, cells))


def find_named(
    lines: list[str], named: Callable[[str], bool], fits: Callable[[str], bool]
) -> Column | None:
    """The column with a heading that is `named`, above cells that mostly fit."""
    found = []
    for separator, rows in _samples(lines):
        for index, (line, cells) in enumerate(rows):
            cells = cells[1:] if separator == _BLANKS and cells[0] == "#" else cells
            columns = [
                column
                for column, cell in enumerate(cells)
                if named(cell) and _filled(rows[index + 1 :], column, fits)
            ]
            if columns:
                found.append((Column(separator, line, cells, columns[0]), columns))
    if not found:
        return None
    layout, columns = max(found, key=lambda one: _rank(one[0], one[0].heading))
    if len(columns) > 1:
        names = " and ".join(f"{shown(layout.heading[c])} (column {c + 1})" for c in columns)
        raise Unreadable(f"{names} could each be the one to read. Choose with channel.column.")
    return layout


def find_numbered(lines: list[str], column: int) -> Column | None:
    """The layout in which the column of that index holds whole numbers."""
    found = []
    for separator, rows in _samples(lines):
        for index, (_, cells) in enumerate(rows):
            if is_count("".join(cells[column : column + 1])):
                above = rows[index - 1] if index else (0, [])
                heading = above[1] if len(above[1]) >= len(cells) else []
                if _filled(rows[index:], column, is_count):
                    found.append((Column(separator, above[0], heading, column), cells))
                break
    return max(found, key=lambda one: _rank(*one))[0] if found else None


def is_count(cell: str) -> bool:
    return whole_number(cell) is not None


def missing_column(lines: list[str], column: str | int | None) -> Unreadable:
    """Say which headings there are, as far as the widest row of words shows them."""
    worded = [
        (separator != _BLANKS and len(cells) > 1, len(cells), cells)
        for separator, rows in _samples(lines)
        for _, cells in rows[:_ROWS_SAMPLED]
        if all(re.search(r"[^\W\d]", cell) for cell in cells if cell)
    ]
    names = max(worded, key=lambda one: one[:2])[2] if worded else []
    listed = f" Its headings are {', '.join(map(shown, names[:30]))}." if names else ""
    if names and sum(bool(line.strip()) for line in lines) == 1:
        return Unreadable("has a heading and no rows. Export the log again, with its packets.")
    if column is None:
        return Unreadable(
            "is neither a plain trace of 1 and 0 nor a log with rows under a heading such as "
            f"`seq`.{listed} Set channel.column to the packet counter's heading or number."
        )
    guess = closest(str(column), names)
    hint = f" Did you mean {shown(guess)}?" if guess and guess != column else ""
    return Unreadable(
        f"has no column {shown(column)} that holds whole numbers.{hint}{listed} "
        "Set channel.column to the packet counter's heading or number."
    )
