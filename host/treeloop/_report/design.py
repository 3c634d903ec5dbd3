"""A design as a commented scenario, sentences, a table, JSON and a picture."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from treeloop._arena.copies import code_name
from treeloop._arena.safe_input import far_from_trim
from treeloop._design.trial import Trial
from treeloop._kinds import describe_loop, kind_in
from treeloop._kinds.candidate import Candidate, Design
from treeloop._reliability.lifetime import FAR_BEYOND, life_text
from treeloop._report.endurance import endurance_rows, outage_text
from treeloop._report.summary import describe_airtime, describe_cost_of_latency, link_rows
from treeloop._report.table import labelled, text_table
from treeloop._scenario import scenario_to_toml
from treeloop._scenario.schema import CODE_KINDS
from treeloop._wording import about, ratio_text, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_SHOWN_PERCENT = 0.01
_REFUTING_COST = 1.5  # times the model's, which chance seldom gives a run
_COSTS_SHOWN = 300  # times the chosen excess
_COMMENTS = {
    "controller.mend_bits": "The most wrong bits in a packet that the controller mends.",
    "controller.mend_bytes": "It mends one wrong or missing byte.",
    "code.generator": "Character i*k + c of string j: bit c of the message sent i steps ago "
    "enters coded bit j.",
    "quantizer.bits": "For each output.",
    "controller.K": "u = -K x. Remove it to get the LQR gain for Q and R.",
    "numbers.resolution": "An innovation spans about 2^resolution counts. More rounds less, and "
    "overflows sooner.",
}


def commented_scenario(design: Design, ideal: float, folder: Path) -> str:
    chosen, target = design.chosen, design.scenario.design.mean_time_to_loss
    header = (
        f"Designed by treeloop from {Path(design.scenario.name).name}.\n"
        f"Expected cost {chosen.cost:.4g} a step, {ratio_text(chosen.cost / ideal)} times that on "
        "an ideal link. Mean time to loss of lock "
        f"{life_text(chosen.time_to_loss, target)}.\nAfter a change to the plant or the link, "
        "design again from the original."
    )
    comments = _COMMENTS | kind_in(design.scenario).comments
    return scenario_to_toml(design.scenario, folder=folder, header=header, comments=comments)


def reason(design: Design) -> str:
    """What is wrong with the best of the simpler loops."""
    chosen, target = design.chosen, design.scenario.design.mean_time_to_loss
    simpler = [each for each in design.candidates if each.complexity[0] < chosen.complexity[0]]
    if not simpler:
        return "it is the simplest that fits the scenario, and none is clearly cheaper"
    rival = _best_of(simpler, min(target, chosen.time_to_loss))
    if rival.time_to_loss < min(target, chosen.time_to_loss):
        flaw = f"lasts only {life_text(rival.time_to_loss, target)}"
    elif rival.cost > chosen.cost * 1.001:
        flaw = f"costs {rival.cost / chosen.cost - 1:.1%} more"
    elif rival.survived < chosen.survived:
        flaw = "survives fewer faults"
    else:
        flaw = "has coarser bins or less headroom"
    return f"the best simpler loop, with {code_name(rival.kind, rival.window)}, {flaw}"


def _best_of(candidates: list[Candidate], life: float) -> Candidate:
    return min(candidates, key=lambda each: (-min(each.time_to_loss, life), each.cost))


def in_brief(design: Design) -> list[Candidate]:
    """The chosen candidate and the best of each other kind; or of each k, for a lattice alone."""
    chosen, groups = design.chosen, dict[tuple[int, int], list[Candidate]]()
    by_k = not any(each.is_absolute for each in design.candidates)
    for each in design.candidates:
        groups.setdefault((each.complexity[0], each.k * by_k), []).append(each)
    life = 0 if by_k else design.scenario.design.mean_time_to_loss
    return [
        chosen if chosen in group else _best_of(group, life) for _, group in sorted(groups.items())
    ]


def _relock_steps(candidate: Candidate) -> int | None:
    recovery = candidate.recovery
    return recovery.slowest if recovery and recovery.survived == 3 else None


def _relock_text(candidate: Candidate) -> str:
    if steps := _relock_steps(candidate):
        return span(steps)
    return "too slow" if candidate.recovery else "off"


def facts(candidate: Candidate, ideal: float) -> dict[str, Any]:
    return {
        "code": candidate.kind,
        "absolute": candidate.is_absolute,
        "k": candidate.k,
        "bits": list(candidate.keys["quantizer.bits"]),
        "relock_bits": candidate.relock_bits,
        "window": candidate.window,
        "cost": candidate.cost,
        "cost_ratio": candidate.cost / ideal,
        "mean_time_to_loss": candidate.time_to_loss,
        "relock_steps": _relock_steps(candidate),
        "largest_surprise": candidate.surprise,
    }


def _title(candidate: Candidate) -> str:
    return candidate.kind if candidate.is_absolute else "tree, the paper's"


def trade_off_table(design: Design, ideal: float) -> list[str]:
    rows = [
        (
            f"{_title(each)}{' *' * (each is design.chosen)}",
            each.k,
            " + ".join(map(str, filter(None, each.keys["quantizer.bits"]))),
            each.window,
            ratio_text(each.cost / ideal),
            life_text(each.time_to_loss, design.scenario.design.mean_time_to_loss),
            _relock_text(each),
        )
        for each in in_brief(design)
    ]
    headings = "code", "k", "sample bits", "window", "cost / ideal", "time to failure", "to re-lock"
    return [f"  {line}" for line in text_table(headings, rows, text_columns=1)]


def describe(trial: Trial, ideal: float, written: list[Path], is_kept: bool) -> list[str]:
    """The verdict, what to do next, and the evidence."""
    design, tables, scenario = trial.design, trial.tables, trial.design.scenario
    target, dt = scenario.design.mean_time_to_loss, scenario.system.dt
    has_load = bool(scenario.controller.integral) and trial.run.cost < np.inf
    is_measured = has_load or _refutes_the_cost(trial)
    ratio = ratio_text((trial.run.cost if is_measured else design.chosen.cost) / ideal)
    life = life_text(trial.life.steps, target, dt)
    verdict = f"costs {ratio} times as much as on an ideal link, and lasts {life}."
    if design.shortfall:
        verdict = f"SHORT of its target: it lasts about {life}, at {ratio} times the ideal cost."
    steps = [*filter(None, [design.shortfall]), *notices(trial)]
    steps += [f"Wrote {path}." for path in written]
    steps += ["Add -o OUT.toml to keep this design."] * (not is_kept)
    rows = [
        ("loop", f"Chose {describe_loop(scenario)}: {reason(design)}."),
        *link_rows(scenario),
        ("air", describe_airtime(scenario)),
        ("cost", _cost_text(trial, ideal)),
        ("life", f"The mean time to loss of lock is {trial.life.describe(target, dt)}."),
        *endurance_rows(scenario, trial.endurance),
        *(("range", text) for text in tables.describe_ranges()),
        ("lock", " ".join(tables.describe_recovery())),
        ("board", tables.demand.describe()),
    ]
    return [
        f"{scenario.name}: {verdict}",
        *labelled(("" if index else "next", text) for index, text in enumerate(steps)),
        "",
        *labelled(rows),
        "",
        f"  The best of each code by the model{', with a drifting load' * has_load}; * is chosen:",
        *trade_off_table(design, ideal),
    ]


def _refutes_the_cost(trial: Trial) -> bool:
    return not trial.run.failures and trial.run.cost > _REFUTING_COST * trial.design.chosen.cost


def notices(trial: Trial) -> list[str]:
    scenario = trial.design.scenario
    far = far_from_trim(scenario)
    found = [each for each in trial.tables.notices if each != far]
    if far and (at_trim := trial.outage_at_trim):
        if at_trim.size > (outage := trial.endurance.outage.size):
            text = outage_text(at_trim, scenario.system.dt)
            far += f" The outage that it survives then grows from {outage:,} to {text}."
        found.append(far)
    if _refutes_the_cost(trial):
        found.append(
            f"A run cost {trial.run.cost / trial.design.chosen.cost:.2g} times what the model "
            "expects, so trust the run. The model leaves out input limits and rare long gaps, and "
            "takes bins for noise even where they are wider than the plant's own."
        )
    return found


def _cost_text(trial: Trial, ideal: float) -> str:
    scenario, chosen, run = trial.design.scenario, trial.design.chosen, trial.run
    text = (
        f"{chosen.cost:.4g} a step (x'Qx + u'Ru) is expected, against {ideal:.4g} on an ideal link."
    )
    if chosen.replay:
        text += f" On the trace, {chosen.replay.describe()}."
    elif scenario.controller.integral:
        text += " That counts a load that drifts as fast as the loop can follow."
    if not (chosen.replay or run.failures):
        calm = " with no load, as in `run` and `compare`," * bool(scenario.controller.integral)
        text += f" A run of {about(run.steps)} steps{calm} cost {run.cost:.4g}."
    if trial.tables.latency.most:
        text += f" {describe_cost_of_latency(scenario, chosen.cost)}"
    return text


def draw_trade_off(design: Design, ideal: float) -> "Figure":
    from treeloop._report.figure import literal, new_figure

    target = design.scenario.design.mean_time_to_loss

    def place(each: Candidate) -> tuple[float, float]:
        excess = max(100 * (each.cost / ideal - 1), _LEAST_SHOWN_PERCENT)
        return excess, min(each.time_to_loss, FAR_BEYOND * target)

    figure, panel = new_figure(size=(8, 5.5))
    for rank in range(len(CODE_KINDS) + 1):
        if group := [each for each in design.candidates if each.complexity[0] == rank]:
            points = zip(*map(place, group), strict=True)
            look: dict[str, Any] = {"color": f"C{rank}", "fillstyle": "none"}
            panel.loglog(*points, "vsD^poXh"[rank], label=_title(group[0]), **look)
    panel.plot(*place(design.chosen), "k*", markersize=13, label=f"chosen, k = {design.chosen.k}")
    panel.set_xlim(right=min(panel.get_xlim()[1], _COSTS_SHOWN * place(design.chosen)[0]))
    panel.axhline(target, color="k", ls="--", label="target")
    panel.set(
        title=literal(Path(design.scenario.name).name),
        xlabel="cost above the ideal link's, %",
        ylabel=f"mean steps to loss of lock; the top row is beyond {about(FAR_BEYOND * target)}",
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
