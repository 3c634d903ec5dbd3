"""Losses from a log: find its form and its counter, and see that the rest of it agrees."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Mask
from treeloop._channel import columns, latency_column, tools
from treeloop._channel.advice import setting
from treeloop._channel.batches import Batch, text_batches
from treeloop._channel.cells import Unreadable
from treeloop._channel.choice import (
    JSON,
    TABLE,
    TEXT,
    choose_counter,
    counts_in_text,
    doubt_row_order,
    no_counter,
)
from treeloop._channel.counter import unwrap
from treeloop._channel.evidence import refuse_false_counter, refuse_several_senders
from treeloop._channel.fates import error_counts, marked_fates, refuse_unexplained_marks
from treeloop._channel.fields import Fields, RowTest
from treeloop._channel.records import json_batches
from treeloop._channel.rows import Rows, gather
from treeloop._channel.table import column_names, table_batches
from treeloop._channel.trace import Trace
from treeloop._scenario.schema import ChannelTable
from treeloop._text import TextFile, shown

_MOST_LINES = 25_000_000
_LONGEST_LINE = 10_000  # characters of it that count when the form is sought
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*"')
# Arduino's, PlatformIO's.
_MONITOR_STAMP = re.compile(r"^\d\d:\d\d:\d\d[.:]\d{3} -?> ", re.MULTILINE)


class Log(NamedTuple):
    """A log as read, before anything is concluded from it."""

    rows: Rows
    notes: list[str]
    notices: list[str]
    only: list[RowTest]
    tail: str  # the end of the text, where any totals are
    is_ping: bool


class _Form(NamedTuple):
    name: str
    batches: Iterator[Batch]
    counter: str | None = None
    has_fates: bool = False


def scan(file: TextFile, keys: ChannelTable) -> Log | Trace:
    """Read a log's rows; or its fates, if it is a form that needs no more than that."""
    head, tail = _ends(file)
    own_reading = keys.received is not None or isinstance(keys.column, int)
    if tools.is_windows_ping(head) and not (
        own_reading or keys.only or keys.column or keys.latency
    ):
        return Trace(tools.windows_ping(file.blocks()), ("the lines of Windows ping",))
    ping = tools.is_ping(head) and not own_reading
    form = _Form(TEXT, text_batches(file.blocks())) if ping else _form(file, head, keys)
    sample = next((batch for batch in form.batches if len(batch.lines)), None)
    if sample is None:
        raise Unreadable("has a heading and no rows. Export the log again, with its packets.")
    fields = Fields(sample)
    if form.name == TEXT:
        fields.cut_all()
    column = keys.column or (tools.ping_counter(head) if ping else None)
    counter = None if form.has_fates else form.counter or choose_counter(fields, form.name, column)
    if form.name != TEXT and counter in fields.cut:
        fields.cut_all()  # its neighbours in the cell may tell of senders and fates
    only = [RowTest.parse(test, fields, "channel.only") for test in keys.only or ()]
    tests = keys.received if isinstance(keys.received, tuple) else ()
    received = [RowTest.parse(test, fields, "channel.received") for test in tests]
    if counter is None and not (form.has_fates or received):
        tools.refuse_bare_totals(head)
        raise no_counter(form.name, fields)
    settled = [test.column for test in only]
    notices = doubt_row_order(form.name, fields, settled) if counter is None else []
    notes = [f"only rows with {test}" for test in only]
    notes += [f"received if {test}" for test in received]
    replies = [RowTest.parse(tools.PING_REPLIES, fields, "ping")] if ping else []
    rows = Rows(counter)
    if stated := keys.latency_column:
        rows.latency = fields.find(str(stated.column), "channel.latency")
        rows.unit = str(stated.unit)
        notes.append(f"latency in {shown(rows.latency)}")
    batches = (fields.widen(batch, counter) for batch in itertools.chain([sample], form.batches))
    gather(batches, rows, only + replies, received, strict=counter not in fields.cut)
    if ping and not (rows or only):
        raise Unreadable("is the output of ping, and nothing arrived. Record a link that works.")
    if len(rows) < (1 if ping or counter is None else 2):
        way_out = "Correct channel.only" if only else "Give a longer log"
        raise Unreadable(f"has fewer than two packets. {way_out}.")
    if form.name == JSON and rows.first_skipped and rows.first_skipped <= rows.lines[0]:
        notices.append(
            f"a first row has no number in {shown(counter)}, and was left out. JSON from protobuf "
            "omits a zero: if that row is packet 0, write its number in."
        )
    return Log(rows, notes, notices, only, tail, ping)


