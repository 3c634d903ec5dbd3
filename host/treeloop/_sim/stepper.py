"""The buffers that plant_kernels.py works on, and a chunk of steps run through them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from treeloop._arena import Tables
from treeloop._arena.words import pack_bits, word_count
from treeloop._sim import plant_kernels
from treeloop._sim.interface import Chunk, Nodes
from treeloop._sim.local import LocalNodes, get_bits, get_inputs, put, put_bits
from treeloop._sim.noise import Draws
from treeloop_fw.layout import state
from treeloop_fw.subset import WORD_BITS


def _flat(values: NDArray[Any]) -> memoryview:
    """A view that both targets can index, and that gives Python its own ints and floats."""
    return values.reshape(-1).data


class Stepper:
    """A plant and a channel for up to `capacity` steps at a time."""

    def __init__(
        self, tables: Tables, local: LocalNodes, capacity: int, unlimited: bool = False
    ) -> None:
        system = tables.scenario.system
        limits = np.full(system.states, np.inf) if unlimited else tables.state_limits
        self._local = local
        self._coded_bits = n = tables.code.n
        self._states, self._outputs = system.states, system.outputs
        rows = (
            np.column_stack([tables.output_units, system.C]),
            np.column_stack([tables.input_units, system.R]),
            np.column_stack([limits, system.Q, system.A, system.B]),
        )
        self.plant = np.concatenate([np.zeros(plant_kernels.FIRST_ROW), *map(np.ravel, rows)])

        packet_of_bit = np.arange(n) // tables.scenario.channel.packet_bits
        members = packet_of_bit == np.unique(packet_of_bit)[:, None]
        self._packets = np.insert(pack_bits(members).T.ravel(), 0, len(members))

        self.arrived = np.zeros((capacity, len(members)), dtype=np.uint8)
        self._noise = np.zeros((capacity, system.states + system.outputs))
        self._track = np.zeros((capacity + 1, system.states + system.outputs + system.inputs))
        self._flips = np.zeros((capacity, word_count(n)), dtype=np.int32)
        self._marks = np.zeros((capacity, plant_kernels.MARKS), dtype=np.int32)
        self.state = np.zeros(system.states)
        self.done = 0
        self.lost = False

    def load(self, draws: Draws, steps: int) -> None:
        """Draw what the next steps need."""
        self._noise[:steps, : self._states] = draws.process(steps)
        self._noise[:steps, self._states :] = draws.measurement(steps)
        self.arrived[:steps] = draws.arrivals(steps)
        self._flips[:steps] = 0
        for place in draws.flips(steps * self._coded_bits):
            self.flip(*divmod(place, self._coded_bits))

    def flip(self, step: int, bit: int) -> None:
        self._flips[step, bit // WORD_BITS] ^= 1 << bit % WORD_BITS

    def run(self, steps: int, remote: Nodes | None = None) -> None:
        """Run the loaded steps from `state`. Even if a board fails, `done` counts those run."""
        self._track[0, : self._states] = self.state
        self.done = 0
        if remote is None:
            local = self._local
            buffers: list[NDArray[Any]] = [self.plant, self._noise, self._track, self._packets]
            buffers += [self.arrived, self._flips, self._marks]
            views = map(_flat, buffers)
            last = local.kernels.close_loop(local.observer, local.controller, *views, steps)
            self.lost = last < steps
            self.done = last + self.lost
        else:
            self._run_remote(steps, remote)
        self.state = self._track[self.done, : self._states].copy()

    def _run_remote(self, steps: int, nodes: Nodes) -> None:
        """The local arenas serve as mailboxes between the plant and the boards."""
        local = self._local
        kernels, observer, controller = local.kernels, local.observer, local.controller
        plant = _flat(self.plant), _flat(self._noise), _flat(self._track)
        channel = _flat(self._packets), _flat(self.arrived), _flat(self._flips)
        marks = _flat(self._marks)
        while self.done < steps and not self.lost:
            kernels.sense(observer, *plant, self.done)
            sample = observer[state.SAMPLE : state.SAMPLE + self._outputs].tolist()
            put_bits(observer, state.CODEWORD, nodes.observe(sample, get_inputs(controller)))
            kernels.transmit(observer, controller, *channel, marks, self.done)
            command = nodes.control(
                get_bits(controller, state.CODEWORD), get_bits(controller, state.RECEIVED)
            )
            put(controller, state.INPUT, command.inputs)
            controller[state.DELAY], controller[state.LOCKED] = command.delay, command.locked
            self.lost = bool(kernels.actuate(observer, controller, *plant, marks, self.done))
            self.done += 1

    def chunk(self, start: int) -> Chunk:
        """The steps just run, as views of the buffers."""
        track, marks = self._track[: self.done], self._marks[: self.done]
        first_input = self._states + self._outputs
        return Chunk(
            start,
            x=track[:, : self._states],
            y=track[:, self._states : first_input],
            u=track[:, first_input:],
            received=marks[:, plant_kernels.BITS_MARK],
            delay=marks[:, plant_kernels.DELAY_MARK],
            locked=marks[:, plant_kernels.LOCKED_MARK],
        )
