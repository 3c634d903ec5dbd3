"""Whether a loop may bypass its link's driver, and use the kernels of rp2040.py instead."""

import sys
import time

from treeloop_fw.links import UartLink
from treeloop_fw.radio.clock_recovery import jitter_steps
from treeloop_fw.radio.packets import longest_packet, piece_count
from treeloop_fw.rig.rp2040 import ADDRESS, FIFO_BYTES, TIMER, UART_WORDS
from treeloop_fw.subset import Words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def uart_registers(m: Words, link: "Any", clock: "Any") -> "tuple[Any, int]":
    """The chip's registers and the link's place among them, or None and 0.

    Nothing of the user's may be passed over, and the FIFO must hold all that can come in a step.
    """
    is_stock = clock is time and type(link) is UartLink
    fits = (1 + jitter_steps(m)) * piece_count(m) * longest_packet(m) <= FIFO_BYTES
    if is_stock and fits and "RP2040" in getattr(sys.implementation, "_machine", ""):
        from uctypes import bytearray_at

        from treeloop_fw.rig.rp2040 import reads_words  # other chips never load that module

        name = str(link._uart)  # a UART tells its number and its handler in no other way
        probe: Any = bytearray((0, 1, 0, 0))
        if name.startswith("UART(") and name.endswith("irq=0)") and reads_words(probe):
            return bytearray_at(ADDRESS, 4 * (TIMER + 1)), UART_WORDS * int(name[5])
    return None, 0


def for_kernels(chip: "Any", *arrays: Words) -> "Any":
    """Machine code takes an address much faster than an array, and an RP2040's are small ints."""
    if not chip:
        return arrays
    from uctypes import addressof

    return tuple([addressof(each) for each in arrays])
