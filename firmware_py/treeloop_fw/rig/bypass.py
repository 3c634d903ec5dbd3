"""Whether a loop may bypass its link's driver, and use the kernels of rp2040.py instead."""

import sys
import time

from treeloop_fw.layout import config
from treeloop_fw.radio.clock_recovery import jitter_steps
from treeloop_fw.radio.packets import longest_packet, piece_count
from treeloop_fw.rig.rp2040 import ADDRESS, FIFO_BYTES, LONGEST_DIRECT_PERIOD, TIMER, UART_WORDS
from treeloop_fw.subset import Words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def uart_registers(m: Words, period: int, link: "Any", clock: "Any") -> "tuple[Any, int]":
    """The chip's registers and the link's place among them, or None and 0."""
    is_rp2040 = "RP2040" in getattr(sys.implementation, "_machine", "")
    if not (is_rp2040 and clock is time and _suits(m, period)):
        return None, 0
    # Imported here, so that no other loop pays for them in memory.
    from machine import UART
    from uctypes import bytearray_at

    from treeloop_fw.links import UartLink
    from treeloop_fw.rig.rp2040 import reads_words

    # Nothing of the user's may be passed over. A UART tells its number and handler only in words.
    if type(link) is not UartLink or sorted(link.__dict__) != ["_uart", "buffer"]:
        return None, 0
    name = str(link._uart)
    probe: Any = bytearray((0, 1, 0, 0))
    if not (type(link._uart) is UART and name.endswith("irq=0)") and reads_words(probe)):
        return None, 0
    return bytearray_at(ADDRESS, 4 * (TIMER + 1)), UART_WORDS * int(name[len("UART(")])


def _suits(m: Words, period: int) -> bool:
    """A slow loop does better to sleep, which lets the program's callbacks run at once.

    The FIFO must hold all that can come in a step. It overflows in a stall, so the loop must be
    one that recovers from any outage.
    """
    at_once = (1 + jitter_steps(m)) * piece_count(m) * longest_packet(m)
    return period <= LONGEST_DIRECT_PERIOD and at_once <= FIFO_BYTES and bool(m[config.REJOINS])


def for_kernels(chip: "Any", *arrays: Words) -> "Any":
    """Machine code takes an address much faster than an array, and an RP2040's are small ints."""
    if not chip:
        return arrays
    from uctypes import addressof

    return tuple([addressof(each) for each in arrays])
