"""Fields of a message. A field is shorter than a word, and may straddle two."""

from treeloop_fw.layout import config, rows
from treeloop_fw.subset import WORD_BITS, Words, kernel


@kernel
def message_words(m: Words) -> int:
    return (m[config.MESSAGE_BITS] + WORD_BITS - 1) // WORD_BITS


@kernel
def sensor(m: Words, output: int, field: int) -> int:
    """Look up one field of an output's entry in the sensors' table."""
    return m[m[config.SENSORS_AT] + rows.SENSOR_WORDS * output + field]


@kernel
def read_field(m: Words, message: int, start: int, bits: int) -> int:
    if m[config.MESSAGE_BITS] <= WORD_BITS:
        return m[message] >> start & ((1 << bits) - 1)
    while start >= WORD_BITS:
        start -= WORD_BITS
        message += 1
    field = m[message] >> start
    room = WORD_BITS - start
    if bits > room:
        field |= (m[message + 1] & ((1 << (bits - room)) - 1)) << room
    return field & ((1 << bits) - 1)


@kernel
def write_field(m: Words, message: int, start: int, bits: int, field: int) -> None:
    """Fill a field that is still zero."""
    if m[config.MESSAGE_BITS] > WORD_BITS:
        while start >= WORD_BITS:
            start -= WORD_BITS
            message += 1
        room = WORD_BITS - start
        if bits > room:
            m[message + 1] |= field >> room
            field &= (1 << room) - 1
    m[message] |= field << start
