"""The standalone loops hold a nonlinear pendulum over late links, with clocks that drift."""

import math
from itertools import islice

import numpy as np
import pytest

from benchmarks.pico.cart import PICO
from benchmarks.pico.rig import install_example, powered
from hil_tests.late.links import FLOAT_FILTER, Furuta, arrivals, tables_on
from hil_tests.pico.image import needs_pico
from hil_tests.standalone.rig import Cable, run_rig
from hil_tests.standalone.test_two_boards import installer
from treeloop import connect


def late_cable(scenario):
    class LateCable(Cable):
        latencies = arrivals(scenario, np.random.default_rng(2))

        def schedule(self, packets, rng):
            fates = zip(packets, self.latencies, strict=False)
            return [(latency, packet) for packet, latency in fates if latency is not None]

    return LateCable


@pytest.mark.parametrize(
    ("link", "drift", "keyed"),
    [("late", 0.005, False), ("jitter", -0.005, True), ("long_tail", 0.005, False)],
)
@pytest.mark.ci_cases("jitter")
@pytest.mark.exhaustive
def test_in_virtual_time_the_cost_is_the_float_filters(
    link, drift, keyed, tmp_path, request, record_property
):
    tables = tables_on(link, ("channel.keyed", keyed), ("channel.baud", 460_800))
    steps = 100_000 if request.config.getoption("full") else 8000
    install, cable = installer(tmp_path, tables, "pico_uart"), late_cable(tables.scenario)
    outcome = run_rig(tables.scenario, install, cable, PICO, steps, drift, Furuta)
    record_property(
        "found", f"{link}: cost {outcome.plant.cost:.4f} in {steps:,} steps {outcome.report}"
    )
    assert len(outcome.states) == steps
    assert outcome.lamp[50:].all()
    assert outcome.report["joins"] == 1
    assert outcome.plant.cost == pytest.approx(FLOAT_FILTER[link], rel=0.1)


def simulated_cost(scenario, kicks, latencies):
    system, x, costs, rng = scenario.system, np.zeros(4), [], np.random.default_rng(0)
    with connect(scenario) as loop:
        for kick, latency in zip(kicks, latencies, strict=True):
            y = system.C @ x + system.measurement.bound * rng.uniform(-1, 1, 2)
            late = math.ceil(latency / 1e6 / system.dt) - 1 if latency else 0
            u = loop.step(y, arrived=[latency is not None], late=[late]).u
            x = system.A @ x + system.B @ u + kick
            costs.append(x**2 @ [5, 1, 1, 1] + u @ u)
    return np.mean(costs[200:])


@needs_pico
def test_on_two_emulated_picos_the_cost_is_the_simulators(tmp_path, record_property):
    """Both meet the same noise and latencies, since a run this short varies by 9 %."""
    tables = tables_on("jitter", ("board.kind", "pico"), ("channel.baud", 460_800))
    folders = {role: tmp_path / role for role in ("observer", "controller")}
    for role, folder in folders.items():
        install_example(tables, role, folder)
    latencies = list(islice(arrivals(tables.scenario, np.random.default_rng(2)), 10_000))
    with powered(tables.scenario, folders, plant=Furuta) as rig:
        rig.cart.costs.clear()
        for latency in latencies:
            rig.loss, rig.delay = latency is None, latency or 0
            assert rig.step().locked
    simulated = simulated_cost(tables.scenario, rig.cart.kicks[-len(latencies) :], latencies)
    record_property("found", f"jitter on two Picos: cost {rig.cart.cost:.4f} for {simulated:.4f}")
    assert rig.cart.cost == pytest.approx(simulated, rel=0.1)
