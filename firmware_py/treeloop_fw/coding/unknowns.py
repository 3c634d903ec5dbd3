"""The undecoded message bits, kept solved as far as the received equations allow.

Each unknown bit has a row that writes it as a constant (word 0) plus a sum of free bits (one bit
each, from word 1). A new bit is free, and its row names itself. A bit is known when its row names
none. An equation always eliminates its oldest free bit, so no row names a bit older than itself,
and the oldest message can be forgotten without touching the rest.
"""

from treeloop_fw import fault
from treeloop_fw.arena import clear
from treeloop_fw.coding.encoder import add_row
from treeloop_fw.coding.message import message_words, write_field
from treeloop_fw.layout import config, state
from treeloop_fw.subset import WORD_BITS, Words, kernel

# In units of work, each about ten Cortex-M3 instructions.
PRICE_OF_PASS = 32
PRICE_OF_UNKNOWN = 5
PRICE_OF_ADDITION = 3
PRICE_OF_WORD = 6
# Forgotten bits stay in the count of free ones, which an endless outage must not overflow.
_PLENTY = 1 << 20


@kernel
def ring_size(m: Words) -> int:
    return m[config.WINDOW] * m[config.MESSAGE_BITS]


@kernel
def first_unknown(m: Words, older: int) -> int:
    return (m[state.OLDEST] + older * m[config.MESSAGE_BITS]) % ring_size(m)


@kernel
def add_unknowns(m: Words, older: int) -> None:
    """Add a message of free bits behind `older` messages."""
    if older == 0:
        # Starting again at the front keeps rows short while delays are.
        m[state.OLDEST] = 0
        m[state.WIDTH] = 1
        m[state.FREE] = 0
    first = first_unknown(m, older)
    clear(
        m,
        m[config.ROWS_AT] + first * m[config.ROW_WORDS],
        m[config.MESSAGE_BITS] * m[config.ROW_WORDS],
    )
    for unknown in range(first, first + m[config.MESSAGE_BITS]):
        word = 1 + unknown // WORD_BITS
        m[m[config.ROWS_AT] + unknown * m[config.ROW_WORDS] + word] = 1 << (unknown % WORD_BITS)
        if word == m[state.WIDTH]:
            m[state.WIDTH] = word + 1
    if m[state.FREE] < _PLENTY:
        m[state.FREE] += m[config.MESSAGE_BITS]


@kernel
def drop_oldest(m: Words) -> None:
    m[state.OLDEST] += m[config.MESSAGE_BITS]
    if m[state.OLDEST] == ring_size(m):
        m[state.OLDEST] = 0


@kernel
def read_oldest(m: Words, message: int) -> int:
    """Write the oldest message to `message` and return 1, or return 0 if it is not known yet."""
    clear(m, message, message_words(m))
    row = m[config.ROWS_AT] + m[state.OLDEST] * m[config.ROW_WORDS]
    free_bits = 0
    for bit in range(m[config.MESSAGE_BITS]):
        for word in range(1, m[state.WIDTH]):
            free_bits |= m[row + word]
        write_field(m, message, bit, 1, m[row])
        row += m[config.ROW_WORDS]
    if free_bits:
        return 0
    return 1


@kernel
def read_known(m: Words, older: int, message: int, mask: int) -> None:
    """Write what is known of the message behind `older` others, and a mask of that."""
    clear(m, message, message_words(m))
    clear(m, mask, message_words(m))
    row = m[config.ROWS_AT] + first_unknown(m, older) * m[config.ROW_WORDS]
    for bit in range(m[config.MESSAGE_BITS]):
        free_bits = 0
        for word in range(1, m[state.WIDTH]):
            free_bits |= m[row + word]
        if free_bits == 0:
            write_field(m, message, bit, 1, m[row])
            write_field(m, mask, bit, 1, 1)
        row += m[config.ROW_WORDS]


