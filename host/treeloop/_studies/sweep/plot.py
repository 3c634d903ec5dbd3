"""The picture of a sweep: the first key along x, and a line for each setting of the others."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from treeloop._report.figure import literal, new_figure
from treeloop._studies.sweep.grid import Point, label
from treeloop._studies.sweep.results import Results

_MOST_LINES_NAMED = 20
_DECADES_FOR_LOG = 1.5


def _statistics(results: Results, point: Point) -> list[float]:
    """The 10th, 50th and 90th percentile of cost, the share of runs lost, and the worst delay."""
    runs = results.measures(point)
    if not runs:
        return [np.nan] * 5
    costs = [run["lqr_cost"] for run in runs if run["stable"]]
    spread = np.percentile(costs or [np.nan], [10, 50, 90])
    return [*spread, 100 * (1 - len(costs) / len(runs)), max(run["max_delay"] for run in runs)]


def _spans_decades(values: list[float]) -> bool:
    finite = [value for value in values if np.isfinite(value)]
    return bool(finite) and 0 < min(finite) < max(finite) / 10**_DECADES_FOR_LOG


def draw_sweep(results: Results, name: str, seeds: int, steps: int) -> Figure:
    figure, panels = new_figure(3, size=(9, 8), sharex=True, height_ratios=[2, 1, 1])
    cost, lost, delay = panels
    first = results.axes[0].values if results.axes else ("the scenario",)
    numeric = all(type(value) in (int, float) for value in first)
    x = np.array(first, dtype=float) if numeric else np.arange(len(first))
    order = np.argsort(x)
    lines = len(results.points) // len(first)
    medians: list[float] = []
    for line in range(lines):
        points = results.points[line::lines]
        table = np.array([_statistics(results, point) for point in points])
        low, median, high, share, worst = table[order].T
        medians += median.tolist()
        others = zip(results.axes[1:], points[0].values[1:], strict=True)
        text = literal(", ".join(f"{axis.key} = {label(value)}" for axis, value in others))
        style = {
            "color": f"C{line}",
            "marker": "osD^v"[line // 10 % 5],
            "markersize": 4,
            "linestyle": "-" if numeric else "none",
        }
        cost.errorbar(x[order], median, [median - low, high - median], label=text, **style)
        lost.plot(x[order], share, **style)
        delay.plot(x[order], worst, **style)
    if _spans_decades(medians):
        cost.set_yscale("log")
    if not numeric:
        delay.set_xticks(x, [literal(label(value)[:30]) for value in first])
        delay.set_xlim(-0.5, len(x) - 0.5)
    elif _spans_decades(list(x)) and np.median(x) < x.max() / 4:
        delay.set_xscale("log")
    elif all(isinstance(value, int) for value in first):
        delay.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < lines <= _MOST_LINES_NAMED:
        figure.legend(loc="outside lower center", ncols=min(lines, 2), frameon=False)
    cost.set_ylabel("cost of the runs not lost\n(median, 10th to 90th percentile)")
    lost.set(ylabel="runs lost, %", ylim=(-5, 105))
    delay.set(ylabel="worst delay, steps", xlabel=results.axes[0].key if results.axes else "")
    delay.set_ylim(bottom=0)
    delay.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure.suptitle(literal(f"{Path(name).name}: {seeds:,} runs of {steps:,} steps at each point"))
    figure.align_ylabels()
    return figure
