"""What the firmware's finite numbers, memory and time mean for one scenario."""

from typing import Any

from treeloop._arena.tables import Tables
from treeloop._arena.work import INSTRUCTIONS_PER_UNIT

# For `fastest_loop_hz`, which knows of no board.
_INSTRUCTIONS_A_SECOND = 100e6


def describe_firmware(tables: Tables) -> tuple[dict[str, Any], list[str]]:
    """Return JSON keys, and the same in sentences."""
    prices, budget, window = tables.prices, tables.scenario.controller.budget, tables.code.window
    work = prices.worst_step(budget)
    instructions = work * INSTRUCTIONS_PER_UNIT
    rate = _INSTRUCTIONS_A_SECOND / instructions
    facts: dict[str, Any] = {
        "worst_step_work": work,
        "worst_step_instructions": instructions,
        "fastest_loop_hz": rate,
        "worst_step_cycles": tables.demand.cycles(budget),
        "max_rate_hz": tables.demand.max_rate,
        "wrong_lock_steps": tables.wrong_lock_steps,
    }
    lines = [
        f"As a serial server in viper, the controller's worst step is at most {work:,} units of "
        f"work, or {instructions:,} Cortex-M3 instructions."
    ]
    demand = tables.demand
    if demand.describe() not in tables.notices:
        lines.append(demand.describe())
    if not demand.is_in_time and demand.largest_budget >= prices.least_budget:
        lines.append(
            f"For this loop to keep the period there, set controller.budget = "
            f"{demand.largest_budget}. A budget lengthens outages, so try it with blackout events."
        )
    elif budget is None and prices.least_budget < prices.unrationed // 2:
        lines.append(
            f"To bound it more tightly, set controller.budget to {prices.least_budget} or more."
        )
    if tables.deepest_delay < window and not tables.waits_out_gaps:
        lines.append(
            f"The controller's numbers hold a delay of about {tables.deepest_delay} steps, so "
            f"they end before the window of {window} does."
        )
    return facts, lines + tables.describe_recovery()
