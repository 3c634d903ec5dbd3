"""A run of the closed loop, chunk by chunk, in memory that does not grow with its length."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arena import Role, Tables
from treeloop._arrays import Floats
from treeloop._errors import BoardError
from treeloop._scenario import Event
from treeloop._sim import plant_kernels
from treeloop._sim.interface import Chunk, Nodes
from treeloop._sim.local import LocalNodes
from treeloop._sim.noise import Draws
from treeloop._sim.stepper import Stepper
from treeloop_fw import fault
from treeloop_fw.layout import state

# Long enough to hide the host's work on a chunk, short enough for a lively progress bar.
_CHUNK_STEPS = {"native": 8192, "python": 1024}
_REMOTE_CHUNK_STEPS = 128

_FAULTS = {
    fault.LEFT_WINDOW: "a message left the window undecoded",
    fault.CONTRADICTION: "the received bits contradicted each other",
    fault.OVERFLOW: "a number overflowed",
    fault.BEYOND_NOISE: "a sample lay beyond the noise bounds",
    fault.WRONG_BIN: "a snapshot disagreed with the estimate",
    fault.OVERRUN: "the work budget left the estimate more than a window behind",
    fault.STALE: "no sample came for longer than controller.patience",
    fault.OUT_OF_RANGE: "an output left the range of its samples",
}


class Simulation:
    """One seed of a scenario on "native", "python" or any other `Nodes`."""

    def __init__(self, tables: Tables, seed: int, target: str | Nodes = "native") -> None:
        self._tables = tables
        self._remote = None if isinstance(target, str) else target
        self.local = LocalNodes(tables, target if isinstance(target, str) else None)
        self._chunk_steps = _CHUNK_STEPS[target] if isinstance(target, str) else _REMOTE_CHUNK_STEPS
        self._draws = Draws(tables.scenario, seed)
        self._stepper = Stepper(tables, self.local, self._chunk_steps)
        self._stepper.state = self._draws.initial_state()
        self._events = deque(sorted(tables.scenario.events, key=lambda event: event.step))
        self._dark_until = 0
        self._flips: list[int] = []
        self.steps = 0
        self._delays = np.zeros(tables.patience + 2, dtype=np.int64)
        self._lock_losses = 0
        self._unlocked_steps = 0
        self._last_locked = -1
        self._restarted_at = 0

    @property
    def lost(self) -> bool:
        """Whether a state has passed its limit."""
        return self._stepper.lost

    def black_out(self, steps: int) -> None:
        """Lose everything that is sent in the next steps."""
        self._dark_until = max(self._dark_until, self.steps + steps)

    def kick(self, state: ArrayLike) -> None:
        self._stepper.state += np.asarray(state)

    def reset(self, role: Role) -> None:
        (self._remote or self.local).reset(role)
        if role == "controller":
            self._restarted_at = self.steps

    def flip(self, bit: int) -> None:
        """Invert one coded bit of the next step."""
        self._flips.append(bit)

    def run(self, steps: int) -> Iterator[Chunk]:
        """Run on for `steps`, or until a state passes its limit."""
        stepper, end = self._stepper, self.steps + steps
        while self.steps < end and not stepper.lost:
            while self._events and self._events[0].step <= self.steps:
                self._apply(self._events.popleft())
            stop = min(end, self._events[0].step) if self._events else end
            count = min(stop - self.steps, self._chunk_steps)
            stepper.load(self._draws, count)
            stepper.arrived[: max(self._dark_until - self.steps, 0)] = 0
            while self._flips:
                stepper.flip(0, self._flips.pop())
            try:
                stepper.run(count, self._remote)
            except (BoardError, KeyboardInterrupt):
                if stepper.done:
                    yield self._tally(stepper.chunk(self.steps))
                raise
            yield self._tally(stepper.chunk(self.steps))

    def summary(self) -> dict[str, Any]:
        """The results so far, under the JSON keys of `treeloop run`."""
        totals, steps = self._stepper.plant, max(self.steps, 1)
        histogram = np.trim_zeros(self._delays, "b").tolist() or [0]
        unlocked_for = self.steps - 1 - self._last_locked
        return {
            "steps": self.steps,
            "stable": not self._stepper.lost and unlocked_for <= self._tables.relock_patience,
            "mean_abs_state": float(totals[plant_kernels.TOTAL_NORM]) / steps,
            "max_abs_state": float(totals[plant_kernels.LARGEST_NORM]),
            "lqr_cost": float(totals[plant_kernels.TOTAL_COST]) / steps,
            "max_delay": len(histogram) - 1,
            "delay_histogram": histogram,
            "lock_losses": self._lock_losses,
            "unlocked_steps": self._unlocked_steps,
        }

    def last_fault(self) -> str | None:
        """Why the lock was last lost, if the controller is in this process and remembers."""
        return _FAULTS.get(self.local.controller[state.FAULT])

    def _apply(self, event: Event) -> None:
        if event.steps is not None:
            self.black_out(event.steps)
        if event.state is not None:
            self.kick(event.state)
        if event.node is not None:
            self.reset(event.node)

    def _tally(self, chunk: Chunk) -> Chunk:
        self._delays += np.bincount(chunk.delay, minlength=len(self._delays))
        if chunk.locked.all():
            self._last_locked = chunk.start + len(chunk.locked) - 1
        else:
            was_locked = chunk.start > 0 and self._last_locked == chunk.start - 1
            changes = np.diff(chunk.locked, prepend=int(was_locked))
            if self._tables.absolute:
                # Such a loop only waits for a packet after an outage or a restart: nothing is lost.
                changes[chunk.delay > self._tables.patience] = 0
                changes[0] *= chunk.start != self._restarted_at
            self._lock_losses += int(np.count_nonzero(changes < 0))
            (locked,) = chunk.locked.nonzero()
            self._unlocked_steps += len(chunk.locked) - len(locked)
            if len(locked):
                self._last_locked = chunk.start + int(locked[-1])
        self.steps += len(chunk.locked)
        return chunk


def sample_paths(tables: Tables, trials: int, steps: int, seed: int) -> tuple[Floats, Floats]:
    """Return x and u, indexed [trial, step], of short runs from power-on, with no events.

    A lost trial runs on with whatever the controller gives.
    """
    system = tables.scenario.system
    local, draws = LocalNodes(tables), Draws(tables.scenario, seed)
    stepper = Stepper(tables, local, steps, unlimited=True)
    x, u = np.empty((trials, steps, system.states)), np.empty((trials, steps, system.inputs))
    for trial in range(trials):
        local.reset("observer")
        local.reset("controller")
        stepper.state = draws.initial_state()
        stepper.load(draws, steps)
        stepper.run(steps)
        chunk = stepper.chunk(0)
        x[trial], u[trial] = chunk.x, chunk.u
    return x, u
