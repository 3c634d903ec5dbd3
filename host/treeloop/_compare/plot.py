"""A comparison as a picture: lifetime against cost."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from treeloop._compare.lifetime import LIGHTEST_LEVEL
from treeloop._compare.report import TITLES, advice
from treeloop._compare.verdict import Comparison
from treeloop._report.figure import literal, new_figure

STYLES = {
    "uncoded": ("C7", "v"),
    "repetition": ("C2", "s"),
    "history": ("C4", "D"),
    "block": ("C1", "P"),
    "anytime": ("C0", "o"),
}


def draw(comparison: Comparison) -> Figure:
    figure, axes = new_figure(size=(9, 5.6))
    entries = comparison.entries
    dearest = max((e.cost for e in entries if np.isfinite(e.cost)), default=2.0)
    right = max(dearest * 1.02, 1 + 1.25 * (dearest - 1))
    lives = [e.lifetime.high for e in entries if np.isfinite(e.lifetime.high)]
    top = 100 * max(comparison.target, min(max(lives, default=1), 1 / LIGHTEST_LEVEL**2))
    for entry in entries:
        colour, marker = STYLES[entry.scheme]
        if entry.tried:
            axes.plot(*np.transpose(entry.tried), marker, color=colour, alpha=0.25, markersize=4)
        label, life = TITLES[entry.scheme], entry.lifetime
        if not np.isfinite(entry.cost):
            label += " (fails too soon to have a cost)"
        elif life.steps > top:
            label += " (no failure found)" if np.isinf(life.steps) else " (off the scale)"
        cost, steps = min(entry.cost, right), min(life.steps, top)
        if life.steps <= top:
            axes.vlines(cost, life.low, min(life.high, top), color=colour)
        axes.plot(
            cost, steps, marker, color=colour, markersize=10, label=label, clip_on=False, zorder=3
        )
    axes.axhline(comparison.target, color="black", linestyle="--", linewidth=1, label="target")
    axes.set(
        xscale="log" if right > 5 else "linear",
        yscale="log",
        xlim=(min(1.0, *(e.cost for e in entries)) - 0.01 * min(right - 1, 1), right),
        ylim=(1, top),
        xlabel="cost over that on a perfect link (faint: settings tried in tuning)",
        ylabel="mean steps to failure, with 95 % interval",
    )
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    title = textwrap.fill(f"{comparison.scenario.name}. {advice(comparison)}", 105)
    axes.set_title(literal(title), fontsize=10, loc="left", pad=12)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
