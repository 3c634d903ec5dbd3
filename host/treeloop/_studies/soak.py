"""A long run in which faults of every kind keep coming, alone and in overlapping pairs."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from treeloop._arena import Tables
from treeloop._arena.ranges import KICK_DEVIATIONS
from treeloop._arrays import deviations
from treeloop._estimation.kalman import SteadyLoop
from treeloop._sim.loop import Simulation

KINDS = ("blackout", "observer_reset", "controller_reset", "kick", "flip")
_PAIRED_SHARE = 0.25


class Soak:
    """`gap` is the mean number of steps between faults."""

    def __init__(self, tables: Tables, seed: int, gap: int) -> None:
        self._tables = tables
        self._gap = gap
        self._random = np.random.default_rng([seed, len(KINDS)])
        self._simulation = Simulation(tables, seed)
        model, fit = tables.fixed.model, tables.fixed.filter
        error = model.basis @ SteadyLoop(model, fit.gain, fit.widths).prior @ model.basis.T
        kick = KICK_DEVIATIONS * deviations(error)[: tables.scenario.system.states]
        self._window, largest = tables.bearable_faults()
        self._kick = np.fmin(kick, largest)
        self._faults: Counter[str] = Counter()
        self._fault_end = 0
        # Entry d counts the faults whose last unlocked step came d steps after their end.
        self._relock_steps: Counter[int] = Counter()

    def run(self, steps: int) -> Iterator[int]:
        """Yield the number of steps of each stretch as it is done."""
        simulation, window = self._simulation, self._window
        while simulation.steps < steps and not simulation.lost:
            start = simulation.steps
            if start:
                self._inject()
            if start and self._random.random() < _PAIRED_SHARE:
                self._advance(min(int(self._random.integers(2 * window)), steps - start))
                self._inject()
            quiet = int(self._random.integers(self._gap // 2, 3 * self._gap // 2))
            self._relock_steps[self._advance(min(quiet, steps - simulation.steps))] += 1
            yield simulation.steps - start

    def summary(self) -> dict[str, Any]:
        run, window = self._simulation.summary(), self._window
        waits = self._relock_steps
        prompt = sum(count for steps, count in waits.items() if steps <= 3 * window)
        return {
            "steps": run["steps"],
            "stable": run["stable"] and max(waits) <= self._tables.relock_patience,
            "faults": {kind: self._faults[kind] for kind in KINDS},
            "lock_losses": run["lock_losses"],
            "unlocked_steps": run["unlocked_steps"],
            "longest_relock": max(waits),
            "relocked_in_three_windows": prompt / waits.total(),
            "max_abs_state": run["max_abs_state"],
        }

    def _inject(self) -> None:
        simulation, code, random = self._simulation, self._tables.code, self._random
        kind, length = KINDS[random.integers(len(KINDS))], 0
        if kind == "blackout":
            length = int(random.integers(1, 2 * self._window + 1))
            simulation.black_out(length)
        elif kind == "kick":
            simulation.kick(self._kick * random.uniform(-1, 1, len(self._kick)))
        elif kind == "flip":
            simulation.flip(int(random.integers(code.n)))
        else:
            simulation.reset("observer" if kind == "observer_reset" else "controller")
        self._faults[kind] += 1
        self._fault_end = max(self._fault_end, simulation.steps + length)

    def _advance(self, steps: int) -> int:
        """Run on, and return how long after the last fault's end the lock was still missing."""
        wait = 0
        for chunk in self._simulation.run(steps):
            if len(unlocked := np.flatnonzero(chunk.locked == 0)):
                wait = max(chunk.start + int(unlocked[-1]) + 1 - self._fault_end, 0)
        return wait
