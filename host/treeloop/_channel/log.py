"""Losses from a log: find its form and its counter, and see that the rest of it agrees."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from treeloop._arrays import Mask
from treeloop._channel import columns, tools, words
from treeloop._channel.batches import LINE, Batch, text_batches
from treeloop._channel.cells import Unreadable, is_count, whole_number
from treeloop._channel.counter import unwrap
from treeloop._channel.evidence import (
    choice_of,
    counts_packets,
    refuse_false_counter,
    refuse_several_senders,
)
from treeloop._channel.fates import marked_fates, refuse_unexplained_marks
from treeloop._channel.fields import Fields, RowTest, listed
from treeloop._channel.records import json_batches
from treeloop._channel.rows import Rows, gather
from treeloop._channel.table import column_names, table_batches
from treeloop._scenario import ChannelTable
from treeloop._text import TextFile, shown

_MOST_LINES = 25_000_000
_LONGEST_LINE = 10_000  # characters of it that count when the form is sought
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
_MONITOR_STAMP = re.compile(
    r"^\d\d:\d\d:\d\d[.:]\d{3} -?> ", re.MULTILINE
)  # Arduino's, PlatformIO's
_TABLE, _TEXT, _JSON_FORM = "a table", "text", "JSON"


class Reading(NamedTuple):
    received: Mask
    notes: tuple[str, ...]
    column: str | None = None
    doubts: tuple[str, ...] = ()


class Log(NamedTuple):
    """A log as read, before anything is concluded from it."""

    rows: Rows
    notes: list[str]
    settled: list[str]  # columns that `channel.only` speaks of
    ping_totals: str | None  # the end of the text, if it is that of `ping`


class _Form(NamedTuple):
    name: str
    batches: Iterator[Batch]
    counter: str | None = None
    has_fates: bool = False


def scan(file: TextFile, keys: ChannelTable) -> Log | Reading:
    """Read a log's rows; or its fates, if it is a form that needs no more than that."""
    head, tail = _ends(file)
    own_reading = keys.received is not None or isinstance(keys.column, int)
    if tools.is_windows_ping(head) and not (own_reading or keys.only or keys.column):
        return Reading(tools.windows_ping(file.blocks()), ("the lines of Windows ping",))
    ping = tools.is_ping(head) and not own_reading
    form = _Form(_TEXT, text_batches(file.blocks())) if ping else _form(file, head, keys)
    sample = next((batch for batch in form.batches if len(batch.lines)), None)
    if sample is None:
        raise Unreadable("has a heading and no rows. Export the log again, with its packets.")
    fields = Fields(sample)
    if form.name == _TEXT:
        fields.cut_all()
    column = keys.column or (tools.ping_counter(head) if ping else None)
    counter = form.counter or _choose_counter(fields, form, column)
    only = [RowTest.parse(test, fields, "channel.only") for test in keys.only or ()]
    tests = keys.received if isinstance(keys.received, tuple) else ()
    received = [RowTest.parse(test, fields, "channel.received") for test in tests]
    if counter is None and not (form.has_fates or received):
        tools.refuse_bare_totals(head)
        raise _no_counter(form.name, fields)
    notes = [f"only rows with {test}" for test in only]
    notes += [f"received if {test}" for test in received]
    replies = [RowTest.parse(tools.PING_REPLIES, fields, "ping")] if ping else []
    batches = map(fields.widen, itertools.chain([sample], form.batches))
    rows = gather(batches, counter, only + replies, received, strict=counter not in fields.cut)
    if len(rows) < (1 if ping or counter is None else 2):
        way_out = "Correct channel.only" if only else "Give a longer log"
        raise Unreadable(f"has fewer than two packets. {way_out}.")
    totals = ("" if only else tail) if ping else None
    return Log(rows, notes, [test.column for test in only], totals)


def conclude(log: Log, keys: ChannelTable) -> Reading:
    """The fate of each packet in sending order, unless the log can be read in another way."""
    rows, order = log.rows, None
    refuse_several_senders(rows, log.settled)
    if rows.counter is not None:
        order = unwrap(rows.numbers, rows.lines, keys.counter_bits)
    told = keys.received is not None or log.ping_totals is not None
    fates, notes = (rows.passed, []) if told else marked_fates(rows, order)
    if order is None and fates is None:
        raise Unreadable(
            "has no counter, and no plain marks. Say which arrived in channel.received."
        )
    marked = fates is not None and not fates.all()
    if not told:
        notes += refuse_unexplained_marks(rows, not marked and (order is None or order.gapless))
    arrived = np.ones(len(rows), dtype=np.bool_) if fates is None else fates.copy()
    if order is None or rows.counter is None:
        return Reading(arrived, (*log.notes, *notes, "rows taken in sending order"))
    if keys.column is None and log.ping_totals is None:
        refuse_false_counter(rows, order, marked)
    arrived[order.strays] = False
    received = np.zeros(len(order.heard), dtype=np.bool_)
    received[order.places[arrived]] = True
    if log.ping_totals:
        received = tools.with_ping_totals(received, order.first, log.ping_totals)
    label = rows.counter if rows.counter.isdecimal() else shown(rows.counter)
    notes = [f"column {label}", *log.notes, *notes, *order.notes]
    if rows.skipped:
        notes.append(f"rows with no number skipped: {rows.skipped}")
    return Reading(received, tuple(notes), rows.counter, tuple(order.notices))


