"""The tutorial's commands work as printed, from its model to the trace that is fed back."""

import socket
import time
from pathlib import Path

import numpy as np
import pytest

from hil_tests.docs.pages import ROOT, blocks
from treeloop._boards.emulator import StandIn

PAGE = ROOT / "docs/tutorial.md"
SCENARIO, TRACE = (text for _, text in blocks(PAGE, "toml"))
EXAMPLE, DESIGN, SIMULATE, BOARDS, ALONE, DUMP, AGAIN = (
    [line.partition("#")[0].removeprefix("treeloop ") for line in text.splitlines()]
    for _, text in blocks(PAGE, "sh")
)


@pytest.fixture
def designed(treeloop):
    treeloop(*EXAMPLE)
    assert Path("cart.toml").read_text().endswith(SCENARIO)
    return treeloop(*DESIGN).stdout


@pytest.mark.exhaustive
def test_the_design_prints_what_the_page_shows_and_holds_the_cart(treeloop, designed):
    assert designed.startswith(next(blocks(PAGE, "text"))[1])
    # `compare` takes long, and has tests of its own.
    results = [treeloop(command) for command in SIMULATE if not command.startswith("compare")]
    assert "stable for 100,000 steps" in results[0].stdout


def use_free_ports():
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=one.type) as other:
        for each in (one, other):
            each.bind(("127.0.0.1", 0))
        ports = f"{one.getsockname()[1]}, {other.getsockname()[1]}"
    for program in Path().glob("*.py"):
        program.write_text(program.read_text().replace("42100, 42101", ports))


@pytest.mark.ci_cases
@pytest.mark.exhaustive
def test_two_stand_ins_balance_the_cart_and_their_trace_is_fed_back(treeloop, designed, tmp_path):
    """This runs in real time, so a busy computer can add losses of its own."""
    use_free_ports()
    with StandIn(tmp_path / "first") as first, StandIn(tmp_path / "second") as second:
        for command in BOARDS + ALONE + DUMP:
            if command in DUMP:
                time.sleep(5)
            treeloop(command.replace("PORT1", first.port).replace("PORT2", second.port))
    flight = np.genfromtxt("flight.csv", delimiter=",", names=True)
    assert 0.002 < np.nanmax(np.abs(flight["y2"])) < 0.2

    Path("cart.toml").write_text(SCENARIO.partition("[channel]")[0] + TRACE)
    found = treeloop(f"{AGAIN[0]} --json").json
    assert 0.05 < found["trace"]["loss_rate"] < 0.5
    assert found["cost_ratio"] > 1.02
