"""Fields of a message. A message has up to 32 bits, so a field may straddle two words."""

from treeloop_fw.layout import config
from treeloop_fw.subset import WORD_BITS, Words, kernel


@kernel
def message_words(m: Words) -> int:
    return (m[config.MESSAGE_BITS] + WORD_BITS - 1) // WORD_BITS


@kernel
def read_field(m: Words, message: int, start: int, bits: int) -> int:
    if m[config.MESSAGE_BITS] <= WORD_BITS or start + bits <= WORD_BITS:
        field = m[message] >> start
    elif start >= WORD_BITS:
        field = m[message + 1] >> (start - WORD_BITS)
    else:
        field = m[message] >> start
        field |= m[message + 1] << (WORD_BITS - start)
    return field & ((1 << bits) - 1)


@kernel
def write_field(m: Words, message: int, start: int, bits: int, field: int) -> None:
    """Fill a field that is still zero."""
    if m[config.MESSAGE_BITS] <= WORD_BITS or start + bits <= WORD_BITS:
        m[message] |= field << start
    elif start >= WORD_BITS:
        m[message + 1] |= field << (start - WORD_BITS)
    else:
        room = WORD_BITS - start
        m[message] |= (field & ((1 << room) - 1)) << start
        m[message + 1] |= field >> room
