"""A design as a commented scenario, a table, JSON and a picture."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from treeloop._design.candidate import Candidate, Design
from treeloop._report.table import text_table
from treeloop._scenario import scenario_to_toml

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_SHOWN_PERCENT = 0.01
_COMMENTS = {
    "code.k": "Message bits a step: the samples' bits, and the rest for relock.",
    "code.window": "The lock is lost when a message is still undecoded after this many steps.",
    "code.relock": "Whether the lock is regained after outages, resets and kicks.",
    "code.generator": "Character i*k + c of string j: bit c of the message sent i steps ago "
    "enters coded bit j.",
    "quantizer.bits": "For each output.",
    "quantizer.step": "Bin widths in the outputs' units. No noise within the bounds can wrap them.",
    "estimator.gain": "L in x += L (y - C x), for the sampled plant.",
    "controller.K": "u = -K x. Remove it to get the LQR gain for Q and R.",
    "numbers.resolution": "An innovation spans about 2^resolution counts. More rounds less, and "
    "overflows sooner.",
}


def commented_scenario(design: Design, ideal: float, folder: Path) -> str:
    chosen = design.chosen
    header = (
        f"Designed by treeloop from {Path(design.scenario.name).name}.\n"
        f"Expected cost {chosen.cost:.4g} a step, {chosen.cost / ideal:.3f} times that on an ideal "
        f"link. Mean time to loss of lock {_steps(chosen.time_to_loss)}.\n"
        "After a change to the plant or the link, design again from the original."
    )
    return scenario_to_toml(design.scenario, folder=folder, header=header, comments=_COMMENTS)


def best_for_each_k(design: Design) -> list[Candidate]:
    """The trade-off in brief: the chosen candidate, and the cheapest for each other k."""
    cheapest = {each.k: each for each in sorted(design.candidates, key=lambda each: -each.cost)}
    return sorted((cheapest | {design.chosen.k: design.chosen}).values(), key=lambda each: each.k)


def _steps(count: float) -> str:
    return "unlimited" if count >= 1e300 else f"{count:.1e} steps"


def _relock_steps(candidate: Candidate) -> int | None:
    recovery = candidate.recovery
    return recovery.slowest if recovery and recovery.survives_all else None


def facts(candidate: Candidate, ideal: float) -> dict[str, Any]:
    return {
        "k": candidate.k,
        "bits": list(candidate.keys["quantizer.bits"]),
        "relock_bits": candidate.k - candidate.sample_bits if candidate.recovery else 0,
        "window": candidate.window,
        "cost": candidate.cost,
        "cost_ratio": candidate.cost / ideal,
        "mean_time_to_loss": candidate.time_to_loss,
        "relock_steps": _relock_steps(candidate),
    }


def trade_off_table(design: Design, ideal: float) -> list[str]:
    rows = [
        (
            f"{'* ' * (each is design.chosen)}{each.k}",
            " + ".join(map(str, each.keys["quantizer.bits"])),
            each.window,
            f"{each.cost / ideal:.4g}",
            _steps(each.time_to_loss),
            _relock_steps(each) or ("too slow" if each.recovery else "off"),
        )
        for each in best_for_each_k(design)
    ]
    headings = ("k", "sample bits", "window", "cost / ideal", "time to loss", "steps to re-lock")
    return [f"  {line}" for line in text_table(headings, rows)]


def draw_trade_off(design: Design, ideal: float) -> "Figure":
    from treeloop._report.figure import literal, new_figure

    figure, (costs, times) = new_figure(2, 1, sharex=True, size=(7, 6))
    rows, chosen = best_for_each_k(design), design.chosen
    sizes = [each.k for each in rows]
    excess = [max(100 * (each.cost / ideal - 1), _LEAST_SHOWN_PERCENT) for each in rows]
    costs.semilogy(sizes, excess, "o-", label="best sharing of the bits")
    costs.plot(chosen.k, excess[rows.index(chosen)], "*", markersize=18, label="chosen")
    costs.set_ylabel("cost above the ideal link's, %")
    costs.set_title(literal(Path(design.scenario.name).name))
    times.semilogy(sizes, [min(each.time_to_loss, 1e100) for each in rows], "o-")
    times.axhline(design.scenario.design.mean_time_to_loss, color="C3", ls="--", label="target")
    for each in rows:
        place, text = (each.k, min(each.time_to_loss, 1e100)), str(each.window)
        times.annotate(text, place, xytext=(0, 7), textcoords="offset points", ha="center")
    times.margins(y=0.15)
    times.set(
        xlabel="message bits a step, k (labels give the window)",
        ylabel="mean steps to loss of lock",
        xticks=sizes,
    )
    costs.legend()
    times.legend()
    return figure
