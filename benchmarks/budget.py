"""What a work budget costs. Work is counted alike on every target, so nothing here is timed."""

from collections import deque
from collections.abc import Callable

import numpy as np

from benchmarks.harness import Lines, Options, require_native, tables_of
from treeloop._arena import Tables
from treeloop._arena.work import INSTRUCTIONS_PER_UNIT
from treeloop._report.table import text_table
from treeloop._sim.loop import Simulation

_BUDGETS = {
    "example1": (None, 20_000, 8500, 4000, 2000),
    "pendulum": (None, 80_000, 40_000, 20_000, 8500),
    "faults": (None, 80_000, 40_000, 30_000, 25_000),
}
_OUTAGE_STEPS = 8
_STEPS_BETWEEN_OUTAGES = 1000
_STEPS_BEFORE_FAULT = 300
_STEPS_AFTER_FAULT = 600
_LONG_BLACKOUT_STEPS = 30


def _budget_cells(tables: Tables) -> tuple[object, str]:
    budget = tables.scenario.controller.budget
    return budget or "none", f"{tables.prices.worst_step(budget) * INSTRUCTIONS_PER_UNIT:,}"


def _delay_cells(tables: Tables, steps: int, outage: int) -> tuple[object, ...]:
    simulation = Simulation(tables, seed=0)
    while simulation.steps < steps:
        deque(simulation.run(_STEPS_BETWEEN_OUTAGES), maxlen=0)
        if simulation.lost or simulation.summary()["lock_losses"]:
            return "lost", "-", "-"
        simulation.black_out(outage)
    summary = simulation.summary()
    histogram = summary["delay_histogram"]
    mean = np.average(range(len(histogram)), weights=histogram)
    return f"{mean:.4f}", summary["max_delay"], f"{summary['lqr_cost']:.4g}"


def delay(options: Options) -> Lines:
    """A budget's price in delay and cost, with and without outages."""
    require_native()
    rows = []
    for name in ("example1", "pendulum"):
        for budget in _BUDGETS[name]:
            tables = tables_of(name, {"controller.budget": budget})
            quiet = _delay_cells(tables, options.steps(300_000), 0)
            dark = _delay_cells(tables, options.steps(300_000), _OUTAGE_STEPS)
            rows.append((name, *_budget_cells(tables), *quiet, *dark))
    measures = ("mean delay", "max", "cost")
    yield from text_table(("scenario", "budget", "bound", *measures, *measures), rows)
    yield (
        f"The last three columns add an outage of {_OUTAGE_STEPS} steps in every "
        f"{_STEPS_BETWEEN_OUTAGES}. The bound is in Cortex-M3 instructions."
    )


def _long_blackout(simulation: Simulation) -> None:
    simulation.black_out(_LONG_BLACKOUT_STEPS)
    deque(simulation.run(_LONG_BLACKOUT_STEPS), maxlen=0)


_FAULTS: dict[str, Callable[[Simulation], None]] = {
    f"blackout of {_LONG_BLACKOUT_STEPS}": _long_blackout,
    "controller reset": lambda simulation: simulation.reset("controller"),
    "observer reset": lambda simulation: simulation.reset("observer"),
}


def _relock_cell(tables: Tables, fault: Callable[[Simulation], None], trials: int) -> str:
    waits = []
    for seed in range(trials):
        simulation = Simulation(tables, seed)
        deque(simulation.run(_STEPS_BEFORE_FAULT + seed), maxlen=0)
        fault(simulation)
        locked = [flag for chunk in simulation.run(_STEPS_AFTER_FAULT) for flag in chunk.locked]
        if not simulation.lost and locked[-1]:
            waits.append(len(np.trim_zeros(1 - np.array(locked), "b")))
    spread = f"{np.median(waits):.0f} / {max(waits)}" if waits else "-"
    return spread + (f" ({trials - len(waits)} lost)" if len(waits) < trials else "")


def relock(options: Options) -> Lines:
    """Steps from the end of a fault until `faults` is locked again, by budget."""
    require_native()
    trials, rows = options.rounds(200), []
    for budget in _BUDGETS["faults"]:
        tables = tables_of("faults", {"controller.budget": budget, "event": None})
        cells = (_relock_cell(tables, fault, trials) for fault in _FAULTS.values())
        rows.append((*_budget_cells(tables), *cells))
    yield from text_table(("budget", "bound", *_FAULTS), rows)
    yield f"Median / longest of {trials} seeds."
