"""Cycles on the emulated Pico: all that the processor does outside its waits, drivers included."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Lines, Options, check, figure, simulate, tables_of
from benchmarks.pico.chip import HERTZ, require_pico
from benchmarks.pico.rig import (
    EXAMPLES,
    FAST_CART,
    SETTLING_STEPS,
    install_example,
    lateness,
    powered,
)
from benchmarks.pico.usb import plugged_pico
from treeloop._boards.flash import flash
from treeloop._boards.handshake import ROLE_BITS
from treeloop._boards.targets import open_boards
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._scenario import load_scenario

_SECONDS = 5  # the cart falls in under one
_DRIFT = 0.001


class _Run(NamedTuple):
    rate: int
    baud: int | None  # None for the example as it stands
    kernels: str
    most_off: int | None = None  # the targets
    most_share: int | None = None
    least_bound: int | None = None


_RUNS = (
    _Run(100, None, "viper"),
    _Run(1000, 230_400, "viper", most_off=100),
    _Run(1500, 921_600, "viper", least_bound=1500),
    _Run(1000, 230_400, "compiled", most_share=20),
    _Run(4000, 3_000_000, "compiled"),
)


def standalone_cart(options: Options) -> Lines:
    """The Pico example on two emulated chips, with losses and outages, at rising rates."""
    require_pico()
    for run in _RUNS:
        changes: dict[str, object] = {"plant.dt": 1 / run.rate, "board.kernels": run.kernels}
        changes |= {**FAST_CART, "channel.baud": run.baud} if run.baud else {}
        tables = build_tables(complete(load_scenario(EXAMPLES / "cart.toml").replace(changes)))
        with tempfile.TemporaryDirectory() as name:
            folders = {role: Path(name, role) for role in ROLE_BITS}
            for role, folder in folders.items():
                install_example(tables, role, folder)
            with powered(tables.scenario, folders, drift=_DRIFT) as rig:
                periods = list(rig.run(SETTLING_STEPS + options.steps(_SECONDS * run.rate)))
                # `lateness` alone would not show an input that is a whole period late.
                check(rig.response_time() < 1.5e6 / run.rate, "the motor answers an older sample")
        check(all(period.locked for period in periods), "the controller lost the lock")
        off = lateness(periods, 1e6 / run.rate)
        missed = int(np.count_nonzero(np.abs(off) > 0.5e6 / run.rate))
        yield figure(f"{run.rate:,} Hz, {run.kernels}: steps missed", missed, "", at_most=0)
        yield figure("  motor early by at most", max(-off.min(), 0), "us", at_most=run.most_off)
        yield figure("  motor late by at most", max(off.max(), 0), "us", at_most=run.most_off)
        for role, most in zip(ROLE_BITS, (None, run.most_share), strict=True):
            share = 100 * run.rate * np.mean([sum(each.work[role]) for each in periods]) / HERTZ
            yield figure(f"  {role}, share of the processor", float(share), "%", at_most=most)
        bound = tables.demand.max_rate
        yield figure("  rate that the stated bound allows", bound, "Hz", at_least=run.least_bound)


def serial_pendulum(options: Options) -> Lines:
    """Cycles of `pendulum` over USB, with both roles on one emulated Pico."""
    require_pico()
    tables, steps = tables_of("pendulum"), options.steps(1000)
    for kernels, target in (("viper", None), ("compiled", 70_000)):
        with tempfile.TemporaryDirectory() as folder, plugged_pico(Path(folder)) as board:
            report = flash(tables, list(ROLE_BITS), board.port, print, kernels=kernels)
            check(report["kernels"] == kernels, f"the board runs {report['kernels']}")
            port = board.port
            with open_boards(tables, target="ports", observer=port, controller=port) as nodes:
                before = board.cycles_at_rest()
                summary = simulate(tables, steps, nodes)
                cycles = board.cycles_at_rest() - before
        check(summary == simulate(tables, steps, "python"), "pendulum differs on the Pico")
        yield figure(f"both roles, {kernels}, mean", cycles / steps, "cycles", at_most=target)
