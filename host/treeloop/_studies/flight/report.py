"""A flight as JSON, as sentences and as a picture."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

from treeloop._arrays import Floats
from treeloop._channel.trace import Trace
from treeloop._report.figure import literal, new_figure
from treeloop._sim.loop import FAULTS
from treeloop._studies.flight.latency import better_latency
from treeloop._studies.flight.record import Flight
from treeloop._wording import span

_BEYOND_NOISE = 5  # deviations
_FITTING = 0.5, 1.5


def facts(flight: Flight, surprises: Floats) -> dict[str, Any]:
    """The usual surprise is the rms of the first half of the steps before any fault."""
    sizes, usual = np.abs(surprises), []
    for column in sizes[: flight.cause_step and flight.cause_step // 2].T:
        tested = column[np.isfinite(column)]
        usual.append(np.sqrt(np.mean(tested**2)) if len(tested) else np.nan)
    beyond = np.flatnonzero((sizes > _BEYOND_NOISE).any(axis=1))
    return {
        "steps": len(flight.u),
        "cause": flight.cause,
        "cause_step": flight.cause_step,
        "fault": int(flight.fault[-1]),
        "unlocked_steps": int(np.count_nonzero(~flight.locked)),
        "trace": Trace(flight.arrived.ravel()).report(),
        "better_latency": better_latency(flight),
        "too_late": int(np.count_nonzero(flight.lateness > flight.tables.latency.most)),
        "usual_surprise": usual,
        "largest_surprise": np.fmax.reduce(sizes),
        "first_surprise_step": int(beyond[0]) if len(beyond) else None,
    }


def verdict(flight: Flight, found: dict[str, Any]) -> str:
    scenario = flight.tables.scenario
    steps = span(found["steps"], scenario.system.dt)
    if flight.cause:
        fault = f"in step {flight.cause_step}, {flight.cause}"
        return f"{scenario.name}: {fault}. Saved {steps} around that."
    return f"{scenario.name}: no fault is on record. Saved the last {steps}."


def sentences(flight: Flight, found: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    if found["fault"]:
        rows.append(("lock", f"the lock was last lost because {FAULTS.get(found['fault'])}"))
    rows.append(("link", f"packets: {Trace(flight.arrived.ravel()).describe()}"))
    rows += [("late", text) for text in _lateness(flight, found)]
    signals = flight.tables.scenario.system.signals.y
    for signal, usual, largest in zip(
        signals, found["usual_surprise"], found["largest_surprise"], strict=True
    ):
        text = (
            f"surprises are {usual:.2g} times those of the stated noise; largest {largest:,.0f} σ"
        )
        rows.append(("noise", f"{signal}: {text if np.isfinite(usual) else 'too few samples'}"))
    worst = np.fmax.reduce(found["usual_surprise"])
    if worst == 0:
        rows.append(("", "no sample left its prediction; check that the sensors are connected"))
    elif not _FITTING[0] <= worst <= _FITTING[1] and np.isfinite(worst):
        rows.append(("", f"multiply the stated noise by about {worst:.2g}, or correct the model"))
    if (first := found["first_surprise_step"]) is not None:
        rows.append(("", f"the first beyond {_BEYOND_NOISE} deviations came in step {first}"))
    return rows


def _lateness(flight: Flight, found: dict[str, Any]) -> list[str]:
    lines, heard = [], 1e3 * flight.latencies[np.isfinite(flight.latencies)]
    if flight.tables.latency.most and len(heard):
        lines.append(
            f"about {heard.mean():.3g} ms on average and {heard.max():.3g} at most, if the least "
            f"is the stated {1e3 * (flight.tables.latency.low or 0):.3g}"
        )
    if found["too_late"]:
        lines.append(f"{found['too_late']} packets came later than channel.latency allows for")
    if (better := found["better_latency"]) is not None:
        lines.append(
            f"a least latency of {better:g} s explains the samples clearly better than "
            f"{flight.tables.latency.low or 0:g} s; correct channel.latency"
        )
    return lines


def draw(flight: Flight, surprises: Floats) -> Figure:
    scenario, system = flight.tables.scenario, flight.tables.scenario.system
    figure, panels = new_figure(4, size=(10, 8.5), sharex=True, height_ratios=[3, 2, 2, 1.6])
    samples, inputs, surprise, link = panels
    steps, dots = np.arange(len(flight.u)), {"marker": ".", "markersize": 3, "linestyle": ""}
    for output, signal in enumerate(system.signals.y):
        samples.plot(flight.y[:, output], label=literal(signal.label), **dots)
        surprise.plot(surprises[:, output], **dots)
    for aim, output in zip(flight.setpoint.T, system.law.tracked, strict=True):
        samples.plot(aim, "--", color=f"C{output}", linewidth=1, label="set-point")
    for applied, signal in zip(flight.u.T, system.signals.u, strict=True):
        inputs.step(steps, applied, where="post", linewidth=1, label=literal(signal.label))
    surprise.axhspan(-_BEYOND_NOISE, _BEYOND_NOISE, color="C2", alpha=0.12, label="stated noise")
    surprise.set_yscale("symlog", linthresh=_BEYOND_NOISE)
    low, high = surprise.get_ylim()
    surprise.set_ylim(min(low, -10), max(high, 10))  # or it would have no tick to show
    surprise.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=10))
    lost = (~flight.arrived).sum(axis=1)
    link.fill_between(
        steps[: len(lost)], lost, step="post", color="0.55", linewidth=0, label="packets lost"
    )
    link.step(steps, flight.delay, where="post", color="C4", linewidth=1, label="delay, steps")
    for panel, title in zip(panels, ("samples", "input", "surprise, σ", "link"), strict=True):
        shading = {"color": "C3", "alpha": 0.2, "linewidth": 0, "step": "post"}
        panel.fill_between(
            *(steps, 0, 1, ~(flight.locked & flight.driven)),
            transform=panel.get_xaxis_transform(),
            label="unlocked" if panel is link else None,
            **shading,
        )
        if flight.cause_step is not None:
            label = "fault" if panel is link else None
            panel.axvline(flight.cause_step, color="k", linewidth=1, linestyle=":", label=label)
        panel.set_ylabel(title)
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    link.set(xlim=(0, len(steps)), xlabel=f"step of {system.dt:g} s" if system.dt else "step")
    figure.suptitle(literal(f"{scenario.name}: {flight.cause or 'the last steps'}"))
    figure.align_ylabels()
    return figure
