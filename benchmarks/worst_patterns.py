"""A search for the erasure pattern that makes one step of the controller do the most work."""

from collections.abc import Callable

import numpy as np

from treeloop._arena import Tables
from treeloop._sim.interface import Nodes
from treeloop._sim.local import LocalNodes
from treeloop_fw.layout import config, state


def step_costs(
    nodes: Nodes, tables: Tables, pattern: list[int], measure: Callable[[], float]
) -> list[float]:
    """Run a plant at rest through a pattern of masks, and return `measure()` after each step."""
    system = tables.scenario.system
    nodes.reset("observer")
    nodes.reset("controller")
    costs, inputs, x = [], [0] * system.inputs, np.zeros(system.states)
    for received in pattern:
        sample = np.clip(np.floor(system.C @ x / tables.output_units), -(2**28) + 1, 2**28 - 1)
        codeword = nodes.observe(sample.astype(int).tolist(), inputs)
        inputs = list(nodes.control(codeword & received, received).inputs)
        x = system.A @ x + system.B @ (inputs * tables.input_units)
        costs.append(measure())
    return costs


def worst_patterns(tables: Tables, rounds: int, seed: int = 0) -> list[tuple[float, list[int]]]:
    """Climb from outages of every length. Returns (work, pattern) pairs, the worst first."""
    random, nodes = np.random.default_rng(seed), LocalNodes(tables)
    memory, n, window = nodes.controller, tables.code.n, tables.code.window
    everything, length = (1 << n) - 1, 3 * window + 4

    def work() -> int:
        return tables.prices.fixed + memory[config.BUDGET] - memory[state.WORK]

    def scored(pattern: list[int]) -> tuple[float, list[int]]:
        return max(step_costs(nodes, tables, pattern, work)), pattern

    def some_bits(share: float) -> int:
        return sum(1 << bit for bit in np.flatnonzero(random.random(n) < share).tolist())

    pool = []
    for dark in range(1, window + 3, max(window // 8, 1)):
        # A trickle of bits fills the rows without solving them.
        for share in (0, 0.8 * tables.code.k / n):
            pattern = [everything] * 4 + [some_bits(share) for _ in range(dark)]
            pool.append(scored(pattern + [everything] * (length - len(pattern))))
    for _ in range(rounds):
        pool = sorted(pool, reverse=True)[:8]
        pattern = list(pool[random.integers(len(pool))][1])
        for step in random.integers(length, size=random.integers(1, 4)):
            pattern[step] = some_bits(random.uniform(-0.3, 1.3))
        pool.append(scored(pattern))
    return sorted(pool, reverse=True)[:8]
