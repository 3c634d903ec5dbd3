"""What a loop was found to survive, as JSON and in the plant's own units."""

from typing import Any

from treeloop._scenario import Scenario
from treeloop._scenario.signals import listed
from treeloop._sim.endurance import Borne, Endurance
from treeloop._wording import span


def endurance_facts(endurance: Endurance) -> dict[str, Any]:
    found = {"longest_outage": endurance.outage, "largest_surprise": endurance.kick}
    return {key: each and each.size for key, each in found.items()} | {
        "at_least": [key for key, each in found.items() if each and each.is_floor]
    }


def outage_text(outage: Borne, dt: float | None) -> str:
    return "at least " * outage.is_floor + span(outage.size, dt)


def endurance_rows(scenario: Scenario, endurance: Endurance) -> list[tuple[str, str]]:
    system, outage, kick = scenario.system, endurance.outage, endurance.kick
    text = f"It survives an outage of {outage_text(outage, system.dt)}, in 9 runs of 10 or more."
    rows = [("outage", text if outage.size else "It does not reliably survive any outage.")]
    if kick and kick.size:
        jumps = zip(system.signals.x, kick.size * system.process.bound, strict=True)
        text = listed(f"±{signal.amount(jump)} in {signal}" for signal, jump in jumps if jump)
        size = f"{'at least ' * kick.is_floor}{kick.size:,} times the process noise's bound"
        rows.append(("kick", f"It also survives a sudden jump of {size}: {text}."))
    elif kick:
        rows.append(("kick", "A disturbance beyond the process noise's bound can lose the plant."))
    return rows
