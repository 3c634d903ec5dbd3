"""The two nodes and the link between them, stepped by a plant that lives elsewhere."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arena import Tables
from treeloop._arrays import Floats, Ints, Mask, finite_vector
from treeloop._channel import link_of
from treeloop._errors import InputError, TreeloopError
from treeloop._scenario import Event
from treeloop._sim.interface import Nodes
from treeloop._sim.noise import Draws
from treeloop._sim.setpoint import Setpoint
from treeloop._text import shown
from treeloop_fw.control.fixed import LARGEST


@dataclass(frozen=True, eq=False)
class Step:
    """The controller's answer to one sample.

    `u` is the input to apply in this step, in the plant's units. `locked` and `delay` are those of
    the log.
    """

    u: Floats
    locked: bool
    delay: int


class Connection:
    """A loop without its plant, from `connect`. `scenario` is the one that runs."""

    def __init__(self, tables: Tables, seed: int, nodes: Nodes) -> None:
        self.scenario = tables.scenario
        self._tables = tables
        self._nodes: Nodes | None = nodes
        self._draws = Draws(tables.scenario, seed)
        link = link_of(tables.scenario)
        packet, everything = (1 << link.packet_bits) - 1, (1 << link.n) - 1
        self._masks = [packet << at & everything for at in range(0, link.n, link.packet_bits)]
        self._events: dict[int, list[Event]] = defaultdict(list)
        for event in tables.scenario.events:
            self._events[event.step].append(event)
        self._setpoint = Setpoint(tables, nodes)
        self._in_flight = deque[tuple[int, list[int]]](maxlen=tables.latency.most + 1)
        self._steps = self._dark_until = 0
        self._inputs = [0] * tables.scenario.system.inputs

    def step(
        self,
        y: ArrayLike,
        setpoint: ArrayLike | None = None,
        arrived: ArrayLike | None = None,
        late: ArrayLike | None = None,
    ) -> Step:
        """Send the measurement `y`, in the plant's units, and return what the controller does.

        `arrived` has a bool for each of the step's packets, in place of the scenario's losses and
        blackouts. `late` has the steps by which each misses its turn, in place of the scenario's
        latency; a packet that is later than `channel.latency` allows for is lost. `setpoint` has a
        value for each tracked output, and stays until the next one. A call that is refused takes
        no step.
        """
        nodes, tables = self._nodes, self._tables
        if nodes is None:
            raise TreeloopError("This loop is closed. Step it inside its `with` block.")
        trim = self.scenario.system.trim
        aim = None if setpoint is None else self._setpoint.checked(setpoint, "setpoint")
        with np.errstate(over="ignore"):
            counts = np.floor((self._measurement(y) - trim.y) / tables.output_units)
        fates = None if arrived is None else self._fates(arrived)
        lateness = None if late is None else self._lateness(late)

        for event in self._events.pop(self._steps, ()):
            self._dark_until = max(self._dark_until, self._steps + (event.steps or 0))
            if event.node is not None:
                nodes.reset(event.node)
                self._setpoint.survive_reset(event.node)
            if event.kind == "setpoint" and setpoint is None:
                aim = np.array(event.value)
        if aim is not None:
            self._setpoint.move_to(aim)
        (drawn,), (drawn_late,) = self._draws.arrivals(1)
        fates = drawn & (self._steps >= self._dark_until) if fates is None else fates
        by_lateness = [0] * (tables.latency.most + 1)
        for packet, steps in enumerate(drawn_late if lateness is None else lateness):
            if fates[packet] and steps < len(by_lateness):
                by_lateness[steps] |= self._masks[packet]
        wrong = sum(1 << bit for bit in self._draws.flips(tables.code.n))

        codeword = nodes.observe(counts.clip(-LARGEST, LARGEST).astype(int).tolist(), self._inputs)
        self._in_flight.appendleft((codeword ^ wrong, by_lateness))
        for age, (sent, masks) in reversed(list(enumerate(self._in_flight))):
            if age and masks[age]:
                nodes.file_late(age, sent & masks[age], masks[age])
        command = nodes.control((codeword ^ wrong) & by_lateness[0], by_lateness[0])
        self._inputs = list(command.inputs)
        self._steps += 1
        return Step(trim.u + self._inputs * tables.input_units, command.locked, command.delay)

    def _close(self) -> None:
        self._nodes = None

    def _measurement(self, y: ArrayLike) -> Floats:
        outputs = self.scenario.system.outputs
        if (values := finite_vector(y, outputs)) is None:
            raise InputError(
                f"y = {shown(y)} cannot be used at step {self._steps}. Give one finite number for "
                f"each output ({outputs})."
            )
        return values

    def _fates(self, arrived: ArrayLike) -> Mask:
        fates = np.asarray(arrived, dtype=object).ravel()
        if len(fates) != len(self._masks) or not all(
            np.isscalar(fate) and fate in (0, 1) for fate in fates
        ):
            raise InputError(
                f"arrived = {shown(arrived)} cannot be used. Give True or False for each packet of "
                f"a step ({len(self._masks)})."
            )
        return fates.astype(bool)

    def _lateness(self, late: ArrayLike) -> Ints:
        steps = finite_vector(late, len(self._masks))
        if steps is None or (steps < 0).any() or (steps % 1).any():
            raise InputError(
                f"late = {shown(late)} cannot be used. Give a whole number of steps, from 0, for "
                f"each packet of a step ({len(self._masks)})."
            )
        if steps.any() and not self._tables.latency.most:
            raise InputError(
                f"late = {shown(late)} cannot be used: this loop awaits no late packet. Set "
                "channel.latency, and design it again."
            )
        return steps.clip(0, self._tables.latency.most + 1).astype(np.int64)
