"""A comparison as JSON and as text."""

import math
import textwrap
from typing import Any

from treeloop._report.table import text_table
from treeloop._studies.compare.entry import Entry
from treeloop._studies.compare.verdict import Comparison

TITLES = {
    "uncoded": "uncoded sample",
    "repetition": "repetition",
    "history": "last few samples",
    "block": "block code",
    "anytime": "anytime code",
}


def as_json(comparison: Comparison) -> dict[str, Any]:
    return {
        "steps": comparison.steps,
        "seed": comparison.seed,
        "ideal_cost": comparison.ideal_cost,
        "floor_cost_ratio": comparison.floor,
        "target": comparison.target,
        "best": comparison.best.scheme,
        "schemes": {
            entry.scheme: {
                "cost_ratio": entry.cost,
                "mean_time_to_failure": entry.lifetime.steps,
                "interval": [entry.lifetime.low, entry.lifetime.high],
                "method": entry.lifetime.method,
                "reaches_target": entry.lasts(comparison.target),
                "quantizer": entry.quantizer,
                "bits": entry.bits,
                "step": entry.step,
                "bins_per_octave": entry.bins_per_octave,
                "depth": entry.depth,
            }
            for entry in comparison.entries
        },
        "notices": comparison.notices,
    }


def as_text(comparison: Comparison) -> str:
    headings = ("scheme", "cost/ideal", "steps to failure", "95 % interval", "method", "setting")
    table = text_table(headings, map(_row, comparison.entries), text_columns=len(headings))
    head = (
        f"{comparison.scenario.name}: {comparison.scenario.code.n} bits a step, "
        f"{comparison.steps:,} steps of the same noise and losses; "
        f"a perfect link costs {comparison.ideal_cost:.4g}."
    )
    failure = (
        "A loop fails when its controller loses track of the state (the anytime code loses its "
        "lock; a rival uses a sample that is off by its whole range) or the plant escapes a limit."
    )
    verdict = advice(comparison) + _at_our_cost(comparison)
    notes = [verdict, _floor(comparison), failure, *comparison.notices]
    return "\n\n".join([head, "\n".join(table), *(textwrap.fill(note, 100) for note in notes)])


def advice(comparison: Comparison) -> str:
    best, ours, target = comparison.best, comparison.entries[-1], _steps(comparison.target)
    title = best.scheme if best.scheme == "repetition" else f"the {TITLES[best.scheme]}"
    if not best.lasts(comparison.target):
        return (
            f"No scheme reaches {target} steps between failures; the best, {title}, lasts about "
            f"{_steps(best.lifetime.steps)}. Get more bits, shorter outages or wider limits."
        )
    if best is not ours:
        short = "" if ours.lasts(comparison.target) else ", and falls short of that"
        return (
            f"Use {title}, which is simpler than treeloop. It reaches {target} steps between "
            f"failures at {_cost(best)} times the ideal cost; the anytime code costs "
            f"{_cost(ours)}{short}."
        )
    if sum(entry.lasts(comparison.target) for entry in comparison.entries) == 1:
        return f"Use {title}: no rival reaches {target} steps between failures."
    return f"Use {title}: it is the cheapest that reaches {target} steps between failures."


def _at_our_cost(comparison: Comparison) -> str:
    """Rivals that fall short buy life with cost, so the table hides their cheaper tunings."""
    *rivals, ours = comparison.entries
    cheap = [(life, e.scheme) for e in rivals for cost, life in e.tried if cost <= ours.cost]
    if comparison.best is not ours or not cheap or math.isinf(ours.cost):
        return ""
    life, scheme = max(cheap)
    return (
        f" At its cost or less, the longest-lived rival tuning tried ({TITLES[scheme]}) "
        f"lasts roughly {_steps(life)}."
    )


def _floor(comparison: Comparison) -> str:
    premise = "if any packet that arrived brought all samples so far, exactly"
    if math.isinf(comparison.floor):
        return f"There is no floor: the plant would escape its limits even {premise}."
    return f"The floor is {comparison.floor:.3f} times the ideal: the cost {premise}."


def _steps(steps: float) -> str:
    if steps < 1e4 or math.isinf(steps):
        return f"{steps:.0f}"
    mantissa, power = f"{steps:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(power)}"


def _cost(entry: Entry) -> str:
    return f"{entry.cost:.3f}" if math.isfinite(entry.cost) else "-"


def _row(entry: Entry) -> tuple[str, str, str, str, str, str]:
    life = entry.lifetime
    estimate, interval = _steps(life.steps), f"{_steps(life.low)} to {_steps(life.high)}"
    if math.isinf(life.steps):
        estimate, interval = "-", "-"
    tuning = f"{'+'.join(map(str, entry.bits))} bits, {entry.quantizer}"
    if entry.step:
        tuning += ", step " + " ".join(f"{step:.3g}" for step in entry.step)
    if entry.bins_per_octave:
        tuning += f", {'+'.join(map(str, entry.bins_per_octave))} bins an octave"
    if entry.depth > 1:
        tuning += f", {'window' if entry.scheme == 'anytime' else 'last'} {entry.depth}"
    return TITLES[entry.scheme], _cost(entry), estimate, interval, life.method, tuning
