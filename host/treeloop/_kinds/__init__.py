"""The two kinds of sample. Each folder has its `candidates` for a design, and its `tables`.

The tables answer for a built loop: its arenas, prices, life and description.
"""

from treeloop._arena.copies import kind_of
from treeloop._arena.mending import check_mending
from treeloop._arena.tables import Tables, code_of
from treeloop._channel.damage import damage_of
from treeloop._kinds.absolute.tables import AbsoluteTables
from treeloop._kinds.relative.tables import RelativeTables
from treeloop._scenario import Scenario


def kind_in(scenario: Scenario) -> type[AbsoluteTables] | type[RelativeTables]:
    return AbsoluteTables if scenario.quantizer.kind == "absolute" else RelativeTables


def describe_loop(scenario: Scenario) -> str:
    """A complete scenario's code and samples in a few words."""
    return kind_in(scenario).describe_loop(scenario)


def build_tables(scenario: Scenario) -> Tables:
    """Turn a scenario from `complete` into integers, or say why it cannot work."""
    code, wanted = code_of(scenario), scenario.code.kind
    is_block = wanted == "block" and code.window == 1  # the best one may be a repetition
    if wanted and (kind := kind_of(code)) != wanted and scenario.code.generator and not is_block:
        raise scenario.error(
            "code.kind",
            f'= "{wanted}", and code.generator is a code of the kind "{kind}". Remove one.',
        )
    check_mending(damage_of(scenario))
    tables = kind_in(scenario).build(scenario, code)
    budget, least = scenario.controller.budget, tables.prices.least_budget
    if budget is not None and budget < least:
        raise scenario.error(
            "controller.budget",
            f"= {budget} is too little to work off a backlog, or to join a running stream. "
            f"Use at least {least}.",
        )
    return tables