def conclude(log: Log, keys: ChannelTable) -> Trace:
    """The fate of each packet in sending order, unless the log can be read in another way."""
    trace = _reading(log, keys)
    doubts = (*log.notices, *trace.doubts, *tools.against_totals(trace, log.tail))
    return replace(trace, doubts=doubts)


def _reading(log: Log, keys: ChannelTable) -> Trace:
    rows, order = log.rows, None
    refuse_several_senders(rows, log.only)
    if isinstance(keys.received, tuple) and not rows.passed.any():
        raise Unreadable("has no row that passes channel.received. Correct its values.")
    if rows.counter is not None:
        if keys.column and rows.numbers.max() == 1 > rows.numbers.min():
            raise Unreadable(
                f"column {shown(rows.counter)} holds only 0 and 1, so it is no counter. If 1 means "
                f"arrived, set {setting('received', f'{rows.counter}=1')} and no channel.column."
            )
        order = unwrap(rows.numbers, rows.lines, keys.counter_bits)
    told = keys.received is not None or log.is_ping
    fates, notes = (rows.passed, []) if told else marked_fates(rows, order)
    if order is None and fates is None:
        raise Unreadable(
            "has no counter, and no plain marks. Say which arrived in channel.received."
        )
    marked = fates is not None and not fates.all()
    if not told:
        notes += refuse_unexplained_marks(rows, not marked and (order is None or order.gapless))
    doubts = [] if told else error_counts(rows)
    arrived = np.ones(len(rows), dtype=np.bool_) if fates is None else fates.copy()
    if order is None or rows.counter is None:
        reading = Trace(
            arrived, (*log.notes, *notes, "rows taken in sending order"), None, tuple(doubts)
        )
        return _with_latency(reading, rows, arrived, np.arange(len(rows)))
    if keys.column is None and not log.is_ping:
        refuse_false_counter(rows, order, marked)
    arrived[order.strays] = False
    received = np.zeros(len(order.heard), dtype=np.bool_)
    received[order.places[arrived]] = True
    before = 0
    if log.is_ping and not log.only:
        received, before = tools.with_ping_totals(received, order.first, log.tail)
    label = rows.counter if rows.counter.isdecimal() else shown(rows.counter)
    notes = [f"column {label}", *log.notes, *notes, *order.notes]
    if rows.skipped:
        notes.append(f"rows with no number skipped: {rows.skipped}")
    reading = Trace(received, tuple(notes), rows.counter, (*order.notices, *doubts))
    return _with_latency(reading, rows, arrived, order.places, before)


def _with_latency(
    reading: Trace, rows: Rows, arrived: Mask, places: NDArray[Any], first: int = 0
) -> Trace:
    if rows.latency is None:
        return replace(reading, doubts=(*reading.doubts, *latency_column.unused(rows.columns)))
    sent = len(reading.received)
    return replace(
        reading, latency=latency_column.by_packet(rows, arrived, places + first, sent, rows.unit)
    )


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
        return _Form(JSON, json_batches(file.blocks()))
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
    if layout and not layout.delimited and keys.column is None and counts_in_text(lines):
        layout = None  # a banner is no heading
    if layout is None:
        return _Form(TEXT, text_batches(blocks))
    batches = table_batches(blocks, layout)
    if layout.column is None:
        return _Form(TABLE, batches, has_fates=marked is not None)
    return _Form(TABLE, batches, column_names(layout, layout.column + 1)[layout.column])
