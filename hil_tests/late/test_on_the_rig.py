"""The standalone loops hold a nonlinear pendulum over late links, with clocks that drift."""

import numpy as np
import pytest

from benchmarks.pico.cart import PICO
from benchmarks.pico.rig import install_example, powered
from hil_tests.late.links import FLOAT_FILTER, Furuta, arrivals, tables_on
from hil_tests.pico.image import needs_pico
from hil_tests.standalone.rig import Cable, run_rig
from hil_tests.standalone.test_two_boards import installer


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
@pytest.mark.ci_cases("jitter", "late")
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


@needs_pico
def test_on_two_emulated_picos_the_cost_is_the_float_filters(tmp_path, record_property):
    tables = tables_on("jitter", ("board.kind", "pico"), ("channel.baud", 460_800))
    folders = {role: tmp_path / role for role in ("observer", "controller")}
    for role, folder in folders.items():
        install_example(tables, role, folder)
    latencies = arrivals(tables.scenario, np.random.default_rng(2))
    with powered(tables.scenario, folders, plant=Furuta) as rig:
        rig.cart.costs.clear()
        for latency, _ in zip(latencies, range(10_000), strict=False):
            rig.loss, rig.delay = latency is None, latency or 0
            assert rig.step().locked
    record_property("found", f"jitter on two Picos: cost {rig.cart.cost:.4f}")
    assert rig.cart.cost == pytest.approx(FLOAT_FILTER["jitter"], rel=0.1)
