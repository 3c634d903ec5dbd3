"""The sizes of the relock frames that treeloop_fw.beacon sends."""

from dataclasses import dataclass

from treeloop_fw.beacon import FLAG_ONES
from treeloop_fw.fixed import NUMBER_BITS


@dataclass(frozen=True)
class Frames:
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

    def steps(self, planes: int, stuffing: float) -> int:
        """The length of a frame that has this share of stuffed zeros."""
        bits = int(self.payload(planes) * (1 + stuffing)) + 1 + FLAG_ONES
        return -(-bits // self.relock_bits)

    @property
    def longest_steps(self) -> int:
        return self.steps(self.most_planes, stuffing=1 / (FLAG_ONES - 1) + 1e-9)
