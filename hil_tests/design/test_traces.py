"""No command promises what a replay of the trace refutes."""

import numpy as np
import pytest

from hil_tests.loops import case, summary
from treeloop import load_scenario
from treeloop._channel import link_of
from treeloop._design import complete, design
from treeloop._kinds import build_tables


@pytest.mark.parametrize("kind", [None, "lattice"])
@pytest.mark.exhaustive
def test_a_design_gets_through_clustered_losses_at_the_promised_cost(kind):
    result = design(case("clustered").replace({"quantizer.kind": kind}))
    replay = summary(build_tables(result.scenario), 200_000, seed=7)
    assert result.shortfall is None
    assert replay["lock_losses"] == 0
    assert result.chosen.cost == pytest.approx(replay["lqr_cost"], rel=0.1)


@pytest.mark.exhaustive
def test_a_loop_designed_for_the_fitted_chain_is_found_out(treeloop):
    traced, link = case("clustered"), link_of(case("clustered"))
    chain = {"kind": "gilbert", "erasure": link.erasure, "mean_burst": link.mean_burst}
    fitted = traced.replace({"channel": {**chain, "packet_bits": 8}, "quantizer.kind": "lattice"})
    complete(fitted).replace({"channel": traced.channel}).save("fitted.toml")

    run = treeloop("run fitted.toml --steps 2e5 --json").json
    assert run["lock_losses"] > 100
    headline = treeloop("run fitted.toml --steps 2e5").stdout.splitlines()[0]
    assert f"lost the lock {run['lock_losses']} times" in headline
    assert "stable" not in headline

    life = pytest.approx(run["steps"] / run["lock_losses"], rel=0.2)
    check = treeloop("check fitted.toml --json", status=1).json
    assert check["failures"] == ["it does not get through the trace"]
    assert check["mean_time_to_loss"] == life
    promised = treeloop("design fitted.toml --json")
    assert promised.json["mean_time_to_loss"] == life
    assert "loses the lock" in promised.stderr


def test_a_trace_that_no_loop_gets_through_is_given_its_true_life(tmp_path, treeloop):
    received = np.ones(50_000, dtype=int)
    received[30_000:30_400] = 0
    (tmp_path / "trace.txt").write_text("".join(map(str, received)))
    channel = {"kind": "trace", "file": str(tmp_path / "trace.txt"), "packet_bits": 64}
    load_scenario("roomy").replace({"channel": channel}).save("dark.toml")
    result = treeloop("design dark.toml --json")
    assert 30_000 < result.json["mean_time_to_loss"] < 30_400
    assert (result.json["cost"], result.json["meets_target"]) == (None, False)
    assert "loses the plant" in result.stderr
