"""The buffers that plant_kernels.py works on, and a chunk of steps run through them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from treeloop._arena import Tables
from treeloop._arena.words import pack_bits, word_count
from treeloop._arrays import Floats
from treeloop._sim import plant_kernels
from treeloop._sim.interface import Chunk, Nodes
from treeloop._sim.local import LocalNodes, get_bits, get_inputs, put, put_bits
from treeloop._sim.noise import Draws
from treeloop_fw.layout import state
from treeloop_fw.subset import WORD_BITS

if TYPE_CHECKING:
    from treeloop._sim.true_plant import TruePlant


def _flat(values: NDArray[Any]) -> memoryview:
    """A view that both targets can index, and that gives Python its own ints and floats."""
    return values.reshape(-1).data


class Stepper:
    """A plant and a channel for up to `capacity` steps at a time.

    `state` and `input_load` are counted from the trim.
    """

    def __init__(
        self,
        tables: Tables,
        local: LocalNodes,
        capacity: int,
        unlimited: bool = False,
        true_plant: "TruePlant | None" = None,
    ) -> None:
        system = tables.scenario.system
        limits = np.full(system.states, np.inf) if unlimited else tables.state_limits
        self._system, self._local, self._true_plant = system, local, true_plant
        self._coded_bits = n = tables.code.n
        self._states, self._outputs = system.states, system.outputs
        rows = (
            np.column_stack(
                [tables.output_units, system.output_resolution, system.trim.y, system.C]
            ),
            np.column_stack([tables.input_units, system.R]),
            np.column_stack([limits, system.Q, system.A, system.B]),
        )
        self.plant = np.concatenate([np.zeros(plant_kernels.FIRST_ROW), *map(np.ravel, rows)])

        packet_of_bit = np.arange(n) // tables.scenario.channel.packet_bits
        members = packet_of_bit == np.unique(packet_of_bit)[:, None]
        self._packets = np.insert(pack_bits(members).T.ravel(), 0, len(members))

        self.arrived = np.zeros((capacity, len(members)), dtype=np.uint8)
        self._most_late, self._lateness = tables.latency.most, np.zeros_like(self.arrived)
        in_flight = (self._most_late + 1) * (word_count(n) + len(members))
        self._flight = np.zeros(1 + in_flight, dtype=np.int32)
        self._noise = np.zeros((capacity, system.states + system.outputs))
        self._track = np.zeros((capacity + 1, system.states + system.outputs + system.inputs))
        self._flips = np.zeros((capacity, word_count(n)), dtype=np.int32)
        self._marks = np.zeros((capacity, plant_kernels.MARKS), dtype=np.int32)
        self.state = np.zeros(system.states)
        self.input_load = np.zeros(system.inputs)
        self._last_input = system.trim.safe_input
        self.start = self.done = 0
        self.lost = False

    def load(self, draws: Draws, steps: int) -> None:
        """Draw what the next steps need."""
        self._noise[:steps, : self._states] = draws.process(steps)
        self._noise[:steps, self._states :] = draws.measurement(steps)
        if self.input_load.any() and not self._true_plant:
            self._noise[:steps, : self._states] += self._system.B @ self.input_load
        self.arrived[:steps], self._lateness[:steps] = draws.arrivals(steps)
        self._flips[:steps] = 0
        for place in draws.flips(steps * self._coded_bits):
            self.flip(*divmod(place, self._coded_bits))

    def flip(self, step: int, bit: int) -> None:
        self._flips[step, bit // WORD_BITS] ^= 1 << bit % WORD_BITS

    def run(self, steps: int, remote: Nodes | None = None) -> None:
        """Run the loaded steps from `state`. Even if a board fails, `done` counts those run."""
        self._track[0, : self._states] = self.state
        self.start, self.done = self.start + self.done, 0
        if remote is None and self._true_plant is None:
            local = self._local
            buffers: list[NDArray[Any]] = [self.plant, self._noise, self._track, self._packets]
            buffers += [self.arrived, self._flips, self._lateness, self._flight, self._marks]
            views = map(_flat, buffers)
            last = local.kernels.close_loop(local.observer, local.controller, *views, steps)
            self.lost = last < steps
            self.done = last + self.lost
        else:
            self._run_stepwise(steps, remote)
        self.state = self._track[self.done, : self._states].copy()

    def _run_stepwise(self, steps: int, remote: Nodes | None) -> None:
        local, true_plant, states = self._local, self._true_plant, self._states
        kernels, observer, controller = local.kernels, local.observer, local.controller
        plant = _flat(self.plant), _flat(self._noise), _flat(self._track)
        channel = _flat(self._packets), _flat(self.arrived), _flat(self._flips)
        marks = _flat(self._marks)
        while self.done < steps and not self.lost:
            row, step = self.done, self.start + self.done
            x, u = self._track[row, :states], self._track[row, states + self._outputs :]
            if true_plant:
                self._noise[row, states:] += true_plant.output_error(step, x, self._last_input)
            kernels.sense(observer, *plant, row)
            self._observe(remote)
            kernels.transmit(observer, controller, *channel, marks, row)
            if self._most_late:
                self._deliver_late(remote, row)
            self._control(remote)
            self.lost = bool(kernels.actuate(observer, controller, *plant, marks, row))
            self.done += 1
            if true_plant and not self.lost:
                self._last_input = u + self.input_load
                moved = true_plant.advance(step, x, self._last_input)
                self._track[row + 1, :states] = moved + self._noise[row, :states]

    def _observe(self, remote: Nodes | None) -> None:
        """The local arenas serve as mailboxes between the plant and the boards."""
        observer = self._local.observer
        if remote is None:
            self._local.kernels.observe(observer)
            return
        sample = observer[state.SAMPLE : state.SAMPLE + self._outputs].tolist()
        put_bits(
            observer, state.CODEWORD, remote.observe(sample, get_inputs(self._local.controller))
        )

    def _deliver_late(self, remote: Nodes | None, row: int) -> None:
        """File the packets of earlier steps, and leave this step's prompt ones for `control`."""
        kernels, controller = self._local.kernels, self._local.controller
        packets, flight = _flat(self._packets), _flat(self._flight)
        fates = _flat(self.arrived), _flat(self._lateness)
        kernels.hold_back(controller, packets, *fates, flight, row)
        for late in range(self._most_late, -1, -1):
            if kernels.let_through(controller, packets, flight, late) and late:
                bits = (get_bits(controller, at) for at in (state.CODEWORD, state.RECEIVED))
                (remote or self._local).file_late(late, *bits)

    def _control(self, remote: Nodes | None) -> None:
        controller = self._local.controller
        if remote is None:
            self._local.kernels.control(controller)
            return
        command = remote.control(
            get_bits(controller, state.CODEWORD), get_bits(controller, state.RECEIVED)
        )
        put(controller, state.INPUT, command.inputs)
        controller[state.DELAY], controller[state.LOCKED] = command.delay, command.locked

    def surprises(self) -> Floats:
        """What the model did not foresee of the next state and of the outputs, in each step."""
        system, track = self._system, self._track[: self.done + 1]
        x, y, u = np.hsplit(track[:-1], [self._states, self._states + self._outputs])
        moves = track[1:, : self._states] - x @ system.A.T - u @ system.B.T
        return np.hstack([moves, y - x @ system.C.T])

    def chunk(self, setpoint: Floats) -> Chunk:
        """The steps just run, mostly as views of the buffers."""
        track, marks, trim = self._track[: self.done], self._marks[: self.done], self._system.trim
        if not trim.is_zero:
            track = track + np.concatenate([trim.x, trim.y, trim.u])
        first_input = self._states + self._outputs
        return Chunk(
            self.start,
            x=track[:, : self._states],
            y=track[:, self._states : first_input],
            u=track[:, first_input:],
            received=marks[:, plant_kernels.BITS_MARK],
            delay=marks[:, plant_kernels.DELAY_MARK],
            locked=marks[:, plant_kernels.LOCKED_MARK],
            setpoint=np.broadcast_to(setpoint, (self.done, len(setpoint))),
        )
