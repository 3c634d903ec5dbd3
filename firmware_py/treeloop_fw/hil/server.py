"""Serves a host's requests on a serial port, for hardware-in-the-loop runs."""

import sys

from treeloop_fw import framing
from treeloop_fw.framing import EXPECTED, NUMBERS, new_framer, parse, seal
from treeloop_fw.hil import serial_protocol as protocol
from treeloop_fw.layout import config, state

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from treeloop_fw.subset import Words

    Transfer = Callable[[bytearray, int], int | None]
    Service = Callable[[Words, Words, bytearray], int]

CLOSED = -protocol.SEQUENCE_STEP  # as the expected sequence number, it matches no request


class Server:
    """Answers each request once, and repeats the answer when the request is repeated.

    `roles` maps OBSERVE or CONTROL to a node and its service kernel, `name` (at most 20 bytes)
    tells a host which scenario this is, and `clock` has MicroPython's `ticks_us` and `ticks_diff`.
    """

    def __init__(self, roles: "dict[int, tuple[Any, Service]]", name: bytes, clock: "Any") -> None:
        self.roles = roles
        self.name = name
        self.clock = clock
        self.nodes = [node for node, _ in roles.values()]
        self.role_bits = sum(roles)
        self.framer = new_framer()
        self.framer[EXPECTED] = CLOSED
        self.block = bytearray(framing.BLOCK)
        self.reply = bytearray(framing.LONGEST_FRAME)  # kept until the next request, for a repeat
        self.notice = bytearray(framing.BLOCK + framing.BLOCK)
        node, self.service = roles[max(roles)]
        self.memory = node.memory

    def run(self, read: "Transfer", write: "Transfer") -> None:
        """Serve until `read` gives nothing. Both take a buffer and a count. Allocates nothing."""
        take = parse  # a local is found faster than a global
        framer = self.framer
        block = self.block
        reply = self.reply
        service = self.service
        memory = self.memory
        count = read(block, framing.BLOCK)
        while count:
            if wanted := take(framer, block, count):
                count = read(block, wanted)
                continue
            if size := service(framer, memory, reply):
                write(reply, size)
            else:
                self.answer(write)
            count = read(block, framing.BLOCK)

    def answer(self, write: "Transfer") -> None:
        """Deal with any request but a plain step of the first role."""
        framer = self.framer
        head = framer[NUMBERS]
        kind = head & protocol.KIND_MASK
        sequence = head & protocol.SEQUENCE_MASK
        following = (sequence + protocol.SEQUENCE_STEP) & protocol.SEQUENCE_MASK
        if head & protocol.REPLY:
            return
        if kind == protocol.HELLO:
            framer[EXPECTED] = following
            write(self.reply, self.greet(sequence))
        elif framer[EXPECTED] == CLOSED:
            self.notify(write, sequence + protocol.REFUSED, protocol.NO_SESSION)
        elif framer[EXPECTED] == following:
            write(self.reply, self.reply[0] - framing.LENGTH_BASE + 1)
        elif framer[EXPECTED] != sequence:
            self.notify(write, sequence + protocol.REFUSED, protocol.OUT_OF_ORDER)
        elif kind == protocol.RESET and framer[NUMBERS + 1] in self.roles:
            self.roles[framer[NUMBERS + 1]][0].reset()
            self.acknowledge(write, sequence + kind, following)
        elif kind == protocol.CORRECT and protocol.CONTROL in self.roles:
            self.take_inputs(NUMBERS + 1)
            self.acknowledge(write, sequence + kind, following)
        else:
            self.step(write, head)

    def acknowledge(self, write: "Transfer", head: int, following: int) -> None:
        self.framer[EXPECTED] = following
        self.framer[NUMBERS] = head + protocol.REPLY
        write(self.reply, seal(self.framer, self.reply, 1))

    def take_inputs(self, first: int) -> None:
        """Tell the controller what was really applied, from the request's numbers at `first`."""
        memory = self.memory
        for i in range(memory[config.INPUTS]):
            number = self.framer[first + i]
            memory[state.INPUT + i] = (number >> 1) ^ -(number & 1)

    def greet(self, sequence: int) -> int:
        """Reset every node and seal the reply to HELLO, which repeats the host's nonce."""
        framer = self.framer
        for node in self.nodes:
            node.reset()
        framer[NUMBERS] = sequence + protocol.REPLY + protocol.HELLO
        framer[NUMBERS + 2] = protocol.PROTOCOL
        framer[NUMBERS + 3] = self.role_bits
        framer[NUMBERS + 4] = self.memory[config.FINGERPRINT]
        for i in range(len(self.name)):
            framer[NUMBERS + 5 + i] = self.name[i]
        return seal(framer, self.reply, 5 + len(self.name))

    def step(self, write: "Transfer", head: int) -> None:
        framer = self.framer
        kind = head & protocol.KIND_MASK
        sequence = head & protocol.SEQUENCE_MASK
        role = protocol.CONTROL if kind == protocol.CORRECT_AND_CONTROL else kind
        if role not in self.roles:
            self.notify(write, sequence + protocol.REFUSED, protocol.UNSUPPORTED)
            return
        node, service = self.roles[role]
        memory = node.memory
        if kind == protocol.CORRECT_AND_CONTROL:
            self.take_inputs(NUMBERS + 1 + 2 * memory[config.CODE_WORDS])
        framer[NUMBERS] = sequence + role
        start = self.clock.ticks_us()
        size = service(framer, memory, self.reply)
        end = self.clock.ticks_us()
        write(self.reply, size)
        if head & protocol.TIMED:
            self.notify(
                write, sequence + protocol.COST, max(0, self.clock.ticks_diff(end, start)), role
            )

    def notify(self, write: "Transfer", head: int, first: int, second: int = 0) -> None:
        """Send a frame of two numbers and leave the last reply as it is."""
        framer = self.framer
        framer[NUMBERS] = head + protocol.REPLY
        framer[NUMBERS + 1] = first
        framer[NUMBERS + 2] = second
        write(self.notice, seal(framer, self.notice, 3))


def serve(server: Server, lock_heap: bool) -> None:
    """Serve on MicroPython's REPL port until Ctrl-C. With `lock_heap`, allocating is an error."""
    import micropython

    # The text streams would rewrite CR and LF.
    source: Any = sys.stdin.buffer
    sink: Any = sys.stdout.buffer
    read = source.readinto
    write = sink.write
    if lock_heap:
        micropython.heap_lock()
    try:
        server.run(read, write)
    finally:
        if lock_heap:
            micropython.heap_unlock()
