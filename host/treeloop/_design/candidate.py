"""One way to complete a scenario, with its cost and its risks."""

from dataclasses import dataclass, replace
from typing import Any

from treeloop._arena.ranges import Recovery
from treeloop._design.replay import Replay
from treeloop._scenario import CODE_KINDS, Scenario
from treeloop._scenario.schema import CodeKind

_NEARLY = 10
# Lives are estimates, and for the mean over codes, so the target must be cleared with room.
SAFETY = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """`keys` go into the scenario, beside k, the window and the code."""

    keys: dict[str, Any]
    kind: CodeKind
    sample_bits: int
    k: int
    window: int
    cost: float
    time_to_loss: float
    # Whether `plant.limit`, `controller.limit` or `plant.output_range` is what cuts that short.
    ends_at_limit: bool
    # The longest delay that the numbers hold, whatever the window.
    deepest_delay: int
    recovery: Recovery | None
    # The largest sudden disturbance that keeps the lock, in bounds of the process noise.
    surprise: float = 1.0
    # What coarse bins far out and little headroom count against it, as a share of the cost.
    frailty: float = 0.0
    replay: Replay | None = None

    def held_to(self, replay: Replay) -> "Candidate":
        """With the replay's cost, and its life if it fails."""
        life = replay.time_to_loss if replay.failures else self.time_to_loss
        return replace(self, cost=replay.cost, time_to_loss=life, replay=replay)

    @property
    def complexity(self) -> tuple[int, int]:
        """The paper's quantisers come last, and among codes of one kind the longer windows."""
        return CODE_KINDS.index(self.kind) + (not self.is_absolute), self.window

    @property
    def weighed_cost(self) -> float:
        return self.cost * (1 + self.frailty)

    @property
    def is_absolute(self) -> bool:
        return self.keys.get("quantizer.kind") == "absolute"

    @property
    def survived(self) -> int:
        return self.recovery.survived if self.recovery else 0


@dataclass(frozen=True, eq=False)
class Design:
    scenario: Scenario
    chosen: Candidate
    candidates: list[Candidate]
    # What to say if the target time to loss is missed, and whatever else the user should know.
    shortfall: str | None = None
    notices: tuple[str, ...] = ()


def enough_time(candidates: list[Candidate], scenario: Scenario) -> float:
    """The mean time to loss that a design must have: the target, or else nearly the longest."""
    longest, target = max(c.time_to_loss for c in candidates), scenario.design.mean_time_to_loss
    return target if longest >= target else longest / _NEARLY