@kernel
def begin_equation(m: Words, messages: int, word: int, coded_bit: int, value: int) -> None:
    """Learn that the unknown messages give `value` to one bit of the newest codeword.

    The bit is the mask `coded_bit` of the codeword's `word`.
    """
    clear(m, m[config.EQUATION_AT], m[state.WIDTH])
    m[m[config.EQUATION_AT]] = value
    m[state.ELIMINATING] = 0
    begin_pass(m, messages, word, coded_bit)


@kernel
def begin_pass(m: Words, messages: int, word: int, bit: int) -> None:
    m[state.WORK] -= PRICE_OF_PASS + PRICE_OF_WORD * m[state.WIDTH]
    m[state.PASS_LEFT] = messages
    m[state.PASS_ROW] = m[config.ROWS_AT] + m[state.OLDEST] * m[config.ROW_WORDS]
    m[state.PASS_WORD] = word
    m[state.PASS_BIT] = bit


@kernel
def continue_equation(m: Words, messages: int) -> int:
    """Go on with a pass until it or the budget ends. Returns a fault.

    The first pass adds to the equation the row of every unknown that enters the coded bit. The
    second adds the equation to every row that names its pivot.
    """
    width = m[state.WIDTH]
    word = m[state.PASS_WORD]
    bit = m[state.PASS_BIT]
    row = m[state.PASS_ROW]
    left = m[state.PASS_LEFT]
    while True:
        left -= 1
        m[state.WORK] -= PRICE_OF_UNKNOWN * (m[config.MESSAGE_BITS] + 1)
        if m[state.ELIMINATING]:
            for _ in range(m[config.MESSAGE_BITS]):
                if m[row + word] & bit:
                    add_priced_row(m, row, m[config.EQUATION_AT], width)
                row += m[config.ROW_WORDS]
        else:
            block = left * m[config.CODE_WORDS] + word
            for column in range(
                m[config.COLUMNS_AT], m[config.COLUMNS_AT] + m[config.MESSAGE_BITS]
            ):
                if m[m[column] + block] & bit:
                    add_priced_row(m, m[config.EQUATION_AT], row, width)
                row += m[config.ROW_WORDS]
        if row == m[config.ROWS_AT] + ring_size(m) * m[config.ROW_WORDS]:
            row = m[config.ROWS_AT]
        if left == 0 or m[state.WORK] <= 0:
            break
    m[state.PASS_ROW] = row
    m[state.PASS_LEFT] = left
    if left or m[state.ELIMINATING]:
        return fault.NONE
    return choose_pivot(m, messages)


@kernel
def add_priced_row(m: Words, target: int, source: int, width: int) -> None:
    add_row(m, target, source, width)
    m[state.WORK] -= PRICE_OF_WORD * width + PRICE_OF_ADDITION


@kernel
def choose_pivot(m: Words, messages: int) -> int:
    """Start to eliminate the equation's oldest free bit, if it has one. Returns a fault."""
    equation = m[config.EQUATION_AT]
    word = 1 + m[state.OLDEST] // WORD_BITS
    candidates = m[equation + word] & -(1 << (m[state.OLDEST] % WORD_BITS))
    # The unknowns are a ring, so the search ends with the rest of the word where it began.
    searched = 1
    while candidates == 0 and searched < m[state.WIDTH]:
        searched += 1
        word += 1
        if word == m[state.WIDTH]:
            word = 1
        candidates = m[equation + word]
    if candidates == 0:
        m[state.WORK] -= PRICE_OF_PASS + PRICE_OF_WORD * searched
        return fault.CONTRADICTION * m[equation]
    # Only the pivot's own row and older ones can name it.
    older = searched * WORD_BITS // m[config.MESSAGE_BITS] + 1
    if older < messages:
        messages = older
    m[state.FREE] -= 1
    m[state.ELIMINATING] = 1
    begin_pass(m, messages, word, candidates & -candidates)
    return fault.NONE
