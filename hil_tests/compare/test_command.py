"""`treeloop compare` as a user runs it, with smaller ensembles."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from treeloop._cli import main
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop._scenario import load_scenario
from treeloop._studies.compare import lifetime, report, rivals
from treeloop._studies.compare.direct import Contest
from treeloop._studies.compare.firmware import measure_firmware
from treeloop._studies.compare.plot import draw
from treeloop._studies.compare.verdict import compare


@pytest.fixture(autouse=True)
def _small_ensembles(monkeypatch):
    monkeypatch.setattr(lifetime, "POPULATION", 96)
    monkeypatch.setattr(rivals, "TUNING_POPULATION", 64)
    monkeypatch.setattr(rivals, "FAMILIES_TRIED", 1)


def anytime(scenario, steps):
    tables = build_tables(complete(scenario))
    return measure_firmware("anytime", Contest(tables.scenario, steps, seed=0), tables)


@pytest.mark.exhaustive
@pytest.mark.ci_cases
def test_on_example_1_the_designed_tree_code_beats_the_papers_loop_and_every_rival(tmp_path):
    picture, out = tmp_path / "compare.png", tmp_path / "best.toml"
    arguments = ["compare", "example1", "--steps", "20000", "--json", "--plot", str(picture)]
    result = CliRunner().invoke(main, [*arguments, "-o", str(out)])
    assert result.exit_code == 0, result.output
    found = json.loads(result.stdout)
    ours, block = found["schemes"]["anytime"], found["schemes"]["block"]
    designed = found["schemes"]["designed"]
    assert (found["best"], found["recommended"]) == ("anytime", "designed")
    assert designed["reaches_target"]
    assert designed["cost_ratio"] < min(1.10, block["cost_ratio"])
    assert list(build_tables(load_scenario(out)).scenario.quantizer.bits) == designed["bits"]
    assert ours["interval"][0] >= 1e6 * block["interval"][1]
    assert found["floor_cost_ratio"] < block["cost_ratio"] < ours["cost_ratio"] < 1.46
    assert block["reaches_target"], "the block code was not tuned"
    assert block["quantizer"] == "logarithmic"
    assert 2 * block["bins_per_octave"][0] < 2 ** (block["bits"][0] - 1)
    assert ours["bins_per_octave"] is None
    assert found["schemes"]["uncoded"]["cost_ratio"] is None
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.exhaustive
@pytest.mark.ci_cases
def test_plain_sample_wins_on_one_roomy_packet():
    comparison = compare(load_scenario("roomy"), 4000, seed=0)
    assert report.as_json(comparison)["best"] == "uncoded"
    assert "and no code" in report.advice(comparison)
    assert 1.01 < comparison.floor == pytest.approx(comparison.recommended.cost, rel=0.02)
    assert comparison.recommended.cost < 1.02 * min(rival.cost for rival in comparison.rivals)
    assert f"The floor is {comparison.floor:.3f} times" in report.as_text(comparison)
    labels = [text.get_text() for text in draw(comparison).legends[0].get_texts()]
    assert labels[5:] == ["target", f"floor ({comparison.floor:.3f})"]


def test_outage_in_a_trace_counts_although_the_fitted_chain_makes_it_rare(tmp_path):
    received = np.random.default_rng(0).random(3000) > 0.05
    received[2000:2040] = False
    (tmp_path / "trace.txt").write_text("".join(str(int(fate)) for fate in received))
    channel = {"kind": "trace", "file": str(tmp_path / "trace.txt"), "packet_bits": 15}
    found = anytime(load_scenario("example1").replace({"channel": channel}), 6000).lifetime
    assert found.method == "counted"
    assert 2000 < found.steps < 2050


def test_plant_limit_shortens_the_anytime_codes_life_too():
    """Noise alone keeps |x| under 200, and each step of delay doubles that."""
    found = anytime(load_scenario("example1").replace({"plant.limit": 2000}), 2000).lifetime
    assert 1e7 < found.steps < 1e14


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--steps", "5"], "--steps"), (["--seed", "-1"], "--seed"), (["--plot", "a.txt"], ".png")],
)
def test_bad_arguments_are_refused_before_the_work(arguments, message):
    result = CliRunner().invoke(main, ["compare", "example1", *arguments])
    assert result.exit_code == 2
    assert message in result.stderr


def test_plant_with_no_disturbance_is_refused():
    with pytest.raises(ValueError, match=r"plant\.process_noise is zero"):
        compare(load_scenario("example1").replace({"plant.process_noise.bound": 0}), 1000, 0)
