"""`treeloop paper`, at its small size."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from treeloop._cli import main
from treeloop._studies.paper import EXPERIMENTS


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new" / "figures"
    arguments = ["paper", "--out", str(folder), "--quick", "--json"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder, json.loads(result.stdout)


def columns(file):
    with file.open(newline="") as text:
        names, *rows = csv.reader(text)
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def test_every_picture_has_its_data(quick):
    folder, _ = quick
    assert len(list(folder.iterdir())) == 2 * len(EXPERIMENTS)
    for name in EXPERIMENTS:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert all(np.isfinite(data).all() for data in columns(folder / f"{name}.csv").values())


def test_closing_the_loop_holds_the_plant(quick):
    paths = columns(quick[0] / "example1_paths.csv")
    assert np.abs(paths["closed_loop"]).max() < 500 < 1e25 < abs(paths["open_loop"][-1])


def test_findings_follow_from_the_data(quick):
    folder, findings = quick
    data = columns(folder / "example2_codes.csv")
    for k, medians in findings["example2_codes"]["median"].items():
        costs = data["cost"][(data["k"] == int(k)) & (data["trials"] == 10)]
        assert len(set(costs)) == findings["codes"]
        assert medians[-1] == pytest.approx(np.median(costs))
    # Half of the long-run cost, 590 to 610.
    assert findings["example2_codes"]["median"]["3"][-1] == pytest.approx(300, rel=0.1)


def test_exact_ellipsoid_costs_about_what_the_boards_does(quick):
    costs = quick[1]["example2_ellipsoid"]["lqr_cost"]
    assert costs["exact_ellipsoid"] != costs["board_ellipsoid"]
    assert costs["exact_ellipsoid"] == pytest.approx(costs["board_ellipsoid"], rel=0.15)


def test_only_the_unacknowledged_sums_grow_with_time(quick):
    halves = quick[1]["decoding_work"]["mean_of_each_half"]
    growth = {name: second / first for name, (first, second) in halves.items()}
    assert growth["checks"] > 2.9
    assert growth["checks_acknowledged"] == pytest.approx(1, abs=0.1)


def test_unusable_folder_is_refused_before_the_work(tmp_path):
    (tmp_path / "delay_tail.csv").mkdir()
    result = CliRunner().invoke(main, ["paper", "--out", str(tmp_path), "--quick"])
    assert result.exit_code == 2
    assert [file.name for file in tmp_path.iterdir()] == ["delay_tail.csv"]
