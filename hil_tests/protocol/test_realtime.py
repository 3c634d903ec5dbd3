"""In real time a late answer is late, and the boards' state stays true to what happened."""

import pytest

from hil_tests.boards.runs import tables_of, trace
from hil_tests.protocol.bench import Cable
from treeloop._boards.realtime import RealTimeNodes
from treeloop._errors import BoardError
from treeloop._sim.interface import Command
from treeloop._sim.local import LocalNodes, put_bits
from treeloop_fw.controller import Controller
from treeloop_fw.layout import state

PERIOD = 0.02


class Late(LocalNodes):
    """What lateness should amount to, with no serial link and no clock."""

    def __init__(self, tables, observer_steps, controller_steps):
        super().__init__(tables)
        self.late_observer, self.late_controller = observer_steps, controller_steps
        self.own = Controller(tables.memory("controller"))
        self.step, self.applied = -1, None

    def control(self, codeword, received):
        self.step += 1
        received *= self.step not in self.late_observer
        m = self.own.memory
        put_bits(m, state.CODEWORD, codeword)
        put_bits(m, state.RECEIVED, received)
        self.own.step()
        if self.step in self.late_controller:
            m[state.INPUT] = self.applied.inputs[0]
        else:
            self.applied = Command([m[state.INPUT]], m[state.DELAY], bool(m[state.LOCKED]))
        return self.applied


def paced(tables, clock):
    cables = {role: Cable(tables, clock, [role]) for role in ("observer", "controller")}
    sessions = {role: cable.session() for role, cable in cables.items()}
    clock.now = 0.0
    return RealTimeNodes(tables, sessions, PERIOD), cables


def stall(cable, first_step, steps):
    """Hold back every reply from `first_step` on, until just before `steps` steps have passed."""
    start, end = first_step * PERIOD, (first_step + steps + 0.05) * PERIOD
    cable.delay = lambda: end - cable.clock.now if start <= cable.clock.now < end else 0


def test_punctual_boards_give_the_ordinary_result_at_the_pace_of_dt(clock):
    tables = tables_of("pendulum")
    nodes, _ = paced(tables, clock)
    assert trace(tables, nodes, 100) == trace(tables, "python", 100)
    assert clock.now == pytest.approx(99 * PERIOD, abs=0.1 * PERIOD)
    report = nodes.report()["realtime"]
    for role in ("observer", "controller"):
        assert report[role]["missed_deadlines"] == 0
        assert 0 < report[role]["on_board"]["mean"] < report[role]["round_trip"]["mean"]


@pytest.mark.parametrize("name", ["pendulum", "tracking", "long codeword"])
def test_late_observer_is_an_erasure_and_late_controller_leaves_the_old_input(clock, name):
    tables = tables_of(name)
    nodes, cables = paced(tables, clock)
    stall(cables["observer"], 20, 3)
    stall(cables["controller"], 50, 4)
    rows = trace(tables, nodes, 100)
    assert rows == trace(tables, Late(tables, range(20, 23), range(50, 54)), 100)
    assert rows[22][1] >= 3
    assert rows[49] == rows[53] != rows[54]
    assert nodes.missed == {"observer": 3, "controller": 4}
    assert rows[-1][2] == 1


def test_pause_of_the_host_is_not_blamed_on_the_boards(clock):
    nodes, _ = paced(tables_of("pendulum"), clock)
    for step in range(5):
        nodes.control(nodes.observe([0, 0], [0]), 0)
        clock.sleep(1.0 if step == 2 else 0)
    assert (nodes.host_overruns, nodes.missed) == (1, {"observer": 0, "controller": 0})


@pytest.mark.parametrize(("delay", "cause"), [(3 * PERIOD, "cannot hold"), (1000, "no answer")])
def test_board_that_never_catches_up_ends_the_run(clock, delay, cause):
    nodes, cables = paced(tables_of("pendulum"), clock)
    cables["controller"].delay = lambda: delay

    def run():
        while clock.now < 15:
            nodes.control(nodes.observe([0, 0], [0]), 0)

    with pytest.raises(BoardError, match=cause):
        run()
