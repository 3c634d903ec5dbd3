"""Every form of log is a stream of rows with named cells. Free text has one cell a row."""

import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from treeloop._arrays import Ints, Mask
from treeloop._channel.cells import wording

LINE = "line"  # the one column of free text
BATCH = 2048  # rows; the first batch is the sample that columns are chosen from
MOST_COLUMNS = 2000


class Batch(NamedTuple):
    lines: Ints
    cells: dict[str, Sequence[str]]

    def column(self, name: str) -> Sequence[str]:
        return self.cells.get(name) or [""] * len(self.lines)

    def select(self, rows: Mask) -> "Batch":
        if rows.all():
            return self
        if not rows.any():
            return Batch(self.lines[:0], {})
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
