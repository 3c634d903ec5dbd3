"""Every form of log as a stream of rows with named cells: a table, JSON, or lines of text."""

import csv
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from treeloop._arrays import Ints, Mask
from treeloop._channel import words
from treeloop._channel.cells import Unreadable, is_count, wording
from treeloop._channel.columns import BLANKS, Layout, trimmed
from treeloop._text import MEGABYTE, shown

LINE = "line"  # the one column of free text
BATCH = 2048  # rows; the first batch is the sample that columns are chosen from
MOST_COLUMNS = 2000

_LARGEST_RECORD = 20 * MEGABYTE
_DEEPEST_PATH = 12
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")
_ASIDE = re.compile(rf"\0\s*(?:#|(?:{words.TOTAL})\s*\0)", re.IGNORECASE)


class Batch(NamedTuple):
    lines: Ints
    cells: dict[str, Sequence[str]]

    def column(self, name: str) -> Sequence[str]:
        return self.cells.get(name) or [""] * len(self.lines)

    def select(self, rows: Mask) -> "Batch":
        if rows.all():
            return self
        kept = rows.tolist()
        cells = self.cells.items()
        return Batch(self.lines[rows], {k: list(itertools.compress(v, kept)) for k, v in cells})


def lines_of(blocks: Iterable[str]) -> Iterator[str]:
    """Each line with its newline, which only the last can lack."""
    return itertools.chain.from_iterable(map(io.StringIO, blocks))


def text_batches(blocks: Iterable[str]) -> Iterator[Batch]:
    lines, done = lines_of(blocks), 0
    while batch := list(itertools.islice(lines, BATCH)):
        if len(batch) > 1 and not batch[-1].endswith("\n"):
            whole, last = map(wording, batch[-2:])
            if whole != last and whole.startswith(last):
                batch.pop()  # the logger stopped in the middle of this line
        filled = ~np.fromiter(map(str.isspace, batch), np.bool_)
        yield Batch(np.arange(len(batch)) + done + 1, {LINE: batch}).select(filled)
        done += len(batch)


def column_names(layout: Layout, width: int) -> list[str]:
    """The headings, with a column's number where it has none of its own."""
    names: dict[str, None] = {}
    for number, name in enumerate(layout.heading + [""] * (width - len(layout.heading)), start=1):
        names[f"{name} ({number})" if name in names else name or str(number)] = None
    return list(names)


def table_batches(blocks: Iterable[str], layout: Layout, ended: bool) -> Iterator[Batch]:
    """The rows under the heading, less remarks and totals. `ended`: the last line has a newline."""
    lines: Iterator[str] = itertools.islice(lines_of(blocks), layout.line, None)
    if layout.separator == BLANKS:
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    done, width = layout.line, len(layout.heading)
    try:
        while rows := list(itertools.islice(reader, BATCH)):
            starts = np.arange(len(rows)) + done + 1
            if starts[-1] != (done := layout.line + reader.line_num):
                inner = ["".join(row).count("\n") for row in rows]
                starts[1:] += np.cumsum(inner[:-1], dtype=np.int64)
                if inner[-1] > 1 and starts[-1] + inner[-1] > done:
                    raise Unreadable(f"line {starts[-1]} opens a quote for good. Mend it.")
            if len(rows) < BATCH and not ended and _cut_short(rows, layout):
                rows, starts = rows[:-1], starts[:-1]
            width = width or max(*map(len, rows), (layout.column or 0) + 1)
            if width > MOST_COLUMNS:
                raise Unreadable(f"has over {MOST_COLUMNS} columns. Export fewer.")
            yield _table_batch(rows, starts, layout, column_names(layout, width))
    except csv.Error:
        line = layout.line + reader.line_num
        raise Unreadable(f"a cell is too long, or a quote still open, at line {line}.") from None


def _cut_short(rows: list[list[str]], layout: Layout) -> bool:
    """Whether the logger stopped in the middle of the last row's counter."""
    return len(rows) > 1 and len(rows[-1]) - 1 == layout.column and len(rows[-1]) < len(rows[-2])


