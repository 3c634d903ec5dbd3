"""Waiting and sending on an RP2040 with no bytecode and no driver, by the chip's own registers.

A loop uses these kernels only where bypass.py finds that it may. On a board they never run as
bytecode, so they may read all 32 bits of a register.
"""

from treeloop_fw.layout import config
from treeloop_fw.radio import header, reception
from treeloop_fw.radio.clock_recovery import TICKS_MASK
from treeloop_fw.radio.lean import lean_bytes
from treeloop_fw.radio.receiver import READ_AGAIN, STEP_IS_DUE, poll
from treeloop_fw.subset import Bytes, Registers, Words, kernel

# `chip` starts at UART 0. Its offsets are in words.
ADDRESS = 0x40034000
UART_WORDS = 0x1000
TIMER = 0x800A  # TIMERAWL, whose low 30 bits are `ticks_us`
# Within a UART.
DATA = 0
FLAGS = 6
INTERRUPTS = 14

IS_BREAK = 1 << 10  # in DATA
NONE_RECEIVED = 1 << 4  # in FLAGS
CANNOT_SEND = 1 << 5
ON_RECEIVING = 1 << 4 | 1 << 6  # in INTERRUPTS: at the FIFO's level, and at a pause

FIFO_BYTES = 32
LONGEST_DIRECT_PERIOD = 2000  # microseconds
LONGEST_SPIN = 1000  # Ctrl-C, callbacks and the watchdog get a turn within twice this
NOT_YET = -1
HALF_TICKS = 1 << 29


@kernel
def reads_words(chip: Registers) -> int:
    """Given the bytes 0, 1, 0, 0, this is zero if the kernels are bytecode."""
    return chip[0]


@kernel
def ticks(chip: Registers) -> int:
    return chip[TIMER] & TICKS_MASK


@kernel
def let_driver_receive(chip: Registers, uart: int, may: int) -> None:
    """While it may not, all that comes waits in the FIFO."""
    others = chip[uart + INTERRUPTS] & ~ON_RECEIVING
    chip[uart + INTERRUPTS] = others | may * ON_RECEIVING


@kernel
def wait_for_step(r: Words, m: Words, chip: Registers, data: Bytes) -> int:
    """Take in what comes until a step is due, and return `ticks_us` then, or else NOT_YET."""
    began = ticks(chip)
    now = began
    rest = READ_AGAIN
    while (now - began) & TICKS_MASK < LONGEST_SPIN:
        longest = LONGEST_SPIN
        if m[config.LOOP_DELAY] == 0 and rest == READ_AGAIN:
            longest = 0  # such a step is due as soon as its packets are in
        elif r[reception.BOOT] and r[reception.DUE] < longest:
            longest = r[reception.DUE]
        count = gather(r, m, chip, data, longest)
        now = r[reception.POLLED_AT]
        rest = poll(r, m, data, count)
        if rest == STEP_IS_DUE:
            return now
    return NOT_YET


@kernel
def gather(r: Words, m: Words, chip: Registers, data: Bytes, longest: int) -> int:
    """Read until a packet may be whole or `longest` has passed since the last poll.

    Returns the count of bytes, and leaves the time for the next poll.
    """
    uart = r[reception.UART]
    since = r[reception.POLLED_AT]
    wanted = 1
    if m[config.LEAN]:
        wanted = lean_bytes(m) - r[header.FILLED]
    count = 0
    empty_at = -1
    while count < FIFO_BYTES:
        elapsed = (ticks(chip) - since) & TICKS_MASK
        if chip[uart + FLAGS] & NONE_RECEIVED == 0:
            byte = chip[uart + DATA]
            data[count] = byte & 255
            if byte & IS_BREAK == 0:
                count += 1
        elif count >= wanted or elapsed >= longest:
            break
        else:
            empty_at = elapsed
    now = ticks(chip)  # after the read, so that no packet looks earlier than it came
    r[reception.ELAPSED] = (now - since) & TICKS_MASK
    r[reception.POLLED_AT] = now
    if empty_at >= 0:
        r[reception.QUEUE_AGE] = 0 - empty_at  # the poll adds ELAPSED
    return count


@kernel
def time_until(chip: Registers, due: int) -> int:
    """Wait for a `ticks_us`, but not for long. Returns the time left, as `ticks_diff` would."""
    began = ticks(chip)
    wanted = ((due - began + HALF_TICKS) & TICKS_MASK) - HALF_TICKS
    waited = 0
    while waited < wanted and waited < LONGEST_SPIN:
        waited = (ticks(chip) - began) & TICKS_MASK
    return wanted - waited


@kernel
def transmit(chip: Registers, uart: int, packet: Bytes, size: int) -> None:
    """What does not fit in the FIFO is dropped, which can cost a step after an overrun."""
    for index in range(size):
        if chip[uart + FLAGS] & CANNOT_SEND == 0:
            chip[uart + DATA] = packet[index]
