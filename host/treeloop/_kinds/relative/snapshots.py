"""The sizes of the snapshots that the observer sends under relock."""

from dataclasses import dataclass

import numpy as np

from treeloop._kinds.relative.counts import RelativePoint
from treeloop_fw.control.fixed import NUMBER_BITS
from treeloop_fw.relative.snapshot_writer import FLAG_ONES

# The share of a snapshot must fit a word. Any further spare bits are sent as zeros.
_MOST_RELOCK_BITS = 24


@dataclass(frozen=True)
class Snapshots:
    relock_bits: int
    snapshot_steps: int
    outputs: int
    # The shortest period of any output's lattice is 2**period_bits counts.
    period_bits: int

    @property
    def most_planes(self) -> int:
        return NUMBER_BITS - self.period_bits + 2

    def payload(self, planes: int) -> int:
        return planes * self.snapshot_steps * self.outputs

    def steps_to_send(self, planes: int, stuffing: float) -> int:
        """The length of a snapshot that has this share of stuffed zeros."""
        bits = int(self.payload(planes) * (1 + stuffing)) + 1 + FLAG_ONES
        return -(-bits // self.relock_bits)

    @property
    def longest_to_send(self) -> int:
        return self.steps_to_send(self.most_planes, stuffing=1 / (FLAG_ONES - 1) + 1e-9)

    @property
    def longest_replay(self) -> int:
        """Steps back to a snapshot's first sample."""
        return self.longest_to_send + self.snapshot_steps


def snapshots_of(fixed: RelativePoint, relock_bits: int) -> Snapshots | None:
    if fixed.acquisition is None:
        return None
    period_bits = int((np.log2(fixed.filter.widths) + fixed.bits).min())
    relock_bits = min(relock_bits, _MOST_RELOCK_BITS)
    return Snapshots(
        relock_bits, fixed.acquisition.snapshot_steps, fixed.model.outputs, period_bits
    )
