"""Recorded losses: the plain format, or a log of packets."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Mask
from treeloop._channel.columns import Unreadable
from treeloop._channel.log import read_log
from treeloop._errors import InputError
from treeloop._scenario import Scenario
from treeloop._text import MEGABYTE, read_text, shown

_LARGEST_FILE = 200 * MEGABYTE
_COMMENT = re.compile(r"^[ \t]*#.*$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Trace:
    """The fate of each packet in sending order, and `notes` on how a log was read."""

    received: Mask
    notes: tuple[str, ...] = ()

    @property
    def sent(self) -> int:
        return len(self.received)

    @cached_property
    def bursts(self) -> NDArray[np.intp]:
        """The length of each run of losses."""
        edges = np.flatnonzero(np.diff(self.received, prepend=True, append=True))
        return edges[1::2] - edges[::2]

    @property
    def lost(self) -> int:
        return int(self.bursts.sum())

    @property
    def loss_rate(self) -> float:
        return self.lost / self.sent

    def report(self) -> dict[str, Any]:
        return {
            "sent": self.sent,
            "received": self.sent - self.lost,
            "loss_rate": self.loss_rate,
            "bursts": len(self.bursts),
            "mean_burst": self.lost / len(self.bursts) if self.lost else None,
            "longest_burst": int(self.bursts.max(initial=0)),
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
        version = status.st_mtime_ns, status.st_size
        return _read(path, version, channel.column, channel.counter_bits)
    except InputError as error:
        raise scenario.error("channel.file:", str(error)) from None


@lru_cache(maxsize=8)
def _read(
    path: Path, version: tuple[int, int], column: str | int | None, counter_bits: int | None
) -> Trace:
    text = read_text(path, _LARGEST_FILE)
    body = _COMMENT.sub("", text)
    marks = "".join(body.split())
    if not re.search(r"[01]{2}", body):  # a spreadsheet's grid, a packet in each cell
        marks = re.sub(r'[,;"]', "", marks)
    if not marks:
        raise InputError(f"{path}: is empty. Write 1 for each received packet, 0 for each lost.")
    may_be_plain = column is None and counter_bits is None
    binary = marks.count("0") + marks.count("1")
    if may_be_plain and binary == len(marks):
        return Trace(np.frombuffer(marks.encode(), dtype=np.uint8) == ord("1"))
    try:
        return Trace(*read_log(text, column, counter_bits))
    except Unreadable as problem:
        stray = re.search(r"[^01\s]", body)
        if may_be_plain and stray and binary >= 0.75 * len(marks):
            line = body.count("\n", 0, stray.start()) + 1
            raise InputError(
                f"{path}: line {line} has {shown(stray[0])}, and a plain trace holds only 1 "
                "(received) and 0 (lost). Remove it, or begin the line with # if it is a remark."
            ) from None
        raise InputError(f"{path}: {problem}") from None
