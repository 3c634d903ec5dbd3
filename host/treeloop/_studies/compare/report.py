"""A comparison as JSON and as text."""

import math
import textwrap
from typing import Any

from treeloop._kinds import describe_loop
from treeloop._reliability.lifetime import FAR_BEYOND
from treeloop._report.table import text_table
from treeloop._studies.compare.entry import Entry
from treeloop._studies.compare.verdict import Comparison, best_of
from treeloop._wording import about, ratio_text

TITLES = {
    "uncoded": "uncoded sample",
    "repetition": "repetition",
    "history": "last few samples",
    "block": "block code",
    "anytime": "treeloop, this scenario",
    "designed": "treeloop, designed",
    "dropping": "treeloop, check and drop",
}


_CLEARLY_CHEAPER = 1.02


def as_json(comparison: Comparison) -> dict[str, Any]:
    best = comparison.recommended
    is_named = any(rival.scheme == best.code for rival in comparison.rivals)
    return {
        "steps": comparison.steps,
        "seed": comparison.seed,
        "ideal_cost": comparison.ideal_cost,
        "floor_cost_ratio": comparison.floor,
        "latency_cost_ratio": comparison.latency_alone,
        "target": comparison.target,
        "best": best.code if is_named else "anytime",
        "recommended": best.scheme,
        "schemes": {
            entry.scheme: {
                "cost_ratio": entry.cost,
                "mean_time_to_failure": entry.lifetime.steps,
                "interval": [entry.lifetime.low, entry.lifetime.high],
                "method": entry.lifetime.method,
                "reaches_target": entry.lasts(comparison.target),
                "code": entry.code,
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
    headings = ("scheme", "cost/ideal", "steps to failure", "range", "method", "setting")
    rows = (_row(entry, comparison.target) for entry in comparison.entries)
    table = text_table(headings, rows, text_columns=len(headings))
    head = (
        f"Each scheme has {comparison.scenario.code.n} bits a step, and {comparison.steps:,} steps "
        f"of the same noise and losses. An ideal link costs {comparison.ideal_cost:.4g} a step."
    )
    ranges = (
        "The range is a 95 % confidence interval if the method is counted or sampled, and "
        "otherwise a rough error of the estimate."
    )
    failure = (
        "The rivals are floating-point models. One fails when it uses a sample that is off by its "
        "whole range, the firmware when it loses its lock, and either when the plant escapes a "
        "limit."
    )
    verdict = f"{comparison.scenario.name}: {advice(comparison)} {against_rivals(comparison)}"
    before = [verdict.strip(), *comparison.notices, head]
    after = [_floor(comparison), f"{failure} {ranges}"]
    paragraphs = [[textwrap.fill(note, 100) for note in notes] for notes in (before, after)]
    return "\n\n".join([*paragraphs[0], "\n".join(table), *paragraphs[1]])


def advice(comparison: Comparison) -> str:
    best, target = comparison.recommended, about(comparison.target)
    assert best.scenario
    whose = "the designed loop" if best.scheme == "designed" else "this scenario's loop"
    use = f"Use {whose}: {describe_loop(best.scenario)}."
    if best.lasts(comparison.target):
        return f"{use} It reaches {target} steps between failures at {_cost(best)} times the ideal."
    return (
        f"{use} It lasts about {about(best.lifetime.steps)} steps, short of {target}. Get more "
        "bits, shorter outages or wider limits."
    )


def against_rivals(comparison: Comparison) -> str:
    if not comparison.rivals:
        return ""
    ours, target = comparison.recommended, comparison.target
    rival = best_of(comparison.rivals, target, tie=1)
    name, cost = f"The best rival, {TITLES[rival.scheme]},", f"costs {_cost(rival)}"
    if not rival.lasts(target):
        return f"{name} {cost} and lasts about {about(rival.lifetime.steps)}.{_cheap(comparison)}"
    if not ours.lasts(target):
        return f"{name} reaches that in its model, and {cost}."
    if ours.cost > _CLEARLY_CHEAPER * rival.cost:
        return f"{name} {cost}, which is {1 - rival.cost / ours.cost:.0%} less, in its model."
    return f"{name} {cost}."


def _cheap(comparison: Comparison) -> str:
    """Rivals that fall short buy life with cost, so the table hides their cheaper tunings."""
    our_cost, rivals = comparison.recommended.cost, comparison.rivals
    cheap = [(life, e.scheme) for e in rivals for cost, life in e.tried if cost <= our_cost]
    if not cheap or math.isinf(our_cost):
        return ""
    life, scheme = max(cheap)
    return (
        f" At treeloop's cost or less, the longest-lived rival tuning tried ({TITLES[scheme]}) "
        f"lasts roughly {about(life)}."
    )


def _floor(comparison: Comparison) -> str:
    premise = "if any packet that arrived brought all samples so far, exactly"
    if math.isinf(comparison.floor):
        return f"There is no floor: the plant would escape its limits even {premise}."
    floor = f"The floor is {comparison.floor:.3f} times the ideal: the cost {premise}."
    if comparison.scenario.channel.latency:
        floor += (
            f" Latency alone, with no losses, costs {comparison.latency_alone:.3f} times the ideal."
        )
    return floor


def _cost(entry: Entry) -> str:
    return ratio_text(entry.cost) if math.isfinite(entry.cost) else "-"


def _row(entry: Entry, target: float) -> tuple[str, str, str, str, str, str]:
    life = entry.lifetime
    estimate, interval = about(life.steps), f"{about(life.low)} to {about(life.high)}"
    method = "sampled" if life.method == "none found" else life.method
    if life.method == "none found":
        estimate, interval = "no failure found", "-"
    elif life.method == "bounded":
        estimate, interval = f"over {about(life.low)}", "-"
    elif life.steps > FAR_BEYOND * target:
        estimate, interval = f"beyond {about(target)}", "-"
    tuning = f"{'+'.join(map(str, entry.bits))} bits, {entry.quantizer}"
    if entry.scenario:
        tuning += f", {entry.code}"
    if entry.depth > 1:
        tuning += f", {'window' if entry.code == 'tree' else 'last'} {entry.depth}"
    return TITLES[entry.scheme], _cost(entry), estimate, interval, method, tuning
