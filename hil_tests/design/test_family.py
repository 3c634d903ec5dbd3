"""The search from the plain packet to the tree code: what it takes, and whether its model holds."""

import pickle

import pytest

from hil_tests.loops import bare, case, designed, summary
from treeloop import InputError, load_scenario
from treeloop._design import complete, design
from treeloop._kinds import build_tables
from treeloop._studies.compare.direct import Contest
from treeloop._studies.compare.firmware import measure_firmware
from treeloop._studies.compare.floor import floor_cost


@pytest.mark.parametrize(
    ("name", "kind", "allowance"),
    [
        ("one_packet", "history", 1.01),
        ("one_packet_bursts", "history", 1.03),
        # The floor lets any one of the four packets bring all samples, exactly.
        ("four_packets_bursts", "repetition", 1.05),
    ],
)
def test_a_packet_link_gets_a_loop_near_the_cost_that_no_code_avoids(name, kind, allowance):
    scenario = complete(case(name))
    contest = Contest(scenario, 60_000, seed=0)
    ours = measure_firmware("anytime", contest, build_tables(scenario))
    assert ours.code == kind
    assert ours.lifetime.steps > 1e12
    assert ours.cost < allowance * floor_cost(contest)


def test_design_says_what_it_chose_and_why(treeloop):
    case("one_packet_bursts").save("in.toml")
    text = " ".join(treeloop("design in.toml").stdout.split())
    report = treeloop("design in.toml --json").json
    assert (report["code"], report["absolute"], report["window"]) == ("history", True, 2)
    assert f"history of the last 2 samples in 64 bits: {report['reason']}." in text
    assert "the best simpler loop, with no code, costs" in report["reason"]
    assert report["largest_surprise"] > 1000
    assert f"{report['largest_surprise']:,.0f} times the process noise's bound" in text


@pytest.mark.parametrize(
    "limit", [{"plant.output_range": [1, 0.05]}, {"controller.limit": 0.25}, {"plant.limit": 0.4}]
)
def test_the_modelled_life_errs_short_of_the_counted_one(limit):
    channel = {"kind": "gilbert", "erasure": 0.3, "mean_burst": 5, "packet_bits": 64}
    result = design(bare("roomy", kind="uncoded").replace({"channel": channel, **limit}))
    tables, steps, failures = build_tables(result.scenario), 0, 0
    for seed in range(25):
        run = summary(tables, 20_000, seed)
        steps += run["steps"]
        failures += max(run["lock_losses"], not run["stable"])
    assert failures >= 10
    assert 1 / 3 < steps / failures / result.chosen.time_to_loss < 30


def test_a_budget_picks_a_code_that_fits_it():
    roomy = build_tables(designed("uncoded")).prices.unrationed
    scenario = complete(bare("reactor").replace({"controller.budget": 2 * roomy}))
    assert build_tables(scenario).prices.unrationed <= 2 * roomy


def test_tables_can_be_sent_to_a_worker():
    tables = build_tables(designed("repetition"))
    assert pickle.loads(pickle.dumps(tables)).stored("controller") == tables.stored("controller")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"code.kind": "history", "quantizer.kind": "lattice"}, "needs absolute samples"),
        ({"quantizer.bins_per_octave": 4}, 'Set kind = "absolute"'),
        ({"quantizer.kind": "absolute", "estimator.kind": "ellipsoid"}, "does not go with"),
        ({"quantizer.kind": "absolute", "code.n": 3}, "code.n = 3 leaves no loop"),
    ],
)
def test_keys_that_cannot_go_together_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        complete(bare("roomy").replace(changes))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.exhaustive
def test_a_plant_that_outgrows_a_double_within_a_gap_is_still_designed():
    scenario = bare("pendulum", kind="block").replace({"plant.dt": 0.2, "code.n": 24})
    assert summary(build_tables(complete(scenario)), 20_000)["stable"]


def test_a_plant_too_fast_for_any_filter_is_told_to_sample_faster():
    with pytest.raises(InputError, match=r"grows 6\.\d+e\+04 times in a step.*Sample faster"):
        design(bare("pendulum").replace({"plant.dt": 2}))


def test_each_output_gets_a_packet_of_its_own_where_that_is_cheaper():
    changes = {"plant.dt": 0.1, "code.n": 16, "code.kind": "uncoded", "channel.erasure": 0.1}
    assert complete(bare("pendulum").replace(changes)).quantizer.bits == (8, 8)


@pytest.mark.exhaustive
def test_a_block_code_that_comes_out_as_a_repetition_is_taken():
    changes = {"code.kind": "block", "code.n": 16, "channel.packet_bits": 8}
    code = build_tables(complete(load_scenario("cartstick").replace(changes))).code
    assert code.to_strings()[:8] == code.to_strings()[8:]