def _ends(file: TextFile) -> tuple[str, str]:
    """The first lines and the last. A log with too many, or an endless one, is refused here."""
    head, tail, lines = "", "", 0
    for block in file.blocks():
        if tail and not tail.endswith("\n") and not _JSON.match(head):
            raise Unreadable(f"line {lines + 1} is too long for a log. Mend it.")
        if not tail or lines < columns.LINES_SEARCHED:
            first = (head + block).split("\n", columns.LINES_SEARCHED)[: columns.LINES_SEARCHED]
            head = "\n".join(line[:_LONGEST_LINE] for line in first)
        tail = (tail + block)[-_LONGEST_LINE:]
        lines += block.count("\n")
    if lines > _MOST_LINES:
        raise Unreadable(f"has over {_MOST_LINES:,} lines, the limit for a log. Shorten it.")
    return head, tail


def _form(file: TextFile, head: str, keys: ChannelTable) -> _Form:
    if _JSON.match(head) and not isinstance(keys.column, int):
        return _Form(_JSON_FORM, json_batches(file.blocks()))
    blocks, lines = file.blocks(), head.split("\n")
    layout = columns.find_counter(lines, keys.column)
    if _MONITOR_STAMP.search(head) and not (layout and isinstance(keys.column, int)):
        blocks = (_MONITOR_STAMP.sub("", block) for block in blocks)
        lines = _MONITOR_STAMP.sub("", head).split("\n")
        layout = columns.find_counter(lines, keys.column)
    if layout is None and isinstance(keys.column, int):
        raise Unreadable(f"has no column {keys.column} of whole numbers. Correct channel.column.")
    marked = None if layout or keys.column else columns.find_fates(lines)
    layout = layout or marked or columns.find_any(lines)
    if layout and not layout.delimited and keys.column is None and _counts_in_text(lines):
        layout = None  # a banner is no heading
    if layout is None:
        return _Form(_TEXT, text_batches(blocks))
    batches = table_batches(blocks, layout)
    if layout.column is None:
        return _Form(_TABLE, batches, has_fates=marked is not None)
    return _Form(_TABLE, batches, column_names(layout, layout.column + 1)[layout.column])


def _counts_in_text(lines: list[str]) -> bool:
    fields = Fields(Batch(np.arange(len(lines)), {LINE: lines}))
    fields.cut_all()
    return any(_holding_counts(fields, pattern, len(lines) // 3) for pattern in words.COUNTERS)


def _holding_counts(fields: Fields, heading: re.Pattern[str], least: int) -> list[str]:
    return [
        name
        for name, cells in fields.sample.cells.items()
        if words.heads(heading, name)
        and sum(map(is_count, cells)) >= max(least, sum(map(bool, cells)) / 2, 1)
    ]


def _choose_counter(fields: Fields, form: _Form, column: str | int | None) -> str | None:
    """The column asked for, or else the one that is named as a counter, in a cell if need be."""
    if column is not None:
        name = fields.find(str(column), "channel.column")
        if any(map(is_count, fields.sample.cells[name])):
            return name
        raise _no_counter(form.name, fields, f"no whole numbers in {shown(name)}")
    for inside_cells in () if form.has_fates else (False, True):
        if inside_cells and form.name != _TEXT:
            fields.cut_all()
        for heading in words.COUNTERS:
            least = len(fields.sample.lines) // 10 if heading is words.COUNT else 1
            names = _holding_counts(fields, heading, least)
            if len({tuple(fields.sample.cells[name]) for name in names}) > 1:
                raise Unreadable(
                    f"{listed(names)} could each be the counter. Choose with channel.column."
                )
            if names:
                return names[0]
    return None


def _no_counter(form: str, fields: Fields, lack: str = "no known packet counter") -> Unreadable:
    """Offer only a column that could be a counter."""
    if not fields.cut:
        fields.cut_all()
    cells = fields.sample.cells
    counting = [name for name in cells if counts_packets(name, cells[name])]
    skipping = [name for name in counting if not _numbers_rows(cells[name])]
    marks = [name for name in cells if 1 < len(set(map(str.strip, cells[name]))) <= 3]
    if skipping:
        way_out = f"If {shown(skipping[0])} counts the packets sent, set {choice_of(skipping[0])}."
    elif marks:
        way_out = (
            f"If each row is a packet and {shown(marks[0])} tells its fate, say which rows arrived "
            "in channel.received. Or log the sender's counter."
        )
    elif counting:
        way_out = f"{shown(counting[0])} only numbers the rows. Log the sender's counter."
    elif form == _TEXT and re.search(r"\d", "".join(cells[LINE])):
        way_out = "If its lines have one, set channel.column to the text just before it."
    else:
        way_out = (
            "Log the sender's counter, or write 1 for each received packet and 0 for each lost."
        )
    named = f" ({listed(cells)})" if form != _TEXT and cells else ""
    return Unreadable(f"is {form}{named} with {lack}. {way_out}")


def _numbers_rows(cells: Sequence[str]) -> bool:
    numbers = [number for number in map(whole_number, cells) if number is not None]
    return all(abs(after - before) == 1 for before, after in itertools.pairwise(numbers))
