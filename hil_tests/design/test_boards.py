"""With `board.kind`, a design fits the board's time and memory, or says what would."""

import pytest

from hil_tests.loops import bare, case, summary
from treeloop import InputError, design
from treeloop._kinds import build_tables


@pytest.mark.parametrize(("dt", "kernels"), [(0.005, "viper"), (0.00125, "compiled")])
@pytest.mark.exhaustive
def test_viper_is_taken_where_it_keeps_the_period(treeloop, dt, kernels):
    designed = design(case("furuta").replace({"board.kind": "pico", "plant.dt": dt}))
    assert (designed.board.kernels, designed.controller.budget) == (kernels, None)
    designed.save("s.toml")
    assert 1 / dt <= treeloop("check s.toml --json").json["max_rate_hz"]


@pytest.mark.exhaustive
def test_the_papers_loop_gets_the_budget_and_window_that_fit():
    changes = {"quantizer.kind": "lattice", "board.kind": "esp32", "plant.dt": 0.002}
    free = design(bare("pendulum").replace({**changes, "board": None}))
    fitted = design(bare("pendulum").replace(changes))
    tables = build_tables(fitted)
    assert fitted.code.window < free.code.window
    assert 500 <= tables.demand.max_rate < 501
    assert summary(tables, 20_000)["stable"]


@pytest.mark.exhaustive
def test_if_nothing_fits_the_rate_that_is_offered_does():
    scenario = case("furuta").replace({"board.kind": "pico", "plant.dt": 0.0002})
    with pytest.raises(InputError, match="cannot keep a period") as caught:
        design(scenario)
    rate = float(str(caught.value).partition("could keep ")[2].split()[0].replace(",", ""))
    assert design(scenario.replace({"plant.dt": 1.02 / rate})).board.kernels == "compiled"


def test_a_loop_that_does_not_fit_is_named_by_design_and_check(treeloop):
    assert "Set board.kind" in " ".join(treeloop("design pendulum").stdout.split())
    design("pendulum").replace({"board.kind": "pico"}).save("s.toml")
    assert "it does not fit the board" in treeloop("check s.toml --json", status=1).json["failures"]


def test_a_work_budget_gets_a_design_within_it():
    prices = build_tables(design(case("furuta_budget"))).prices
    assert prices.unrationed <= 50_000
