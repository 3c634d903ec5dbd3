"""Cycles on the emulated Pico: all that the processor does outside its waits, drivers included."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Lines, Options, check, figure, simulate, tables_of
from benchmarks.pico.chip import HERTZ, require_pico
from benchmarks.pico.rig import EXAMPLES, flash_example, powered
from benchmarks.pico.usb import plugged_pico
from treeloop._boards import open_boards
from treeloop._boards.flash import flash
from treeloop._boards.handshake import ROLE_BITS


def standalone_cart(options: Options) -> Lines:
    """Cycles of the Pico example on two emulated chips, with losses and outages."""
    require_pico()
    tables = tables_of(str(EXAMPLES / "cart.toml"))
    with tempfile.TemporaryDirectory() as name:
        folders = {role: Path(name, role) for role in ROLE_BITS}
        for role, folder in folders.items():
            flash_example(tables, role, folder)
        with powered(tables.scenario, folders) as rig:
            periods = list(rig.run(options.steps(1000)))
    check(all(period.locked for period in periods), "the controller lost the lock")
    yield figure("largest angle", max(abs(period.angle) for period in periods), "rad")
    for role in ROLE_BITS:
        mean = float(np.mean([sum(period.work[role]) for period in periods]))
        longest = max(spell for period in periods for spell in period.work[role])
        share = mean / (HERTZ * (tables.scenario.system.dt or 0))
        yield figure(f"{role}, mean of a period", mean, "cycles")
        yield figure(f"{role}, share of the processor", 100 * share, "%")
        yield figure(f"{role}, longest spell between two waits", longest, "cycles")


def serial_pendulum(options: Options) -> Lines:
    """Cycles of `pendulum` over USB, with both roles on one emulated Pico."""
    require_pico()
    tables, steps = tables_of("pendulum"), options.steps(1000)
    with tempfile.TemporaryDirectory() as folder, plugged_pico(Path(folder)) as board:
        report = flash(tables, list(ROLE_BITS), board.port, print)
        check(report["arch"] == "armv6m", "viper failed its test")
        port = board.port
        with open_boards(tables, target="ports", observer=port, controller=port) as nodes:
            before = sum(board.work)
            summary = simulate(tables, steps, nodes)
            cycles = sum(board.work) - before
    check(summary == simulate(tables, steps, "python"), "pendulum differs on the Pico")
    yield figure("both roles, mean", cycles / steps, "cycles")
