"""Loading and wiping a node's memory. Only `wipe` may be called once the loop runs."""

import struct
from array import array

from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel

TYPE_CHECKING = False
if TYPE_CHECKING:
    from io import BufferedIOBase


def load(image: "str | BufferedIOBase") -> Words:
    """Read an image from a path or a binary stream, with no second copy in memory."""
    if isinstance(image, str):
        with open(image, "rb") as stream:
            return load(stream)
    size = int.from_bytes(image.read(4), "little")
    # A range has a length, so MicroPython allocates the array once.
    memory = array("i", range(size))
    filled = 1 + (image.readinto(memoryview(memory)[1:]) >> 2)
    if size <= config.FIRST_BUFFER or filled != memory[config.FIRST_BUFFER]:
        raise ValueError("treeloop: the tables are cut short or damaged; flash the board again")
    memory[config.ARENA_WORDS] = size
    wipe(memory)
    return memory


def unit_and_trim(m: Words, signal: int) -> "tuple[float, ...]":
    """Return what one count is in the plant's units, and what zero counts stand for.

    The signals are the outputs and then the inputs.
    """
    at = m[config.UNITS_AT] + 4 * signal
    return struct.unpack("<ff", struct.pack("<4H", m[at], m[at + 1], m[at + 2], m[at + 3]))


@kernel
def wipe(m: Words) -> None:
    """Zero all that is not a setting or a table."""
    clear(m, state.FIRST_VARIABLE, config.FIRST_SETTING - state.FIRST_VARIABLE)
    clear(m, m[config.FIRST_BUFFER], m[config.ARENA_WORDS] - m[config.FIRST_BUFFER])


@kernel
def clear(m: Words, start: int, count: int) -> None:
    for word in range(count):
        m[start + word] = 0


@kernel
def copy(m: Words, target: int, source: int, count: int) -> None:
    for word in range(count):
        m[target + word] = m[source + word]
