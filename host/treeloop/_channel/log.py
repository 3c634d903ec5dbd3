"""Losses from a log with a row per packet."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from treeloop._arrays import Mask
from treeloop._channel.columns import (
    Column,
    Row,
    Unreadable,
    find_named,
    find_numbered,
    folded,
    is_count,
    missing_column,
    split_rows,
    whole_number,
)
from treeloop._channel.counter import unwrap
from treeloop._text import shown

# Headings, folded, best first. `id` and `no` are left out: they number the rows, which hides loss.
_COUNTERS = (
    re.compile(r".*(?<!con)s[eé]q.*|.*fcnt(up)?|.*(frame|packet|pkt|msg|message)counter|sn"),
    re.compile(r"counter|cnt|count|(frame|packet|pkt|msg|message)(count|cnt|id|no|nr|num|number)?"),
)
_ARRIVED = re.compile(r"(is|rx|crc)?(received|ok|success|delivered|acked)|rx|status")
_MISSED = re.compile(r"(is|packet)?(lost|loss|dropped|missing)")
_SENDERS = re.compile(r"deveui|(dev|device|node|sender|src|source|mote)(id|name|addr|address)?")
_YES = {"1", "true", "yes", "y", "ok", "received", "success", "wahr", "vrai"}
_NO = {"0", "false", "no", "n", "lost", "dropped", "timeout", "fail", "failed", "falsch", "faux"}
_EMPTY = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_TOTAL = re.compile(r"(grand)?total|sum|summe|gesamt|average|mean")


def read_log(
    text: str, column: str | int | None, counter_bits: int | None
) -> tuple[Mask, tuple[str, ...]]:
    """Return the fate of each packet in sending order, and notes on how the log was read."""
    lines = text.split("\n")
    layout = _find_counter(lines, column)
    if layout is None:
        return _read_fates(lines, column)
    rows, numbers, skipped = _numbered_rows(lines, layout)
    _refuse_several_senders(rows, layout)
    places, notes = unwrap(numbers, [line for line, _ in rows], counter_bits)
    received = np.zeros(places.max() + 1, dtype=np.bool_)
    fates, fate_note = _fates(rows, layout)
    received[places[fates]] = True
    notes = [layout.label, *fate_note, *notes]
    if skipped:
        notes.append(f"rows with no number skipped: {skipped}")
    return received, tuple(notes)


def _find_counter(lines: list[str], column: str | int | None) -> Column | None:
    if isinstance(column, int):
        return find_numbered(lines, column - 1)
    if column is not None:
        return find_named(lines, lambda name: name == column.strip(), is_count) or find_named(
            lines, lambda name: folded(name) == (folded(column) or None), is_count
        )
    for pattern in _COUNTERS:
        if layout := find_named(lines, partial(_is, pattern), is_count):
            return layout
    bare = [line.strip() for line in lines if line.strip() and not line.startswith("#")]
    if len(bare) > 1 and all(line.isdecimal() for line in bare):
        return find_numbered(lines, 0)
    return None


def _is(pattern: re.Pattern[str], heading: str) -> bool:
    return bool(pattern.fullmatch(folded(heading)))


def _body(lines: list[str], layout: Column) -> Iterator[Row]:
    for line, cells in split_rows(lines, layout.separator, layout.line):
        if cells != layout.heading and not cells[0].startswith("#"):
            yield line, cells


def _numbered_rows(lines: list[str], layout: Column) -> tuple[list[Row], list[int], int]:
    """The rows that stand for a packet, their counter values, and how many others there were."""
    column, width = layout.column, len(layout.heading)
    body = [row for row in _body(lines, layout) if not _TOTAL.fullmatch(row[1][0].casefold())]
    if len(body) > 1 and lines[-1] and len(body[-1][1]) == column + 1 < len(body[-2][1]):
        body.pop()  # the logger stopped in the middle of this number
    cells = ["".join(row[column : column + 1]) for _, row in body]
    # 12.000 is twelve if every number ends so, and else twelve thousand.
    grouped = not all(cell[-4:] in (".000", ",000") for cell in cells if is_count(cell))
    numbers = [whole_number(cell, grouped=grouped) for cell in cells]
    counted = [index for index, number in enumerate(numbers) if number is not None]
    if len(counted) < 2:
        raise Unreadable(f"{layout.label} has fewer than two packets. Give a longer log.")
    for index in range(counted[0], counted[-1] + 1):
        line, row = body[index]
        if column and 0 < width < len(row):
            raise Unreadable(
                f"line {line} has {len(row)} cells under {width} headings, so {layout.label} "
                "cannot be told. Quote cells that hold the separator, or export with semicolons."
            )
        remark = len(row) == 1 < width
        if numbers[index] is None and not remark and cells[index].casefold() not in _EMPTY:
            raise Unreadable(
                f"line {line} has {shown(cells[index])} in {layout.label}, which is not a packet "
                "number. Mend or remove the line, or choose another column with channel.column."
            )
    found = [number for number in numbers if number is not None]
    return [body[index] for index in counted], found, len(body) - len(counted)


def _cells(rows: list[Row], column: int) -> list[str]:
    return ["".join(cells[column : column + 1]).casefold() for _, cells in rows]


def _refuse_several_senders(rows: list[Row], layout: Column) -> None:
    for column, name in enumerate(layout.heading):
        if column != layout.column and _is(_SENDERS, name):
            senders = sorted(set(_cells(rows, column)) - _EMPTY)
            if len(senders) > 1:
                raise Unreadable(
                    f"column {shown(name)} names {len(senders)} senders, such as "
                    f"{shown(senders[0])} and {shown(senders[1])}, and each counts its own "
                    "packets. Keep the rows of one, or remove the column if they share a counter."
                )


def _fates(rows: list[Row], layout: Column) -> tuple[Mask, list[str]]:
    """Which rows arrived: all, unless the log lists lost packets too and marks them."""
    for column, name in enumerate(layout.heading):
        if _is(_ARRIVED, name) or _is(_MISSED, name):
            marks = _cells(rows, column)
            # A numeric status is 0 for success as often as 1.
            vague = folded(name) == "status" and set(marks) <= {"0", "1"}
            if vague and len(set(marks)) > 1:
                raise Unreadable(
                    f"column {shown(name)} holds 0 and 1, and either may mean lost. Rename it "
                    "`received` or `lost` for what 1 means, or remove it."
                )
            if set(marks) <= _YES | _NO and not vague:
                said = np.array([mark in _YES for mark in marks])
                return said != _is(_MISSED, name), [f"losses marked in {shown(name)}"]
    return np.ones(len(rows), dtype=np.bool_), []


def _read_fates(lines: list[str], column: str | int | None) -> tuple[Mask, tuple[str, ...]]:
    """A log with no counter, whose rows are all the packets in order, each marked."""
    layout = None
    if column is None:
        layout = find_named(
            lines,
            lambda name: _is(_ARRIVED, name) or _is(_MISSED, name),
            lambda cell: cell.casefold() in _YES | _NO,
        )
    if layout is not None:
        fates, notes = _fates(list(_body(lines, layout)), layout)
        if notes:
            return fates, (*notes, "rows taken in sending order")
    raise missing_column(lines, column)
