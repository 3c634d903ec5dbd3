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
    ELIMINATING,
    EQUATION_AT,
    FREE,
    MESSAGE_BITS,
    NO_FAULT,
    OLDEST,
    PASS_BIT,
    PASS_LEFT,
    PASS_ROW,
    PASS_WORD,
    ROW_WORDS,
    ROWS_AT,
    WIDTH,
    WINDOW,
    WORK,
)
from treeloop_fw.message import message_words, write_field
from treeloop_fw.subset import WORD_BITS, Words, kernel

# In units of work, each about ten Cortex-M3 instructions.
PRICE_OF_PASS = 32
PRICE_OF_UNKNOWN = 5
PRICE_OF_ADDITION = 3
PRICE_OF_WORD = 6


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
def begin_equation(m: Words, messages: int, word: int, coded_bit: int, value: int) -> None:
    """Learn that the unknown messages give `value` to one bit of the newest codeword.

    The bit is the mask `coded_bit` of the codeword's `word`.
    """
    clear(m, m[EQUATION_AT], m[WIDTH])
    m[m[EQUATION_AT]] = value
    m[ELIMINATING] = 0
    begin_pass(m, messages, word, coded_bit)


@kernel
def begin_pass(m: Words, messages: int, word: int, bit: int) -> None:
    m[WORK] -= PRICE_OF_PASS + PRICE_OF_WORD * m[WIDTH]
    m[PASS_LEFT] = messages
    m[PASS_ROW] = m[ROWS_AT] + m[OLDEST] * m[ROW_WORDS]
    m[PASS_WORD] = word
    m[PASS_BIT] = bit


@kernel
def continue_equation(m: Words, messages: int) -> int:
    """Go on with a pass until it or the budget ends. Returns a fault.

    The first pass adds to the equation the row of every unknown that enters the coded bit. The
    second adds the equation to every row that names its pivot.
    """
    width = m[WIDTH]
    word = m[PASS_WORD]
    bit = m[PASS_BIT]
    row = m[PASS_ROW]
    left = m[PASS_LEFT]
    while True:
        left -= 1
        m[WORK] -= PRICE_OF_UNKNOWN * (m[MESSAGE_BITS] + 1)
        if m[ELIMINATING]:
            for _ in range(m[MESSAGE_BITS]):
                if m[row + word] & bit:
                    add_priced_row(m, row, m[EQUATION_AT], width)
                row += m[ROW_WORDS]
        else:
            block = left * m[CODE_WORDS] + word
            for column in range(m[COLUMNS_AT], m[COLUMNS_AT] + m[MESSAGE_BITS]):
                if m[m[column] + block] & bit:
                    add_priced_row(m, m[EQUATION_AT], row, width)
                row += m[ROW_WORDS]
        if row == m[ROWS_AT] + m[WINDOW] * m[MESSAGE_BITS] * m[ROW_WORDS]:
            row = m[ROWS_AT]
        if left == 0 or m[WORK] <= 0:
            break
    m[PASS_ROW] = row
    m[PASS_LEFT] = left
    if left or m[ELIMINATING]:
        return NO_FAULT
    return choose_pivot(m, messages)


@kernel
def add_priced_row(m: Words, target: int, source: int, width: int) -> None:
    add_row(m, target, source, width)
    m[WORK] -= PRICE_OF_WORD * width + PRICE_OF_ADDITION


@kernel
def choose_pivot(m: Words, messages: int) -> int:
    """Start to eliminate the equation's oldest free bit, if it has one. Returns a fault."""
    equation = m[EQUATION_AT]
    word = 1 + m[OLDEST] // WORD_BITS
    candidates = m[equation + word] & -(1 << (m[OLDEST] % WORD_BITS))
    # The unknowns are a ring, so the search ends with the rest of the word where it began.
    searched = 1
    while candidates == 0 and searched < m[WIDTH]:
        searched += 1
        word += 1
        if word == m[WIDTH]:
            word = 1
        candidates = m[equation + word]
    if candidates == 0:
        m[WORK] -= PRICE_OF_PASS + PRICE_OF_WORD * searched
        return CONTRADICTION * m[equation]
    # Only the pivot's own row and older ones can name it.
    older = searched * WORD_BITS // m[MESSAGE_BITS] + 1
    if older < messages:
        messages = older
    m[FREE] -= 1
    m[ELIMINATING] = 1
    begin_pass(m, messages, word, candidates & -candidates)
    return NO_FAULT
