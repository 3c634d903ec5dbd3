"""Run every scheme, and say which to use."""

from collections.abc import Callable
from dataclasses import dataclass

from treeloop._arena import build_tables
from treeloop._design import complete
from treeloop._estimation.cost import ideal_cost
from treeloop._scenario import Scenario
from treeloop._studies.compare.anytime import measure_anytime
from treeloop._studies.compare.direct import Contest
from treeloop._studies.compare.entry import Entry
from treeloop._studies.compare.floor import floor_cost
from treeloop._studies.compare.packings import RIVALS
from treeloop._studies.compare.rivals import tune

SAME_COST = 1.01  # within this factor, the simpler scheme is the better one


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario  # as given
    steps: int
    seed: int
    ideal_cost: float
    floor: float  # over the ideal cost, if any packet that arrives brings all samples so far
    entries: list[Entry]  # the rivals that fit, simplest first, and then the anytime code
    notices: list[str]

    @property
    def target(self) -> float:
        return self.scenario.design.mean_time_to_loss

    @property
    def best(self) -> Entry:
        """The cheapest that reaches the target. If none does, the cheapest of the longest-lived."""
        longest = max(entry.lifetime.steps for entry in self.entries)
        enough = self.target if any(e.lasts(self.target) for e in self.entries) else longest
        eligible = [entry for entry in self.entries if entry.lasts(enough)]
        lowest = min(entry.cost for entry in eligible)
        return next(entry for entry in eligible if entry.cost <= SAME_COST * lowest)


def compare(
    scenario: Scenario, steps: int, seed: int, advance: Callable[[], object] = lambda: None
) -> Comparison:
    """Call `advance` after each scheme."""
    if not scenario.system.process.variance.any():
        raise scenario.error(
            "plant.process_noise",
            "is zero, so a perfect link costs nothing and there is no cost to compare with. "
            "Give the size of the disturbances.",
        )
    tables = build_tables(complete(scenario.replace({"event": None, "channel.flip": 0})))
    contest = Contest(tables.scenario, steps, seed)
    ours = measure_anytime(contest, tables)
    advance()
    entries = []
    for rival in RIVALS:
        if entry := tune(rival, contest, ours.cost):
            entries.append(entry)
        advance()
    return Comparison(
        scenario=scenario,
        steps=contest.count * contest.length,
        seed=seed,
        ideal_cost=ideal_cost(tables.scenario),
        floor=floor_cost(contest),
        entries=[*entries, ours],
        notices=[*_notices(scenario), *tables.notices],
    )


def _notices(scenario: Scenario) -> list[str]:
    code, quantizer, notices = scenario.code, scenario.quantizer, []
    choices = {
        "code.k": code.k,
        "code.window": code.window,
        "code.seed": code.seed,
        "code.generator": code.generator,
        "quantizer.bits": quantizer.bits,
        "quantizer.step": quantizer.step,
        "estimator.kind": scenario.estimator.kind,
    }
    if fixed := [key for key, value in choices.items() if value is not None]:
        notices.append(
            f"The anytime code runs with the scenario's {', '.join(fixed)}, while the rivals are "
            "tuned freely. Whatever you remove is tuned as well."
        )
    if scenario.events or scenario.channel.flip:
        notices.append("Events and bit flips are left out: the rivals have no answer to them.")
    if scenario.channel.kind == "trace":
        notices.append(
            "Costs and counted failures come from the trace. Sampled ones come from a two-state "
            "chain with its loss rate and mean burst, which may miss rare long outages."
        )
    return notices
