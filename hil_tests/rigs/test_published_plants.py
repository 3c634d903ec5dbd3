"""Plants from the literature, on which a loop that trusts its noise bounds fails."""

import numpy as np
import pytest

from hil_tests.loops import case, designed, run, summary
from treeloop._design import complete
from treeloop._estimation.cost import ideal_cost
from treeloop._kinds import build_tables


def test_the_reaction_wheel_starts_within_its_input_limit():
    tables = build_tables(complete(case("reaction_wheel")))
    assert all(summary(tables, 2000, seed)["stable"] for seed in range(50))


@pytest.mark.exhaustive
def test_a_wide_bound_leaves_the_bins_fine():
    quiet = {"plant.process_noise": [1e-5, 1e-5, 0.05, 0.02], "plant.initial_bound": 0}
    tables = build_tables(complete(case("wide_bound")).replace(quiet))
    assert summary(tables, 100_000)["lqr_cost"] == pytest.approx(28, rel=0.1)


@pytest.mark.parametrize("name", ["quadrotor_four_sensors", "quadrotor_six_sensors"])
@pytest.mark.exhaustive
def test_a_quadrotor_runs_near_the_ideal_and_needs_no_advice(name, treeloop):
    scenario = complete(case(name))
    assert summary(build_tables(scenario), 30_000)["lqr_cost"] < 1.2 * ideal_cost(scenario)
    scenario.save("designed.toml")
    report = treeloop("check designed.toml --json").json
    assert (report["guaranteed"], report["advice"]) == (True, [])


def test_twelve_outputs_fill_256_bits():
    scenario = designed("widest")
    log = run(build_tables(scenario), 3000)
    assert scenario.code.k > 200
    assert log.locked[10:].all()
    assert np.abs(log.x[1000:]).max() < 1
