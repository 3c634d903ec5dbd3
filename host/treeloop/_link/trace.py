"""Recorded losses."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from treeloop._scenario import Scenario
from treeloop._text import MEGABYTE, read_text

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Trace:
    """The fate of each packet in sending order."""

    received: Flags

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


def trace_of(scenario: Scenario) -> Trace:
    marks = "".join(read_text(Path(scenario.channel.file or ""), 100 * MEGABYTE).split())
    if not marks or marks.strip("01"):
        raise scenario.error("channel.file", "is not a trace. Write 1 or 0 for each packet.")
    return Trace(np.frombuffer(marks.encode(), dtype=np.uint8) == ord("1"))
