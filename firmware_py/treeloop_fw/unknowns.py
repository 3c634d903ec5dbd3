"""The undecoded message bits, kept solved as far as the received equations allow.

Each unknown bit has a row that writes it as a constant (word 0) plus a sum of free bits (one bit
each, from word 1). A new bit is free, and its row names itself. A bit is known when its row names
none. An equation always eliminates its oldest free bit, so no row names a bit older than itself,
and the oldest message can be forgotten without touching the rest.
"""

from treeloop_fw.arena import clear
from treeloop_fw.encoder import add_row
from treeloop_fw.layout import (
    CODE_WORDS,
    COLUMNS_AT,
    CONTRADICTION,
    EQUATION_AT,
    FREE,
    MESSAGE_BITS,
    NO_FAULT,
    OLDEST,
    ROW_WORDS,
    ROWS_AT,
    WIDTH,
    WINDOW,
    WORK,
)
from treeloop_fw.message import message_words, write_field
from treeloop_fw.subset import WORD_BITS, Words, kernel

# Work units, beside one for each word of a row that is cleared, searched or added.
PRICE_OF_EQUATION = 24
PRICE_OF_UNKNOWN = 3
PRICE_OF_ADDITION = 1


@kernel
def add_unknowns(m: Words, older: int) -> None:
    """Add a message of free bits behind `older` messages."""
    if older == 0:
        # Starting again at the front keeps rows short while delays are.
        m[OLDEST] = 0
        m[WIDTH] = 1
        m[FREE] = 0
    first = (m[OLDEST] + older * m[MESSAGE_BITS]) % (m[WINDOW] * m[MESSAGE_BITS])
    clear(m, m[ROWS_AT] + first * m[ROW_WORDS], m[MESSAGE_BITS] * m[ROW_WORDS])
    for unknown in range(first, first + m[MESSAGE_BITS]):
        word = 1 + unknown // WORD_BITS
        m[m[ROWS_AT] + unknown * m[ROW_WORDS] + word] = 1 << (unknown % WORD_BITS)
        if word == m[WIDTH]:
            m[WIDTH] = word + 1
    m[FREE] += m[MESSAGE_BITS]


@kernel
def drop_oldest(m: Words) -> None:
    m[OLDEST] += m[MESSAGE_BITS]
    if m[OLDEST] == m[WINDOW] * m[MESSAGE_BITS]:
        m[OLDEST] = 0


@kernel
def read_oldest(m: Words, message: int) -> int:
    """Write the oldest message to `message` and return 1, or return 0 if it is not known yet."""
    clear(m, message, message_words(m))
    row = m[ROWS_AT] + m[OLDEST] * m[ROW_WORDS]
    free_bits = 0
    for bit in range(m[MESSAGE_BITS]):
        for word in range(1, m[WIDTH]):
            free_bits |= m[row + word]
        write_field(m, message, bit, 1, m[row])
        row += m[ROW_WORDS]
    if free_bits:
        return 0
    return 1


@kernel
def add_equation(m: Words, messages: int, word: int, coded_bit: int, value: int) -> int:
    """Learn that the unknown messages give `value` to one bit of the newest codeword.

    The bit is the mask `coded_bit` of the codeword's `word`. Returns a fault.
    """
    equation = m[EQUATION_AT]
    width = m[WIDTH]
    clear(m, equation, width)
    m[equation] = value
    m[WORK] -= PRICE_OF_EQUATION + 2 * width + PRICE_OF_UNKNOWN * messages * m[MESSAGE_BITS]
    substitute(m, messages, word, coded_bit)

    # The unknowns are a ring: search it from the oldest, and come back to the word of the start.
    pivot_word = 1 + m[OLDEST] // WORD_BITS
    candidates = m[equation + pivot_word] & -(1 << (m[OLDEST] % WORD_BITS))
    for _ in range(1, width):
        if candidates:
            break
        pivot_word += 1
        if pivot_word == width:
            pivot_word = 1
        candidates = m[equation + pivot_word]
    if candidates:
        eliminate(m, messages, pivot_word, candidates & -candidates)
        m[FREE] -= 1
    elif m[equation]:
        return CONTRADICTION
    return NO_FAULT


@kernel
def rows_end(m: Words) -> int:
    return m[ROWS_AT] + m[WINDOW] * m[MESSAGE_BITS] * m[ROW_WORDS]


@kernel
def add_priced_row(m: Words, target: int, source: int, width: int) -> None:
    add_row(m, target, source, width)
    m[WORK] -= width + PRICE_OF_ADDITION


@kernel
def substitute(m: Words, messages: int, word: int, coded_bit: int) -> None:
    """Add to the equation the row of every unknown that enters the coded bit."""
    width = m[WIDTH]
    row = m[ROWS_AT] + m[OLDEST] * m[ROW_WORDS]
    for age in range(messages - 1, -1, -1):
        block = age * m[CODE_WORDS] + word
        for column in range(m[COLUMNS_AT], m[COLUMNS_AT] + m[MESSAGE_BITS]):
            if m[m[column] + block] & coded_bit:
                add_priced_row(m, m[EQUATION_AT], row, width)
            row += m[ROW_WORDS]
        if row == rows_end(m):
            row = m[ROWS_AT]


@kernel
def eliminate(m: Words, messages: int, pivot_word: int, pivot: int) -> None:
    """Add the equation to every row that names its pivot."""
    width = m[WIDTH]
    row = m[ROWS_AT] + m[OLDEST] * m[ROW_WORDS]
    for _message in range(messages):
        for _bit in range(m[MESSAGE_BITS]):
            if m[row + pivot_word] & pivot:
                add_priced_row(m, row, m[EQUATION_AT], width)
            row += m[ROW_WORDS]
        if row == rows_end(m):
            row = m[ROWS_AT]
