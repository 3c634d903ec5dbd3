"""The rows of a table, under the heading that `columns` found."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from treeloop._channel import words
from treeloop._channel.batches import BATCH, MOST_COLUMNS, Batch, lines_of
from treeloop._channel.cells import Unreadable, is_count
from treeloop._channel.columns import BLANKS, Layout, Row, trimmed
from treeloop._text import shown

_ASIDE = re.compile(rf"\0\s*(?:#|(?:{words.TOTAL})\s*\0)", re.IGNORECASE)


def column_names(layout: Layout, width: int) -> list[str]:
    """The headings, with a column's number where it has none of its own."""
    names: dict[str, None] = {}
    for number, name in enumerate(layout.heading + [""] * (width - len(layout.heading)), start=1):
        names[f"{name} ({number})" if name in names else name or str(number)] = None
    return list(names)


def table_batches(blocks: Iterable[str], layout: Layout) -> Iterator[Batch]:
    """The rows under the heading, less remarks and totals."""
    lines = itertools.islice(lines_of(blocks), layout.line, None)
    done, width = layout.line, len(layout.heading)
    while batch := list(itertools.islice(lines, BATCH)):
        if columns := _regular_columns("".join(batch), layout, width):
            starts, done = np.arange(len(batch)) + done + 1, done + len(batch)
        else:
            rows, done = _parsed_rows(batch, lines, layout, done)
            width = width or max(*(len(row) for _, row in rows), (layout.column or 0) + 1)
            if width > MOST_COLUMNS:
                raise Unreadable(f"has over {MOST_COLUMNS} columns. Export fewer.")
            numbers, *columns = _tidy_columns(rows, layout, width)
            starts = np.array(numbers, dtype=np.int64)
        yield Batch(starts, dict(zip(column_names(layout, width), columns, strict=True)))


def _regular_columns(text: str, layout: Layout, width: int) -> list[Sequence[Any]]:
    """The columns of lines that are all packets, with no quotes; far quicker than row by row."""
    separator, count = layout.separator, text.count("\n")
    if '"' in text or not text.endswith("\n") or not 0 < width <= MOST_COLUMNS:
        return []
    marked = text.replace("\n", f"{separator}\0{separator}")
    cells = marked.split() if separator == BLANKS else marked[:-1].split(separator)
    step = cells.index("\0") + 1
    even = len(cells) == step * count and set(cells[step - 1 :: step]) == {"\0"}
    if not even or step <= min(width, 2):
        return []
    columns: list[Sequence[str]] = [cells[column::step] for column in range(step - 1)]
    columns += [[""] * count] * (width - len(columns))
    regular = _all_packets(columns[0], layout) and not any(map(any, columns[width:]))
    return columns[:width] if regular else []


def _parsed_rows(
    batch: list[str], more: Iterator[str], layout: Layout, done: int
) -> tuple[list[Row], int]:
    """The rows that begin in a batch after line `done`, and the line on which the last ends."""
    lines: Iterator[str] = itertools.chain(batch, more)
    if layout.separator == BLANKS:
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    rows, start = [], done + 1
    try:
        while start <= done + len(batch):
            rows.append((start, next(reader)))
            start = done + reader.line_num + 1
    except csv.Error:
        raise Unreadable(f"line {start} is too long or opens a quote for good. Mend it.") from None
    line, last = rows[-1]
    if line + 1 < start <= line + "".join(last).count("\n"):
        raise Unreadable(f"line {line} opens a quote for good. Mend it.")
    short = len(rows) > 1 and len(last) - 1 == layout.column and len(last) < len(rows[-2][1])
    if short and not batch[-1].endswith("\n"):
        rows.pop()  # the logger stopped in the middle of this number
    return rows, start - 1


def _tidy_columns(rows: list[Row], layout: Layout, width: int) -> list[Sequence[Any]]:
    """The line numbers, and then each column, of the rows that may be packets."""
    lines, table = zip(*rows, strict=True)
    if set(map(len, table)) == {width}:
        columns = list(zip(*table, strict=True))
        if _all_packets(columns[0], layout):
            return [lines, *columns]
    kept, column = [], layout.column
    for line, row in zip(lines, map(trimmed, table), strict=True):
        if not row or row == layout.heading or _ASIDE.match(f"\0{row[0]}\0"):
            continue
        if len(row) == 1 < width and not is_count(row[0]) and column is not None:
            row = []  # a remark
        if column and layout.heading and len(row) > width and any(map(is_count, row[column:])):
            raise Unreadable(
                f"line {line} has {len(row)} cells under {width} headings, so column "
                f"{shown(layout.heading[column])} cannot be told. Quote cells that hold the "
                "separator, or export with semicolons."
            )
        kept.append((line, *row[:width], *[""] * (width - len(row))))
    return list(zip(*kept, strict=True)) if kept else [()] * (width + 1)


def _all_packets(firsts: Sequence[str], layout: Layout) -> bool:
    """Whether the first cells show no empty row, remark, total or repeated heading."""
    joined = "\0".join(["", *firsts, ""])
    worded = "#" in joined or joined.lower() != joined.upper()
    repeats = any(f"\0{name}" in joined for name in layout.heading[:1])
    return all(firsts) and not repeats and not (worded and _ASIDE.search(joined))
