"""A verdict as JSON and in plain words."""

import math
import textwrap
from dataclasses import asdict
from typing import Any

from treeloop._arena import Tables
from treeloop._arena.work import INSTRUCTIONS_PER_UNIT
from treeloop._channel import latency_of
from treeloop._estimation.cost import ideal_cost, latency_cost
from treeloop._kinds.relative.fit import is_tracking
from treeloop._reliability.lifetime import life_text
from treeloop._report.endurance import endurance_facts, endurance_rows
from treeloop._report.summary import describe_airtime, describe_latency
from treeloop._report.table import text_table
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import bytes_per_step, line_share
from treeloop._sim.endurance import Endurance
from treeloop._studies.check.advice import advise
from treeloop._studies.check.guarantee import (
    is_papers_channel,
    papers_exponent,
    random_coding_exponent,
)
from treeloop._studies.check.verdict import Verdict

_WIDTH = 96
_INSTRUCTIONS_A_SECOND = 100e6  # for `fastest_loop_hz`, which knows of no board
_GAPS = (
    "The needs are the paper's limiting case (Theorem V.3). Over a gap of d steps the squared "
    "error grows by the needed exponent each step, so the chance of such a gap must fall faster. "
    "The available exponent is computed for this code and this link. The error is then bounded in "
    "mean square, provided that the samples after a gap show the whole state."
)


def describe(verdict: Verdict) -> tuple[dict[str, Any], list[str]]:
    """The JSON object of `treeloop check`, and its lines of text."""
    need, tables, found, replay = verdict.need, verdict.tables, verdict.reliability, verdict.replay
    scenario, bound = verdict.scenario, verdict.bound
    advice, caveats = advise(verdict), _caveats(verdict)
    report = {
        "guaranteed": not verdict.failures,
        "failures": verdict.failures,
        "theorem": need.theorem,
        "n": verdict.link.n,
        "bytes_per_step": bytes_per_step(scenario.channel, scenario.code.n),
        "line_share": line_share(scenario.channel, scenario.code.n, scenario.plant.dt),
        "k": verdict.k,
        "sample_bits": verdict.sample_bits,
        "required_bits": need.bits,
        "required_exponent": need.exponent,
        "guaranteed_exponent": verdict.exponent,
        "exponent_bound": bound,
        "measured_exponent": found and found.exponent,
        "measured_exponent_interval": found and found.exponent_interval,
        "deepest_delay": tables and tables.deepest_delay,
        "mean_time_to_loss": found and found.life.steps,
        "mean_time_to_loss_interval": found and (found.life.low, found.life.high),
        "replay": replay and asdict(replay),
        "latency_cost_ratio": _latency_ratio(scenario),
        "advice": advice,
        "caveats": caveats,
    }
    margins = _margins(verdict)
    if verdict.k_is_assumed:
        margins.append(
            f"  No k could be chosen, so these are for the least conceivable, {verdict.k}."
        )
    evidence = _section("Latency", _latency(verdict))
    warnings = []
    if tables is not None and found is not None:
        firmware, firmware_lines = describe_firmware(tables)
        endurance, warnings = Endurance(tables), tables.notices
        report = firmware | endurance_facts(endurance) | report
        airtime = f"With no PC, the observer sends {describe_airtime(scenario)}."
        this_code = tables.describe_life(found)
        this_code += [f"On the trace, {replay.describe()}."] if replay else []
        this_code += [text for _, text in endurance_rows(scenario, endurance)]
        evidence = _section("This code", this_code) + evidence
        evidence += _section("Firmware", [airtime, *firmware_lines])
    theory = [_GAPS] if bound == "this_code" else [_plant_theory(verdict), *_link_theory(verdict)]
    return report, [
        _headline(verdict),
        *_section("What to change", [*advice, *warnings]),
        "",
        *margins,
        *evidence,
        *_section("Outside the theory", caveats),
        *_section("Theory", theory),
    ]


def _section(title: str, sentences: list[str]) -> list[str]:
    lines = ["", title] if sentences else []
    for sentence in sentences:
        lines += textwrap.wrap(
            sentence.strip(),
            _WIDTH,
            initial_indent="  - ",
            subsequent_indent="    ",
            break_long_words=False,
            break_on_hyphens=False,
        )
    return lines


def _headline(verdict: Verdict) -> str:
    name = verdict.scenario.name
    if verdict.failures or verdict.tables is None:
        return f"{name}: NOT guaranteed: {'; '.join(verdict.failures)}."
    text = f"{name}: guaranteed stable in mean square, while {verdict.tables.proviso}."
    found, scenario = verdict.reliability, verdict.scenario
    if found and found.life.high < (target := scenario.design.mean_time_to_loss):
        text += f" That lasts only about {life_text(found.life.steps, target, scenario.system.dt)}."
    return text


