"""A run in a few readable lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from treeloop._arena.safe_input import far_from_trim
from treeloop._channel import latency_of, link_of, trace_of
from treeloop._channel.damage import damage_of
from treeloop._estimation.cost import ideal_cost, latency_cost
from treeloop._kinds import describe_loop, kind_in
from treeloop._report.table import labelled
from treeloop._scenario import Scenario
from treeloop._scenario.airtime import bytes_per_step, line_share, packet_count
from treeloop._wording import about, ratio_text, span


def verdict(summary: Mapping[str, Any]) -> str:
    steps, losses = span(summary["steps"]), summary["lock_losses"]
    if not summary["stable"]:
        return f"LOST, in a run of {steps}"
    if losses:
        return f"lost the lock {_times(losses)} in {steps}, and came back"
    return f"stable for {steps}"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def figure_text(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def describe_run(
    scenario: Scenario, summary: Mapping[str, Any], fault: str | None, passed_limit: bool
) -> list[str]:
    delayed = sum(summary["delay_histogram"][1:]) / max(summary["steps"], 1)
    losses, unlocked = summary["lock_losses"], summary["unlocked_steps"]
    lock = f"lost {_times(losses)}" if losses else "never lost"
    mean, largest = (figure_text(summary[f"{key}_abs_state"]) for key in ("mean", "max"))
    longest = span(summary["max_delay"], scenario.system.dt)
    rows = [] if summary["stable"] else [("next", _advice(scenario, losses))]
    rows += [
        ("loop", describe_loop(scenario)),
        *link_rows(scenario),
        ("|x|", f"mean {mean}, max {largest}, from the trim and in the states' units"),
        *_control_rows(scenario, summary),
        (
            "delay",
            f"a sample was overdue in {100 * delayed:.3g}% of steps, by at most {longest}",
        ),
        ("lock", lock + (f"; not held in {span(unlocked)}, with the start" if unlocked else "")),
    ]
    if losses and fault:
        rows.append(("", f"{'the last time ' if losses > 1 else ''}because {fault}"))
    if passed_limit:
        limit = "plant.limit" if scenario.plant.limit else "the range of the boards' numbers"
        rows.append(("end", f"a state outgrew {limit}"))
    title = f"{scenario.name}: {verdict(summary)} ({summary['target']}, seed {summary['seed']})"
    return [title, *labelled(rows)]


def _control_rows(scenario: Scenario, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    system, steps = scenario.system, max(summary["steps"], 1)
    cost, settled, ideal = (
        figure_text(summary[f"{key}_cost"]) for key in ("lqr", "settled", "ideal")
    )
    text = f"{cost} a step (x'Qx + u'Ru); once settled, {settled}"
    if summary["settled_cost"] and summary["ideal_cost"]:
        text += (
            f", which is {ratio_text(summary['settled_cost'] / summary['ideal_cost'])} times the"
        )
        rows = [("cost", f"{text} {ideal} on an ideal link")]
    else:
        rows = [("cost", f"{text}, on an ideal link {ideal}")]
    for index, output in enumerate(system.law.tracked):
        signal, later = system.signals.y[output], summary["settled_tracking_error"]
        error = signal.amount(summary["tracking_error"][index])
        text = f"{signal} is {error} off its set-point (rms)"
        rows.append(("error", text + (f"; settled {signal.amount(later[index])}" if later else "")))
    if system.input_limit is not None:
        share = 100 * summary["limited_steps"] / steps
        rows.append(("input", f"at its limit in {share:.3g}% of steps"))
    if "surprises" in summary:
        if summary["surprises"]["steps_beyond_bounds"]:
            rows.insert(1, ("", "that includes what the plant's departure from its model costs"))
        rows += surprise_rows(scenario, summary["surprises"])
    if summary.get("rough_steps"):
        rough = span(summary["rough_steps"])
        rows.append(
            ("plant", f"not smooth, so {rough} were integrated with no control of the error")
        )
    return rows


def surprise_rows(scenario: Scenario, surprises: Mapping[str, Any]) -> list[tuple[str, str]]:
    if not surprises["steps_beyond_bounds"]:
        return [("model", "the plant kept within the stated noise")]
    count, first = span(surprises["steps_beyond_bounds"]), surprises["first_step"]
    rows = [("model", f"the stated noise was exceeded in {count}, first in step {first:,}")]
    noises = {
        "process_noise": scenario.system.process,
        "measurement_noise": scenario.system.measurement,
    }
    for key, noise in noises.items():
        if (surprises[key] > 1.001 * noise.bound).any():
            bounds = np.maximum([1.05 * each for each in surprises[key]], noise.bound)
            rows.append(
                ("", f"{key} = [{', '.join(f'{b:.2g}' for b in bounds)}] would have covered it")
            )
    return rows


def link_rows(scenario: Scenario) -> list[tuple[str, str]]:
    late = [("late", describe_latency(scenario))] if scenario.channel.latency else []
    return _loss_rows(scenario) + late


def describe_latency(scenario: Scenario) -> str:
    latency, delay = latency_of(scenario), scenario.controller.delay
    first, last = latency.least + delay, latency.latest + delay
    steps = f"{first} to {last} steps" if last > first else span(first)
    text = f"at least {1e3 * (latency.low or 0):g} ms, so a sample shapes the input {steps} later"
    if last > first:
        text += f", typically {delay + sum(latency.behind[1:]):.1f}"
    return text


def describe_cost_of_latency(scenario: Scenario, cost: float) -> str:
    """`cost` is the loop's own."""
    ideal, late = ideal_cost(scenario), min(latency_cost(scenario), cost)
    return (
        f"Latency alone adds {late / ideal - 1:.1%} to the ideal cost, which only a faster link "
        f"mends. Losses and the samples' bins add {(cost - late) / ideal:.1%}."
    )


