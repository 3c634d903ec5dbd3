"""What each exported end starts from, and the answer that its self-test must give."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from treeloop._arena import Role, Tables
from treeloop._arena.compact import TEST_STEPS, Compact
from treeloop._boards.known_answers import run_into_outage
from treeloop._boards.rehearsal import Recording
from treeloop_fw import framing
from treeloop_fw.controller import start_controller
from treeloop_fw.layout import config
from treeloop_fw.observer import start_observer
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.packets import (
    configuration,
    longest_packet,
    new_end,
    piece_count,
    seal_piece,
)
from treeloop_fw.radio.receiver import STEP_IS_DUE, new_receiver, poll
from treeloop_fw.rig.handover import STOP, decide, take_local, take_samples
from treeloop_fw.rig.step_time import usual_wait
from treeloop_fw.subset import Words

TEST_SETPOINT = -100
_TEST_KEY = bytes(range(16))
_DAMAGED_STEP = 10


class Answer(NamedTuple):
    script: list[int]
    digest: int


@dataclass(frozen=True)
class Ends:
    tables: Tables
    period: int
    pair: int

    def _framer(self, role: Role, key: bytes) -> Words:
        """As a standalone loop sets it up."""
        m = self.tables.memory("controller")
        shared = configuration(m, self.period, self.pair)
        if role == "observer":
            sender = new_end(m, shared, key)
            sender[header.PIECE] = 1
            return sender
        receiver = new_receiver(m, shared, key)
        receiver[reception.PERIOD] = self.period
        receiver[reception.WAIT] = usual_wait(m, self.period)
        receiver[reception.MOST_HELD] = m[config.PATIENCE]
        return receiver

    def start_of(self, role: Role, compact: Compact) -> list[int]:
        """The offset and the value of each word of its framer that is not zero."""
        words = self._framer(role, b"")
        places = {place: place for place in range(framing.FRAMER_WORDS)}
        if compact.arena[config.LEAN]:
            places = {place: place for place in range(header.CRC_TABLE, header.PACKET)}
            for name in ("FORMAT", "CONFIGURATION", "PIECE"):
                places[getattr(header, name)] = compact.offset(header, name)
        # Every word that a receiver starts with lies before the first of the loop's own size.
        shift = compact.sender_words - framing.FRAMER_WORDS
        places |= {place: place + shift for place in range(framing.FRAMER_WORDS, reception.EARLIER)}
        pairs = (
            (new, words[old]) for old, new in places.items() if old < len(words) and words[old]
        )
        return [number for pair in pairs for number in pair]

    @property
    def test_wait(self) -> int:
        return self.period - 1

    @cached_property
    def _run(self) -> Recording:
        run = Recording(self.tables)
        run_into_outage(self.tables, run, TEST_STEPS // 2).advance(TEST_STEPS // 2)
        return run

    @cached_property
    def _packets(self) -> list[list[bytes]]:
        observer, sender = self.tables.memory("observer"), self._framer("observer", _TEST_KEY)
        sender[header.BOOT] = 1 if observer[config.KEYED] else header.LOWEST_BOOT | 1
        start_observer(observer)
        packet, outputs, steps = bytearray(longest_packet(observer)), observer[config.OUTPUTS], []
        for sensed in self._run.sensed:
            take_samples(observer, array("i", sensed), array("i", sensed[outputs:]))
            pieces = range(piece_count(observer))
            steps.append([bytes(packet[: seal_piece(sender, observer, packet, p)]) for p in pieces])
        return steps

    def observer_test(self) -> Answer:
        """Its script has each step's samples."""
        script = [number for sensed in self._run.sensed for number in sensed]
        return Answer(script, _digest(b"".join(map(b"".join, self._packets))))

    def controller_test(self) -> Answer:
        """Its script has the packets that come, each after its size, and a zero after each step."""
        m, receiver = self.tables.memory("controller"), self._framer("controller", _TEST_KEY)
        start_controller(m)
        inputs = array("i", [0] * m[config.INPUTS])
        setpoints = array("i", [TEST_SETPOINT] * len(inputs))
        script, digested, polled_at = list[int](), list[int](), 0

        def poll_at(now: int, packet: bytes = b"") -> int:
            nonlocal polled_at
            receiver[reception.ELAPSED], polled_at = now - polled_at, now
            return poll(receiver, m, bytearray(packet), len(packet))

        poll_at(0)
        for step, (sensed, mask) in enumerate(zip(self._run.sensed, self._run.masks, strict=True)):
            for piece, packet in enumerate(self._packets[step]):
                if mask >> piece * m[config.PACKET_BITS] & 1:
                    heard = bytes([packet[0] ^ (step == _DAMAGED_STEP)]) + packet[1:]
                    script += [len(heard), *heard]
                    poll_at(step * self.period, heard)
            script.append(0)
            while poll_at(step * self.period + self.test_wait) == STEP_IS_DUE:
                take_local(receiver, m, array("i", sensed))
                digested.append(decide(receiver, m, inputs, setpoints))
                if digested[-1] == STOP:
                    inputs = array("i", self.tables.limits.safe)
            digested += inputs
        return Answer(script, _digest(digested))


def _digest(numbers: Iterable[int]) -> int:
    digest = 0
    for number in numbers:
        digest = (31 * digest + number) % 2**32
    return digest
