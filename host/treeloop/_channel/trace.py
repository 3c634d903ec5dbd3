"""Recorded losses: the plain format, or a log of packets."""

import re
from array import array
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Floats, Mask
from treeloop._channel.cells import Unreadable
from treeloop._channel.log import Log, conclude, scan
from treeloop._errors import InputError
from treeloop._scenario import ChannelTable, Scenario
from treeloop._text import MEGABYTE, TextFile, shown

_LARGEST_FILE = 200 * MEGABYTE
_COMMENT = re.compile(r"^[ \t]*#.*$", re.MULTILINE)
_WITHOUT_GRID = str.maketrans("", "", ',;"')
_TO_BOOLS = bytes.maketrans(b"01", b"\0\1")
_BLOCK = 1 << 20


@dataclass(frozen=True, eq=False)
class Trace:
    """The fate of each packet in sending order.

    A log also has `notes` on how it was read, the `column` of its counter, and `doubts`.
    """

    received: Mask
    notes: tuple[str, ...] = ()
    column: str | None = None
    doubts: tuple[str, ...] = ()
    latency: Floats | None = None  # seconds, or NaN for a lost packet

    @property
    def sent(self) -> int:
        return len(self.received)

    @cached_property
    def bursts(self) -> NDArray[np.int32]:
        """The length of each run of losses."""
        lengths, unended = array("i"), np.empty(0, dtype=np.int64)
        for start in range(0, self.sent, _BLOCK):  # all edges at once take eight times the trace
            before = self.received[start - 1] if start else True
            changes = np.diff(self.received[start : start + _BLOCK], prepend=before)
            edges = np.concatenate([unended, start + np.flatnonzero(changes)])
            ended = len(edges) // 2 * 2
            lengths.frombytes((edges[1:ended:2] - edges[:ended:2]).astype(np.int32).tobytes())
            unended = edges[ended:]
        lengths.extend((self.sent - unended).tolist())
        return np.frombuffer(lengths, dtype=np.int32)

    @property
    def lost(self) -> int:
        return self.sent - int(np.count_nonzero(self.received))

    @property
    def loss_rate(self) -> float:
        return self.lost / self.sent

    @property
    def notices(self) -> list[str]:
        """What the user must hear before trusting a result."""
        lossless = (
            f"none of its {self.sent} packets is lost, so every result is for a perfect link. "
            "If some were, see how the log was read."
        )
        return [f"channel.file: {text}" for text in (*self.doubts, *[lossless] * (not self.lost))]

    def report(self) -> dict[str, Any]:
        return {
            "sent": self.sent,
            "received": self.sent - self.lost,
            "loss_rate": self.loss_rate,
            "bursts": len(self.bursts),
            "mean_burst": self.lost / len(self.bursts) if self.lost else None,
            "longest_burst": int(self.bursts.max(initial=0)),
            "column": self.column,
            "notes": list(self.notes),
            "notices": self.notices,
        }

    def describe(self) -> str:
        text = f"{self.sent} sent, {self.sent - self.lost} received, {self.loss_rate:.2%} lost"
        if self.lost:
            text += f", mean burst {self.bursts.mean():.2f}, longest burst {self.bursts.max()}"
        return text


def trace_of(scenario: Scenario) -> Trace:
    """Read the scenario's trace file; again only if it has changed."""
    channel = scenario.channel
    path = Path(channel.file or "")
    try:
        status = path.stat()
    except OSError as error:
        raise scenario.error(
            "channel.file",
            f"names {path}, which cannot be read: {error.strerror}. "
            "Give the path from the scenario's folder.",
        ) from None
    try:
        unread = {"packet_bits": 1, "flip": 0.0, "latency": channel.latency_column}
        return _read((status.st_mtime_ns, status.st_size), channel.model_copy(update=unread))
    except InputError as error:
        raise scenario.error("channel.file:", str(error)) from None


@lru_cache(maxsize=8)
def _read(version: tuple[int, int], keys: ChannelTable) -> Trace:
    path = Path(keys.file or "")
    file = TextFile(path, _LARGEST_FILE)
    may_be_plain = not (keys.column or keys.counter_bits or keys.received or keys.only)
    may_be_plain &= keys.latency is None
    plain = _read_plain(file)
    if isinstance(plain, np.ndarray) and not len(plain):
        raise InputError(f"{path}: is empty. Write 1 for each received packet, 0 for each lost.")
    if isinstance(plain, np.ndarray) and may_be_plain:
        return Trace(plain)
    if isinstance(plain, str):
        slip = plain if may_be_plain else ""
    else:
        slip = "is a plain trace of 1 and 0. Remove the keys of [channel] that are for logs."
    try:
        log = scan(file, keys)
        del file  # its memory is needed
        slip = ""
        return Trace(*(conclude(log, keys) if isinstance(log, Log) else log))
    except Unreadable as problem:
        raise InputError(f"{path}: {slip or problem}") from None


def _read_plain(file: TextFile) -> Mask | str:
    """The fates of a plain trace; or, for any other file, what is wrong if it nearly is one."""
    fates, lines, is_grid = bytearray(), 0, True
    for block in file.blocks():
        body = _COMMENT.sub("", block) if "#" in block else block
        # A spreadsheet's grid has a packet in each cell.
        is_grid = is_grid and not re.search(r"[01]{2}", body)
        marks = "".join(body.split())
        marks = marks.translate(_WITHOUT_GRID) if is_grid else marks
        binary = marks.count("0") + marks.count("1")
        if binary < len(marks):
            stray = re.search(r'[^01\s,;"]' if is_grid else r"[^01\s]", body)
            if not stray or len(fates) + binary < 0.75 * (len(fates) + len(marks)):
                return ""
            line = lines + body.count("\n", 0, stray.start()) + 1
            return (
                f"line {line} has {shown(stray[0])}, and a plain trace holds only 1 (received) "
                "and 0 (lost). Remove it, or begin the line with # if it is a remark."
            )
        fates += marks.encode().translate(_TO_BOOLS)
        lines += block.count("\n")
    return np.frombuffer(fates, dtype=np.bool_)