def _loss_rows(scenario: Scenario) -> list[tuple[str, str]]:
    link = link_of(scenario)
    units = "bits" if link.packet_bits == 1 else f"{link.packet_bits}-bit packets"
    if scenario.channel.kind != "trace":
        burst = link.mean_burst and scenario.channel.mean_burst
        manner = f"in bursts of {burst:g}" if burst else "independently"
        rows = [("link", f"{100 * link.erasure:.4g}% of {units} lost {manner}")]
        return rows + [("damage", describe_damage(scenario))] * scenario.channel.states_damage
    trace = trace_of(scenario)
    rows = [("link", f"trace of {units}: {trace.describe()}")]
    return rows + ([("", f"read from {'; '.join(trace.notes)}")] if trace.notes else [])


def describe_damage(scenario: Scenario) -> str:
    damage = damage_of(scenario)
    text = f"{100 * (1 - damage.sound):.3g}% of the packets that come are damaged"
    if damage.mends:
        kinds = [f"up to {damage.bits} wrong bit{'s' * (damage.bits > 1)}"] * bool(damage.bits)
        kinds += ["one wrong or missing byte"] * damage.mends_bytes
        text += f". Mending {' or '.join(kinds)} leaves {100 * (1 - damage.usable):.2g}%"
    else:
        text += ", and are dropped"
    if damage.wrong:
        text += (
            f". At most about 1 packet in {about(1 / damage.wrong)} is used with a wrong payload"
        )
    return f"{text}."


def describe_airtime(scenario: Scenario) -> str:
    """Of a standalone loop."""
    channel, n, dt = scenario.channel, scenario.code.n, scenario.plant.dt
    packets, share = packet_count(channel, n), line_share(channel, n, dt)
    text = (
        f"{bytes_per_step(channel, n)} bytes a step in {packets} {'keyed ' * channel.keyed}packet"
    )
    text += f"{'s' * (packets > 1)}, to carry {n} bits"
    return text + (f"; {share:.0%} of the period at {channel.baud:,} baud" if share else "")


def _advice(scenario: Scenario, lock_losses: int) -> str:
    if lock_losses and not (scenario.code.relock or kind_in(scenario).waits_out_gaps):
        return "a lost lock stays lost unless code.relock = true; see also `treeloop check`"
    if far_from_trim(scenario):
        return (
            "controller.safe is far from the trim; `treeloop design` says what outage that allows"
        )
    return "--plot shows what happened, and `treeloop check` whether the link can hold this plant"
