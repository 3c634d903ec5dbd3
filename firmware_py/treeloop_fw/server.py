"""Serves a host's requests on a serial port, for hardware-in-the-loop runs."""

import sys

from treeloop_fw.framing import (
    BLOCK,
    EXPECTED,
    LENGTH_BASE,
    LONGEST_FRAME,
    NUMBERS,
    new_link,
    parse,
    seal,
)
from treeloop_fw.layout import CODE_WORDS, FINGERPRINT, INPUT, INPUTS
from treeloop_fw.protocol import (
    CONTROL,
    CORRECT_AND_CONTROL,
    COST,
    HELLO,
    KIND_MASK,
    NO_SESSION,
    OUT_OF_ORDER,
    PROTOCOL,
    REFUSED,
    REPLY,
    RESET,
    SEQUENCE_MASK,
    SEQUENCE_STEP,
    TIMED,
    UNSUPPORTED,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from treeloop_fw.subset import Words

    Transfer = Callable[[bytearray, int], int | None]
    Service = Callable[[Words, Words, bytearray], int]

CLOSED = -SEQUENCE_STEP  # as the expected sequence number, it matches no request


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
        self.link = new_link()
        self.link[EXPECTED] = CLOSED
        self.block = bytearray(BLOCK)
        self.reply = bytearray(LONGEST_FRAME)  # kept until the next request, for a repeat
        self.notice = bytearray(BLOCK + BLOCK)
        node, self.service = roles[max(roles)]
        self.memory = node.memory

    def run(self, read: "Transfer", write: "Transfer") -> None:
        """Serve until `read` gives nothing. Both take a buffer and a count. Allocates nothing."""
        take = parse  # a local is found faster than a global
        link = self.link
        block = self.block
        reply = self.reply
        service = self.service
        memory = self.memory
        count = read(block, BLOCK)
        while count:
            if wanted := take(link, block, count):
                count = read(block, wanted)
                continue
            if size := service(link, memory, reply):
                write(reply, size)
            else:
                self.answer(write)
            count = read(block, BLOCK)

    def answer(self, write: "Transfer") -> None:
        """Deal with any request but a plain step of the first role."""
        link = self.link
        head = link[NUMBERS]
        kind = head & KIND_MASK
        sequence = head & SEQUENCE_MASK
        following = (sequence + SEQUENCE_STEP) & SEQUENCE_MASK
        if head & REPLY:
            return
        if kind == HELLO:
            link[EXPECTED] = following
            write(self.reply, self.greet(sequence))
        elif link[EXPECTED] == CLOSED:
            self.notify(write, sequence + REFUSED, NO_SESSION)
        elif link[EXPECTED] == following:
            write(self.reply, self.reply[0] - LENGTH_BASE + 1)
        elif link[EXPECTED] != sequence:
            self.notify(write, sequence + REFUSED, OUT_OF_ORDER)
        elif kind == RESET and link[NUMBERS + 1] in self.roles:
            self.roles[link[NUMBERS + 1]][0].reset()
            link[EXPECTED] = following
            link[NUMBERS] = sequence + REPLY + RESET
            write(self.reply, seal(link, self.reply, 1))
        else:
            self.step(write, head)

    def greet(self, sequence: int) -> int:
        """Reset every node and seal the reply to HELLO, which repeats the host's nonce."""
        link = self.link
        for node in self.nodes:
            node.reset()
        link[NUMBERS] = sequence + REPLY + HELLO
        link[NUMBERS + 2] = PROTOCOL
        link[NUMBERS + 3] = self.role_bits
        link[NUMBERS + 4] = self.memory[FINGERPRINT]
        for i in range(len(self.name)):
            link[NUMBERS + 5 + i] = self.name[i]
        return seal(link, self.reply, 5 + len(self.name))

    def step(self, write: "Transfer", head: int) -> None:
        link = self.link
        kind = head & KIND_MASK
        sequence = head & SEQUENCE_MASK
        role = CONTROL if kind == CORRECT_AND_CONTROL else kind
        if role not in self.roles:
            self.notify(write, sequence + REFUSED, UNSUPPORTED)
            return
        node, service = self.roles[role]
        memory = node.memory
        if kind == CORRECT_AND_CONTROL:
            applied = NUMBERS + 1 + 2 * memory[CODE_WORDS]
            for i in range(memory[INPUTS]):
                number = link[applied + i]
                memory[INPUT + i] = (number >> 1) ^ -(number & 1)
        link[NUMBERS] = sequence + role
        start = self.clock.ticks_us()
        size = service(link, memory, self.reply)
        end = self.clock.ticks_us()
        write(self.reply, size)
        if head & TIMED:
            self.notify(write, sequence + COST, max(0, self.clock.ticks_diff(end, start)), role)

    def notify(self, write: "Transfer", head: int, first: int, second: int = 0) -> None:
        """Send a frame of two numbers and leave the last reply as it is."""
        link = self.link
        link[NUMBERS] = head + REPLY
        link[NUMBERS + 1] = first
        link[NUMBERS + 2] = second
        write(self.notice, seal(link, self.notice, 3))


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