def _table_batch(rows: list[list[str]], lines: Ints, layout: Layout, names: list[str]) -> Batch:
    width = len(names)
    if set(map(len, rows)) in ({width}, {width + 1}):
        columns = list(zip(*rows, strict=True))
        firsts = "\0".join(["", *columns[0], ""])
        plain = "\0\0" not in firsts and not _ASIDE.search(firsts)
        repeats_heading = any(name in columns[0] for name in layout.heading[:1])
        if plain and not repeats_heading and not any(map(any, columns[width:])):
            return Batch(lines, dict(zip(names, columns, strict=False)))
    kept, column = [], layout.column
    for line, row in zip(lines.tolist(), map(trimmed, rows), strict=True):
        if not row or row == layout.heading or _ASIDE.match(f"\0{row[0]}\0"):
            continue
        if len(row) == 1 < width and not is_count(row[0]) and column is not None:
            row = []  # a remark
        if column and layout.heading and len(row) > width and any(map(is_count, row[column:])):
            raise Unreadable(
                f"line {line} has {len(row)} cells under {width} headings, so column "
                f"{shown(names[column])} cannot be told. Quote cells that hold the separator, "
                "or export with semicolons."
            )
        kept.append((line, *row[:width], *[""] * (width - len(row))))
    numbers, *cells = zip(*kept, strict=True) if kept else [()] * (width + 1)
    return Batch(np.array(numbers, dtype=np.int64), dict(zip(names, cells, strict=True)))


def json_batches(blocks: Iterable[str]) -> Iterator[Batch]:
    """A row for each object, with dotted paths for names. The objects may lie in one list."""
    records = _records(blocks)
    batch = list(itertools.islice(records, BATCH))
    if len(batch) == 1:
        line, outer = batch[0]
        lists = [inner for inner in outer.values() if isinstance(inner, list)]
        records = ((line, record) for record in max(lists, key=len, default=[outer]))
        batch = list(itertools.islice(records, BATCH))
    while batch:
        lines, objects = zip(*batch, strict=True)
        cells = dict(itertools.islice(_leaves("", objects, _DEEPEST_PATH), MOST_COLUMNS))
        yield Batch(np.array(lines), cells)
        batch = list(itertools.islice(records, BATCH))


def _records(blocks: Iterable[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).raw_decode
    text, line = "", 1
    for block in itertools.chain(blocks, [""]):
        text, start, end = text + block, 0, 0
        while (gap := _BETWEEN_RECORDS.match(text, end)) and gap.end() < len(text):
            line += text.count("\n", start, gap.end())
            start = gap.end()
            try:
                record, end = decode(text, start)
            except (ValueError, RecursionError) as error:
                if block and len(text) - start < _LARGEST_RECORD:
                    break  # the next block may complete it
                if not block and line > 1 and "\n" not in text[start:]:
                    return  # the logger stopped in the middle of this line
                line += text.count("\n", start, getattr(error, "pos", start))
                raise Unreadable(
                    f"is JSON, but line {line} is damaged, or lies in an object of over "
                    f"{_LARGEST_RECORD // MEGABYTE} MB. Write one whole object for each packet."
                ) from None
            if not isinstance(record, dict):
                raise Unreadable(f"is JSON, but line {line} is no object. Write one a packet.")
            yield line, record
        else:
            line += text.count("\n", start)
            start = len(text)
        text = text[start:]


def _leaves(path: str, values: Sequence[Any], depth: int) -> Iterator[tuple[str, Sequence[str]]]:
    """The cells of each path below `values`. A list stands for its first entry."""
    kinds = set(map(type, values))
    if list in kinds:
        values = [(value or [None])[0] if type(value) is list else value for value in values]
        kinds = set(map(type, values))
    if kinds == {str}:
        yield path, values
    elif kinds & {str, bool}:
        yield path, [str(value) if isinstance(value, str | bool) else "" for value in values]
    if dict in kinds and depth:
        objects = [value if type(value) is dict else {} for value in values]
        for key in dict.fromkeys(itertools.chain.from_iterable(objects)):
            inner = [each.get(key) for each in objects]
            yield from _leaves(f"{path}.{key}" if path else key, inner, depth - 1)
