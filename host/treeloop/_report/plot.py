"""The picture of a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from treeloop._arrays import Floats
from treeloop._report.envelope import Envelope
from treeloop._report.figure import literal, new_figure
from treeloop._report.summary import verdict
from treeloop._scenario import Scenario
from treeloop._scenario.signals import Signal
from treeloop._sim.interface import Chunk

_OPENING_STEPS = 2000  # kept whole, to set beside the plant without control
_RUNAWAY = 1e6  # times the controlled state's size, at which that comparison has made its point
_MOST_EVENTS_NAMED = 12


class RunPlot:
    """Collects chunks in bounded memory, then draws them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        system = scenario.system
        self._signals = system.states + system.inputs
        self._envelope = Envelope(self._signals + 2 * len(system.law.tracked) + 3)
        self._opening: Floats = np.empty((0, self._signals))

    def add(self, chunk: Chunk) -> None:
        tracked = chunk.y[:, self.scenario.system.law.tracked]
        link = [self.scenario.code.n - chunk.received, chunk.delay, 1 - chunk.locked]
        columns = np.concatenate([chunk.x.T, chunk.u.T, tracked.T, chunk.setpoint.T, link])
        self._envelope.add(np.ascontiguousarray(columns))
        if (room := _OPENING_STEPS - len(self._opening)) > 0:
            self._opening = np.vstack([self._opening, columns[: self._signals, :room].T])

    def draw(self, summary: Mapping[str, Any]) -> Figure:
        system = self.scenario.system
        # Only the model can say what the plant would have done without control.
        has_opening = "rough_steps" not in summary and not system.law.tracked
        heights = [3] * (has_opening + len(system.law.tracked)) + [3, 2, 1.6, 1.6]
        figure, panels = new_figure(
            len(heights), size=(10, sum(heights) / 1.12), height_ratios=heights
        )
        figure.suptitle(literal(f"{Path(self.scenario.name).name}: {verdict(summary)}"))
        *first, state, inputs, erasures, delay = panels
        if has_opening:
            self._draw_opening(first[0])
        else:
            self._draw_tracking(first)
        self._draw_signals(state, "state", system.signals.x, 0)
        self._draw_signals(inputs, "input", system.signals.u, system.states)
        self._draw_link(erasures, delay)
        for panel in panels[has_opening:]:
            panel.set_xlim(0, self._envelope.rows)
            panel.tick_params(labelbottom=panel is delay)
            self._shade_unlocked(panel, label="unlocked" if panel is delay else None)
        self._mark_events(panels[int(has_opening)])
        for panel in panels:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
            if entries := len(panel.get_legend_handles_labels()[0]):
                columns = 1 + (entries > 6)
                panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns)
        dt, width = self.scenario.system.dt, self._envelope.width
        period = f" of {dt:g} s" if dt else ""
        bands = f" (bands span each {width:,} steps)" if width > 1 else ""
        delay.set_xlabel(f"step{period}{bands}")
        figure.align_ylabels()
        return figure

    def _draw_opening(self, panel: Axes) -> None:
        """The same start and the same noise with u = 0, which is x less the response to u."""
        system = self.scenario.system
        x, u = np.hsplit(self._opening - np.append(system.trim.x, system.trim.u), [system.states])
        controlled = np.linalg.norm(x, axis=1)
        ceiling = _RUNAWAY * np.fmax.accumulate(controlled)
        response = np.zeros(system.states)
        free: list[float] = []
        with np.errstate(all="ignore"):
            for t in range(len(x)):
                free.append(float(np.linalg.norm(x[t] - response)))
                if not free[-1] <= ceiling[t]:
                    break
                response = system.A @ response + system.B @ u[t]
        shown = controlled[: max(100, 2 * len(free))]
        panel.plot(free, color="C3", label="without control")
        panel.plot(shown, color="C0", linewidth=1, label="with control")
        if np.any(shown > 0):
            panel.set_yscale("log", nonpositive="mask")
        panel.set(xlim=(0, len(shown)), xlabel="first steps", ylabel="size of the state, |x|")

    def _draw_tracking(self, panels: list[Axes]) -> None:
        system, greatest = self.scenario.system, self._envelope.outline()[1]
        for index, (panel, output) in enumerate(zip(panels, system.law.tracked, strict=True)):
            column, signal = self._signals + index, system.signals.y[output]
            self._draw_signals(panel, literal(signal.unit) or "output", [signal], column)
            aims = greatest[column + len(panels)]
            style: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 1}
            panel.stairs(aims, self._envelope.edges, baseline=None, label="set-point", **style)

    def _draw_signals(self, panel: Axes, meaning: str, signals: list[Signal], first: int) -> None:
        least, greatest, _ = self._envelope.outline()
        steps = self._envelope.edges[:-1]
        spans = np.nan_to_num(greatest - least).mean(axis=1) + np.nan_to_num(np.abs(greatest)).mean(
            axis=1
        )
        for number, signal in enumerate(signals):
            column = first + number
            # The narrowest lies on top, so that none hides another.
            depth = 2 + float((spans > spans[column]).mean()) / 2
            style: dict[str, Any] = {"color": f"C{number}", "zorder": depth}
            style["label"] = literal(signal.label)
            read = np.isfinite(greatest[column])
            if self._envelope.width == 1:
                panel.plot(steps[read], greatest[column, read], linewidth=0.8, **style)
            else:
                band = steps[read], least[column, read], greatest[column, read]
                panel.fill_between(*band, linewidth=0.6, **style)
        panel.set_ylabel(meaning)

    def _draw_link(self, erasures: Axes, delay: Axes) -> None:
        _, greatest, mean = (part[-3:] for part in self._envelope.outline())
        edges, n = self._envelope.edges, self.scenario.code.n
        if self._envelope.width == 1:
            erasures.stairs(greatest[0], edges, fill=True, color="0.55", snap=False)
        else:
            erasures.stairs(
                greatest[0], edges, fill=True, color="0.75", snap=False, label="most in a band"
            )
            erasures.stairs(mean[0], edges, fill=True, color="0.35", label="mean of a band")
        erasures.set(ylim=(0, n), ylabel=f"erased bits\nof {n}")
        delay.stairs(greatest[1], edges, fill=True, color="C4", edgecolor="C4", linewidth=0.8)
        delay.set(ylim=(0, max(2, 1.05 * greatest[1].max())), ylabel="decoding\ndelay, steps")
        for panel in (erasures, delay):
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))

    def _shade_unlocked(self, panel: Axes, label: str | None) -> None:
        unlocked = self._envelope.outline()[1][-1] > 0
        turns = np.flatnonzero(np.diff(unlocked, prepend=False, append=False))
        if len(turns):
            ends = self._envelope.edges[turns].reshape(-1, 2)
            panel.broken_barh(
                [(start, stop - start) for start, stop in ends],
                (0, 1),
                transform=panel.get_xaxis_transform(),
                color="C3",
                alpha=0.2,
                zorder=0,
                label=label,
            )

    def _mark_events(self, panel: Axes) -> None:
        events = [event for event in self.scenario.events if event.step < self._envelope.rows]
        events = [event for event in events if event.kind != "setpoint"]  # which has its own line
        if 0 < len(events) <= _MOST_EVENTS_NAMED:
            axis = panel.secondary_xaxis("top")
            names = [f"{event.node or ''} {event.kind}".strip() for event in events]
            axis.set_xticks([event.step for event in events], names, fontsize="small")
