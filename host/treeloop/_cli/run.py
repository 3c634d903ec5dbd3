"""`treeloop run`: close the loop, in simulation or against boards."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, check_outputs, emit_json, notify, progress
from treeloop._errors import BoardError, PlantError
from treeloop._files import save_figure

if TYPE_CHECKING:
    from treeloop._api import Loop
    from treeloop._report.live import LiveView
    from treeloop._scenario import Scenario


@click.command()
@options.scenario
@click.option(
    "--target",
    type=click.Choice(["native", "python", "micropython", "qemu"]),
    help="What runs the firmware.  [default: native]",
)
@options.count("--steps", help="Steps to run.  [default: 2000, or to 1000 after the last event]")
@options.seed
@options.file("--log", metavar="F.csv", help="Write every step to a CSV file.")
@options.plot(help="Draw the run (.png, .svg or .pdf).")
@click.option("--live", is_flag=True, help="Show the run in a window as it goes.")
@click.option(
    "--plant",
    metavar="FILE.py:NAME",
    help="Run against this function f(t, x, u) or python-control system, in place of the model.",
)
@click.option("--image", type=Path, metavar="FILE", help="MicroPython image for --target qemu.")
@options.kernels
@click.option("--observer", metavar="PORT", help="Serial port or URL of the observer board.")
@click.option("--controller", metavar="PORT", help="The controller's; it may be the same board.")
@click.option(
    "--realtime", is_flag=True, help="Pace the plant at dt; a late answer counts as late."
)
@options.as_json
def command(
    scenario: str,
    target: str | None,
    steps: int | None,
    seed: int,
    log: Path | None,
    plot: Path | None,
    live: bool,
    plant: str | None,
    as_json: bool,
    **boards: Any,
) -> None:
    """Close the loop, in simulation or against boards.

    SCENARIO is a TOML file or a bundled name such as example1. What it leaves out is designed
    first. The exit status is 1 if the loop is lost.
    """
    target = _choose_target(target, **boards)
    from treeloop._cli.true_plant import load_plant, locate
    from treeloop._scenario import load_scenario

    given, place = load_scenario(scenario), None if plant is None else locate(plant)
    check_outputs(log, plot, scenario, [given.channel.file, boards["image"], place and place[0]])
    true_plant = load_plant(*place) if place else None
    announce_trace(given, reading=False)

    from treeloop._api import available_target, default_steps, open_loop, plant_notices
    from treeloop._design import designed_tables
    from treeloop._report.summary import describe_run

    steps = steps or default_steps(given)
    tables = designed_tables(given)
    target, notices = available_target(target)
    if missed := sum(event.step >= steps for event in given.events):
        notices.append(f"{missed} of the events fall after the last step. Raise --steps.")
    notify([*tables.notices, *notices, *plant_notices(given, true_plant)])
    with ExitStack() as stack:
        window = _open_window(stack, tables.scenario) if live else None
        with open_loop(tables, seed, target, true_plant, **boards) as loop:
            if window and (loop.boards or place):
                loop.simulation.chunk_steps = min(loop.simulation.chunk_steps, window.frame_steps)
            _drive(loop, steps, log, plot, window)
            summary = loop.summary()
            board_lines = loop.boards.describe() if loop.boards else []
        if as_json:
            emit_json(summary)
        else:
            simulation = loop.simulation
            lines = describe_run(tables.scenario, summary, simulation.last_fault(), simulation.lost)
            lines += [f"  {line}" for line in board_lines]
            lines += [f"  wrote  {path}" for path in (log, plot) if path]
            click.echo("\n".join(lines))
        if window and sys.stdin.isatty() and window.is_open:
            notify(["close the window to end."])
            window.wait()
    if not summary["stable"]:
        raise SystemExit(1)


def _choose_target(
    target: str | None,
    image: Path | None,
    observer: str | None,
    controller: str | None,
    realtime: bool,
    kernels: str | None,
) -> str:
    if observer is not None or controller is not None:
        if target:
            raise click.UsageError("--target and the ports each say what runs. Give only one.")
        target = "ports"
    target = target or "native"
    if image and target != "qemu":
        raise click.UsageError("--image is for QEMU. Add --target qemu, or leave it out.")
    if kernels and target != "qemu" and (kernels, target) != ("viper", "micropython"):
        raise click.UsageError(
            "--kernels is for --target qemu. A board runs those that `flash` gave it."
        )
    if realtime and target in ("native", "python"):
        raise click.UsageError(
            "--realtime times boards. Give --observer and --controller, or --target micropython."
        )
    return target


def _open_window(stack: ExitStack, scenario: "Scenario") -> "LiveView | None":
    from treeloop._report.live import live_view

    window = stack.enter_context(live_view(scenario))
    if window is None:
        notify(["--live finds no display, or no toolkit such as Tk, so the run goes on unseen."])
    return window


def _drive(
    loop: "Loop",
    steps: int,
    log_path: Path | None,
    plot_path: Path | None,
    window: "LiveView | None",
) -> None:
    """Run the steps. However the run ends, the log and the plot hold those that were done."""
    from treeloop._report.log import run_log

    scenario, done, plot = loop.simulation.tables.scenario, 0, None
    if plot_path:
        from treeloop._report.plot import RunPlot

        plot = RunPlot(scenario)
    try:
        with ExitStack() as stack:
            sinks = [stack.enter_context(run_log(log_path, scenario.system))] if log_path else []
            sinks += [picture.add for picture in (plot, window) if picture]
            bar = stack.enter_context(progress(steps, "run"))
            for chunk in loop.simulation.run(steps):
                with _holding_back_interrupt():
                    for add in sinks:
                        add(chunk)
                    done += len(chunk.delay)
                bar.update(len(chunk.delay))
    except (BoardError, PlantError, KeyboardInterrupt):
        kept = f" They are in {log_path}." if log_path else ""
        click.echo(f"Stopped after {done:,} steps.{kept}", err=True)
        raise
    finally:
        if plot and plot_path and done:
            save_figure(plot.draw(loop.simulation.summary()), plot_path)


@contextmanager
def _holding_back_interrupt() -> Iterator[None]:
    """Let Ctrl-C wait for the end of the block, so that it cannot cut a row in two."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    before = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)
