"""Finding the table in a log's first lines: its separator, its heading row and its counter."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from treeloop._channel import words
from treeloop._channel.cells import Unreadable, folded, is_count, wording
from treeloop._text import shown

Row = tuple[int, list[str]]  # line number from 1, and cells
Samples = list[tuple[str, list[Row]]]  # the first rows, as each separator would part them

BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
_WORD = re.compile(r"[^\W\d]")
_ROWS_SAMPLED = 20
LINES_SEARCHED = 200 + _ROWS_SAMPLED


@dataclass(frozen=True)
class Layout:
    separator: str
    line: int  # of the heading; 0 if there is none
    heading: list[str]
    column: int | None = None

    @property
    def delimited(self) -> bool:
        """Whether commas or the like part the cells; blanks part those of any text."""
        return self.separator != BLANKS and len(self.heading) > 1


def find_counter(lines: list[str], column: str | int | None) -> Layout | None:
    """The table that has the column asked for, or else one headed like a counter."""
    samples = _samples(lines)
    if isinstance(column, int):
        return _find_numbered(samples, column - 1)
    names: list[Callable[[str], bool]] = [partial(words.heads, name) for name in words.COUNTERS]
    if column is not None:
        names = [column.strip().__eq__, lambda name: folded(name) == (folded(column) or None)]
    for named in names:
        if found := _find_named(samples, named, is_count):
            layout, columns = found
            if len(columns) > 1:
                both = " and ".join(f"{shown(layout.heading[c])} (column {c + 1})" for c in columns)
                raise Unreadable(f"{both} could each be the counter. Choose with channel.column.")
            return Layout(layout.separator, layout.line, layout.heading, columns[0])
    bare = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    if column is None and len(bare) > 1 and all(line.isdecimal() for line in bare):
        return _find_numbered(samples, 0)
    return None


def find_fates(lines: list[str]) -> Layout | None:
    """The table that has a column of yes and no under a heading such as `received`."""
    found = _find_named(
        _samples(lines),
        lambda name: words.heads(words.ARRIVED, name) or words.heads(words.MISSED, name),
        lambda cell: cell.casefold() in words.YES | words.NO,
    )
    return found[0] if found else None


def find_any(lines: list[str]) -> Layout | None:
    """The widest row of words that heads rows as wide as itself; or else bare numbers."""
    found = []
    for separator, rows in _samples(lines):
        if rows and all(len(row) > 1 and not _WORD.search("".join(row)) for _, row in rows):
            found.append(Layout(separator, 0, []))
        for index, (line, cells) in enumerate(rows[:_ROWS_SAMPLED]):
            below = rows[index + 1 :][:_ROWS_SAMPLED]
            worded = all(_WORD.search(cell) for cell in cells if cell)
            if worded and _unlike(cells, below):
                fitting = [row for _, row in below if len(row) == len(cells)]
                if separator == BLANKS or len(cells) == 1:  # else any sentence would head a table
                    fitting = [row for row in fitting if any(map(is_count, row))]
                    fitting = [row for row in fitting if not any(map(str.isalpha, row))]
                if 3 * len(fitting) > len(below) or len(rows) == 1:
                    found.append(Layout(separator, line, cells))
    return max(found, key=lambda one: (one.delimited, len(one.heading)), default=None)


def trimmed(cells: list[str]) -> list[str]:
    """A row without the blanks around its cells, and without its empty last cells."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _samples(lines: list[str]) -> Samples:
    samples = []
    for separator in _SEPARATORS:
        text = [" ".join(line.split()) for line in lines] if separator == BLANKS else lines
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, cells) for cells in map(trimmed, reader) if cells]
        except csv.Error:
            continue
        samples.append((separator, rows))
    return samples


def _filled(rows: list[Row], column: int, fits: Callable[[str], bool]) -> bool:
    cells = [cells[column] for _, cells in rows[:_ROWS_SAMPLED] if any(cells[column : column + 1])]
    return bool(cells) and 2 * sum(map(fits, cells)) >= len(cells)


def _unlike(cells: list[str], below: list[Row]) -> bool:
    """A heading is not worded as other rows are, unless it is repeated to the letter."""
    if below and below[0][1] == cells:
        return False
    own = wording(" ".join(cells[:20]))
    return all(row == cells or wording(" ".join(row[:20])) != own for _, row in below)


def _is_mark(rows: list[Row], index: int, column: int) -> bool:
    """Whether a heading such as `OK` or `Received` is only one of the words in its column."""
    cells = ["".join(row[column : column + 1]).casefold() for _, row in rows]
    heads_flags = cells[index + 1] in ("0", "1", "true", "false")
    return (
        cells[index] in words.YES | words.NO and cells.count(cells[index]) > 1 and not heads_flags
    )


def _rank(layout: Layout, cells: list[str]) -> tuple[bool, int]:
    """A heading has more cells than a title, and blanks separate only if nothing else does."""
    return layout.separator != BLANKS and len(cells) > 1, sum(map(bool, cells))


def _find_named(
    samples: Samples, named: Callable[[str], bool], fits: Callable[[str], bool]
) -> tuple[Layout, list[int]] | None:
    """The best layout with headings that are `named`, above cells that mostly fit."""
    found = []
    for separator, rows in samples:
        for index, (line, cells) in enumerate(rows):
            cells = cells[1:] if separator == BLANKS and cells[0] == "#" else cells
            below = rows[index + 1 : index + 1 + _ROWS_SAMPLED]
            if below and below[0][1] == cells:
                continue
            columns = [c for c, cell in enumerate(cells) if named(cell) and _filled(below, c, fits)]
            if columns and not _is_mark(rows, index, columns[0]):
                found.append((Layout(separator, line, cells), columns))
    return max(found, key=lambda one: _rank(one[0], one[0].heading), default=None)


def _find_numbered(samples: Samples, column: int) -> Layout | None:
    """The layout in which the column of that index holds whole numbers."""
    found = []
    for separator, rows in samples:
        for index, (_, cells) in enumerate(rows):
            if is_count("".join(cells[column : column + 1])):
                above = rows[index - 1] if index else (0, [])
                heading = above[1] if len(above[1]) >= len(cells) else []
                if _filled(rows[index:], column, is_count):
                    found.append((Layout(separator, above[0], heading, column), cells))
                break
    return max(found, key=lambda one: _rank(*one))[0] if found else None
