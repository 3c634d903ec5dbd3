"""What the benchmarks share: their options, the clock, and the form of a result."""

import functools
import importlib
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from treeloop._arena import Tables
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._lowering.source import Sources
from treeloop._scenario import Scenario, load_scenario
from treeloop._sim.interface import Nodes
from treeloop._sim.loop import Simulation
from treeloop._sim.runtime import native_problem

Key = TypeVar("Key")
Lines = Iterator[str]


class Missing(Exception):
    """Something that a benchmark needs is not here. The message says how to get it."""


class WrongAnswer(Exception):
    """A contestant did not do the work that it was timed on."""


@dataclass(frozen=True)
class Options:
    quick: bool
    image: Path | None

    def steps(self, full: int) -> int:
        return max(full // 1000, 100) if self.quick else full

    def rounds(self, full: int) -> int:
        return 1 if self.quick else full


def require_peer(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Missing(f"{name} is not installed. Run: pip install {name}") from None


def require_native() -> None:
    if problem := native_problem():
        raise Missing(f"the native target: {problem}. Install a C compiler and run `make`.")


def check(holds: object, failure: str) -> None:
    if not holds:
        raise WrongAnswer(failure)


@functools.cache
def _designed(name: str) -> Scenario:
    return complete(load_scenario(name))


def tables_of(name: str, changes: Mapping[str, Any] | None = None) -> Tables:
    """The tables of a bundled scenario as designed, and then changed."""
    return build_tables(complete(_designed(name).replace(changes or {})))


def simulate(tables: Tables, steps: int, target: str | Nodes = "native") -> dict[str, Any]:
    """Run seed 0 and return its summary."""
    simulation = Simulation(tables, 0, target)
    deque(simulation.run(steps), maxlen=0)
    return simulation.summary()


def best_times(
    contestants: Mapping[Key, Callable[[], object]],
    rounds: int,
    clock: Callable[[], float] = time.process_time,
) -> dict[Key, float]:
    """Each one's least time in seconds. They take turns, so that a busy spell slows them alike."""
    best = dict.fromkeys(contestants, math.inf)
    for _ in range(rounds):
        for name, contestant in contestants.items():
            start = clock()
            contestant()
            best[name] = min(best[name], clock() - start)
    return best


def figure(
    label: str,
    value: float,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> str:
    """One line of the report, with the target if there is one."""
    digits = 0 if value >= 100 else 1 if value >= 10 else 2
    line = f"{label:<54}{value:>11,.{digits}f} {unit:<13}"
    if at_least is not None:
        line += f"at least {at_least:,}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        line += f"at most {at_most:,}: {'met' if value <= at_most else 'MISSED'}"
    return line.rstrip()


def plain_package(roots: Iterable[str]) -> dict[str, str]:
    """Return the untouched source files that these roots need, by relative path."""
    sources, found = Sources(), {}
    pending = [root.partition(":")[0] for root in roots]
    while pending:
        name = pending.pop()
        if name and (module := sources.module(name)).relative_path not in found:
            found[module.relative_path] = module.path.read_text(encoding="utf-8")
            pending.append(name.rpartition(".")[0])
            for node in sources.own_imports(module.tree):
                inside = (f"{node.module}.{alias.name}" for alias in node.names)
                pending += [str(node.module), *filter(sources.path_of, inside)]
    return found