def _margins(verdict: Verdict) -> list[str]:
    rows = [
        ("sample bits", verdict.need.bits, verdict.sample_bits),
        ("delay exponent", verdict.need.exponent, verdict.exponent),
    ]
    cells = [(name, f"{need:.2f}", f"{has:.2f}", f"{has - need:+.2f}") for name, need, has in rows]
    table = text_table(("bits a step", "needed", "available", "margin"), cells, text_columns=1)
    return [f"  {line}" for line in table]


def _plant_theory(verdict: Verdict) -> str:
    need, scenario = verdict.need, verdict.scenario
    if need.theorem is None:
        proof = (
            "treeloop's bound on the innovation shows that these bits are enough"
            if verdict.tables is not None
            else "a fixed-gain filter needs some more"
        )
        return (
            "The paper's theorems cover only its two filters, with one output. The needs above "
            "are its limiting case (Theorem V.3). That exponent is enough for a fixed-gain filter "
            f"with any number of outputs. That rate is the least for any scheme; {proof}."
        )
    knows = "uses" if is_tracking(scenario) else "does not use"
    text = (
        f"The needs are those of Theorem {need.theorem} of the paper: the "
        f"{scenario.estimator.kind} filter, with an observer that {knows} the inputs."
    )
    if need.least_bits > int(need.bits) + 1:
        text += f" Its printed rate is too low here; the proof needs {need.least_bits} bits."
    return text


def _latency_ratio(scenario: Scenario) -> float:
    if not latency_of(scenario).most:
        return 1.0
    return latency_cost(scenario) / max(ideal_cost(scenario), 1e-300)


def _latency(verdict: Verdict) -> list[str]:
    latency, scenario = verdict.link.latency, verdict.scenario
    if not latency.most:
        return []
    effect = "It is bounded, so it leaves the exponent as it is."
    if math.isfinite(latency.exponent):
        effect = f"Its tail limits the exponent to {latency.exponent:.2f}."
    return [
        f"It is {describe_latency(scenario)}. {effect}",
        f"With no losses, it would cost {_latency_ratio(scenario):.3f} times the ideal. The life "
        "and the board's bound count it.",
    ]


def _link_theory(verdict: Verdict) -> list[str]:
    link, k, code = verdict.link, verdict.k, verdict.scenario.code
    printed = papers_exponent(link, k, code.density)
    if is_papers_channel(link):
        lines = [
            f"Most random codes with n = {link.n} and k = {k} have at least that exponent when "
            f"{link.erasure * 100:.3g}% of bits are erased independently (Theorem III.2)."
        ]
        sharper = 0 if verdict.enough_exponent else random_coding_exponent(link, k, code.density)
        if sharper > verdict.need.exponent:
            lines.append(
                f"That theorem is cautious: the sharper random-coding bound gives {sharper:.2f}, "
                "which is enough for this plant."
            )
    else:
        carried = (
            "It does not carry over to bursts."
            if link.mean_burst is not None
            else f"To {link.packet_bits}-bit packets lost independently it carries over only with "
            f"zeta = erasure^(1/{link.packet_bits}), which gives {printed:.2f}."
        )
        lines = [
            f"Theorem III.2 is for bits erased independently. {carried} The exponent above is "
            f"the random-coding bound, which most random codes with n = {link.n} and k = {k} reach "
            "on this link."
        ]
    if verdict.need.exponent / 2 < verdict.exponent <= verdict.need.exponent:
        lines.append("The mean of |x| needs half the exponent, and the link has that.")
    return lines


def _caveats(verdict: Verdict) -> list[str]:
    scenario = verdict.scenario
    caveats = {
        "controller.limit: with limited inputs, a long enough delay takes an unstable plant "
        "beyond recovery.": scenario.controller.limit is not None,
        "plant.limit: a bounded mean square does not keep every state under a limit.": (
            scenario.plant.limit is not None
        ),
        "controller.budget: the exponents are for exact decoding, and a budget adds delay.": (
            scenario.controller.budget is not None
        ),
        "controller.track: a set-point takes its share of the samples' range and of any limit.": (
            scenario.controller.track is not None
        ),
        "channel.file: the trace is a sample of the link, which can have longer outages than it "
        "shows.": scenario.channel.kind == "trace",
        "[[event]]: events are not counted; `treeloop run` plays them.": bool(scenario.events),
    }
    return [caveat for caveat, applies in caveats.items() if applies]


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
        f"Under a PC and in viper, the controller's worst step takes at most {work:,} units of "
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
