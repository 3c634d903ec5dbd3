"""`treeloop sweep`: the same numbers however it is run, and no result lost."""

import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from treeloop import load_scenario, run
from treeloop._studies.sweep import work
from treeloop._studies.sweep.grid import grid_points, parse_axes
from treeloop._studies.sweep.results import Results

GRID = "sweep example1 --vary channel.erasure=0.1:0.3:0.1 --vary controller.delay=0,1 --steps 300"


def rows(path="sweep.csv"):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as started:
        yield started


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.3:0.1", (0.1, 0.2, 0.3)),
        ("5:3:-1", (5, 4, 3)),
        ("2:4", (2, 3, 4)),
        (".5, 1e-3, .5", (0.5, 0.001)),
        ('kalman,"a,b",true,none', ("kalman", "a,b", True, None)),
        ("[5, 5],[[1]],{bound = 1}", ([5, 5], [[1]], {"bound": 1})),
    ],
)
def test_values_read_as_they_are_typed(text, values):
    assert parse_axes([f"key={text}"])[0].values == values


def test_each_row_is_the_run_of_that_seed(treeloop):
    report = treeloop(f"{GRID} --seeds 3 --workers 1 --plot sweep.png --json").json
    scenario = load_scenario("example1").replace({"channel.erasure": 0.2, "controller.delay": 0})
    costs = [run(scenario, steps=300, seed=seed).summary["lqr_cost"] for seed in range(3)]
    assert [float(row["lqr_cost"]) for row in rows()[6:9]] == costs
    assert report["points"][2]["values"] == {"channel.erasure": 0.2, "controller.delay": 0}
    assert report["points"][2]["median_cost"] == sorted(costs)[1]
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.exhaustive
def test_any_number_of_workers_and_dask_write_the_same_file(treeloop, cluster):
    treeloop(f"{GRID} --seeds 7 --workers 1 -o one.csv")
    line = [sys.executable, "-m", "treeloop", *GRID.split(), "--seeds", "7", "--workers", "3"]
    subprocess.run(line, check=True, capture_output=True)
    assert Path("sweep.csv").read_bytes() == Path("one.csv").read_bytes()
    treeloop(f"{GRID} --seeds 7 -o dask.csv --scheduler {cluster.scheduler_address}")
    assert Path("dask.csv").read_bytes() == Path("one.csv").read_bytes()


def test_a_cluster_that_goes_away_ends_the_sweep_and_keeps_its_runs(treeloop, cluster, monkeypatch):
    add = Results.add
    monkeypatch.setattr(Results, "add", lambda *args: add(*args) or cluster.close())
    result = treeloop(f"{GRID} --seeds 7 --scheduler {cluster.scheduler_address}", status=2)
    assert "the cluster went away" in result.stderr
    assert 0 < len(rows()) < 42


def test_a_point_is_designed_once_and_a_finished_run_never_repeated(treeloop, monkeypatch):
    treeloop(f"{GRID} --seeds 5 --workers 1 -o whole.csv")
    treeloop(f"{GRID} --seeds 3 --workers 1")
    Path("sweep.csv").write_bytes(Path("sweep.csv").read_bytes()[:-30])
    designs, seeds = [], []
    design, simulate = work.designed_tables, work.simulate
    monkeypatch.setattr(work, "designed_tables", lambda s: designs.append(s) or design(s))
    monkeypatch.setattr(work, "simulate", lambda t, s, n: seeds.extend(s) or simulate(t, s, n))
    assert treeloop(f"{GRID} --seeds 5 --workers 1 --json").json["resumed"] == 17
    assert (len(designs), len(seeds)) == (6, 13)
    assert Path("sweep.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
@pytest.mark.exhaustive
def test_an_interrupted_sweep_keeps_its_runs_and_leaves_no_worker(tmp_path, name):
    out = tmp_path / "sweep.csv"
    line = f"-m treeloop sweep example1 --seeds 100000 --workers 2 -o {out.name}"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (out.exists() and len(rows(out)) > 1):
            time.sleep(0.02)
        process.send_signal(getattr(signal, name))
        # Workers share the pipe, so it only closes once they have all gone.
        message = process.communicate(timeout=120)[1]
    first = rows(out)[0]
    again = run("example1", steps=10_000, seed=int(first["seed"]))
    assert float(first["lqr_cost"]) == again.summary["lqr_cost"]
    assert "Traceback" not in message
    assert name == "SIGKILL" or "Repeat to resume" in message


def test_bad_points_do_not_lose_the_others_and_stay_text(treeloop):
    line = "sweep example1 --vary quantizer.step=0.001,16,=1+1 --seeds 2 --steps 50 --workers 1"
    for _ in range(2):
        result = treeloop(f"{line} --plot sweep.svg")
        assert "2 of 3 points cannot run" in result.stderr
        assert [row["seed"] for row in rows()] == ["", "0", "1", ""]
        assert "quantizer.step" in rows()[0]["error"]
        assert rows()[3]["quantizer.step"] == "'=1+1"


def test_a_file_of_other_results_is_only_replaced_on_request(treeloop):
    line = "sweep example1 --seeds 2 --workers 1 --steps"
    treeloop(f"{line} 50")
    for before in (Path("sweep.csv").read_text(), "my notes"):
        Path("sweep.csv").write_text(before)
        assert "--overwrite" in treeloop(f"{line} 60", status=2).stderr
        treeloop(f"{line} 60 --overwrite --vary quantizer.step=0.001", status=2)
        assert Path("sweep.csv").read_text() == before
    treeloop(f"{line} 60 --overwrite")
    assert [row["steps"] for row in rows()] == ["60", "60"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--vary channel.erasur=0.1,0.2", "Did you mean `erasure`"),
        ("--vary channel.erasure", "KEY=A,B,C"),
        ("--vary code.k=1,,2", "a value is empty"),
        ("--vary code.k=[1", "not a TOML value"),
        ("--vary code.k=1:5:0", "the step must lead"),
        ("--vary code.k=1 --vary code.k=2", "given twice"),
        ("--vary code.seed=1:999 --vary code.n=1:999", "998,001 points"),
        ("--workers 2 --scheduler x", "Give one"),
        ("--scheduler nonsense://", "cannot connect"),
    ],
)
def test_bad_arguments_write_nothing(treeloop, arguments, expected):
    assert expected in treeloop(f"sweep example1 {arguments}", status=2).stderr
    assert not list(Path().iterdir())


def test_a_trace_with_other_latencies_is_another_setup(tmp_path):
    def setup(milliseconds):
        log = tmp_path / f"{milliseconds}.csv"
        log.write_text("seq,ms\n" + "".join(f"{seq},{milliseconds}\n" for seq in (1, 2, 4)))
        channel = {"kind": "trace", "file": log, "latency": {"column": "ms", "unit": "ms"}}
        return grid_points(load_scenario("pendulum").replace({"channel": channel}), [], 100)[
            0
        ].setup

    assert setup(2) != setup(45)
