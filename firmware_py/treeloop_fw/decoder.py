"""The maximum-likelihood erasure decoder, in pieces small enough to ration.

It opens each step in turn, absorbs its received bits as equations, and releases the oldest message
whenever that is known. A released message is encoded again, which checks the spare equations.
"""

from treeloop_fw.arena import clear
from treeloop_fw.encoder import encode, next_sum, retract
from treeloop_fw.history import record_of
from treeloop_fw.layout import (
    BITS_LEFT,
    BLIND,
    CODE_WORDS,
    CODED_BITS,
    COLUMNS_AT,
    CONTRADICTION,
    DOUBT,
    FREE,
    LEFT_WINDOW,
    MASK_FIELD,
    MESSAGE_BITS,
    MESSAGE_FIELD,
    NO_FAULT,
    PASS_LEFT,
    PIVOTS_AT,
    PRICE_OF_OPENING,
    PRICE_OF_RELEASE,
    PRICE_OF_SHORTCUT,
    RELOCK,
    UNCHECKABLE,
    UNDECODED,
    UNOPENED,
    WINDOW,
    WORK,
)
from treeloop_fw.subset import WORD_BITS, Words, kernel
from treeloop_fw.unknowns import (
    add_unknowns,
    begin_equation,
    continue_equation,
    drop_oldest,
    read_oldest,
)

IDLE = -1
# A wrong history satisfies this many spare equations once in a thousand times.
PROOF_EQUATIONS = 10
PRICE_OF_BIT = 26

# BITS_LEFT counts down to zero, and then stays here until the oldest message is found unknown.
_RELEASING = -1


@kernel
def decode_piece(m: Words) -> int:
    """Do the next piece of decoding. Returns IDLE if there is none, or else a fault."""
    known = 0
    fault = NO_FAULT
    if m[PASS_LEFT]:
        fault = continue_equation(m, m[UNDECODED] - m[UNOPENED])
    elif m[BITS_LEFT] > 0:
        absorb_bit(m)
    elif m[BITS_LEFT] == _RELEASING:
        known = take_oldest(m)
    elif m[UNOPENED] == 0:
        fault = IDLE
    else:
        if m[UNDECODED] == m[UNOPENED] and m[BLIND] == 0:
            known = solve_alone(m, record_of(m, m[UNOPENED] - 1))
        if known:
            m[UNOPENED] -= 1
        else:
            fault = open_step(m)
    if known or fault == LEFT_WINDOW:
        m[WORK] -= m[PRICE_OF_RELEASE]
        if release(m, record_of(m, m[UNDECODED] - 1)):
            fault = CONTRADICTION
        else:
            m[UNDECODED] -= 1
    return fault


@kernel
def solve_alone(m: Words, record: int) -> int:
    """Solve G_1 b = c from one word of a step's own bits, as nearly every step can be.

    Returns 0 if those bits are too few.
    """
    if m[MESSAGE_BITS] > WORD_BITS:
        return 0
    m[WORK] -= m[PRICE_OF_SHORTCUT]
    received = m[record + m[MASK_FIELD]]
    unexplained = m[record]
    unexplained ^= m[next_sum(m)]
    message = 0
    solved = 1
    for bit in range(m[MESSAGE_BITS]):
        # Reduce this bit's column by the earlier ones; `makeup` names the bits that it then sums.
        column = m[m[m[COLUMNS_AT] + bit]] & received
        makeup = 1 << bit
        entry = m[PIVOTS_AT] + 3 * bit
        for earlier in range(m[PIVOTS_AT], entry, 3):
            # All ones if the column holds the earlier pivot: a mask is quicker than a branch.
            hit = -(column & m[earlier]) >> WORD_BITS
            column ^= m[earlier + 1] & hit
            makeup ^= m[earlier + 2] & hit
        if column == 0:
            solved = 0
            break
        pivot = column & -column
        m[entry] = pivot
        m[entry + 1] = column
        m[entry + 2] = makeup
        hit = -(unexplained & pivot) >> WORD_BITS
        unexplained ^= column & hit
        message ^= makeup & hit
    m[record + m[MESSAGE_FIELD]] = message
    return solved


@kernel
def open_step(m: Words) -> int:
    """Make the next step's message unknown. Returns LEFT_WINDOW if the oldest had to make room."""
    m[WORK] -= m[PRICE_OF_OPENING]
    fault = NO_FAULT
    older = m[UNDECODED] - m[UNOPENED]
    if older == m[WINDOW]:
        # Whatever is released in its place reaches no codeword that is still to come.
        drop_oldest(m)
        older -= 1
        m[UNCHECKABLE] = m[WINDOW] + 1
        m[DOUBT] = PROOF_EQUATIONS
        fault = LEFT_WINDOW
    add_unknowns(m, older)
    m[UNOPENED] -= 1
    if m[RELOCK] and m[BLIND]:
        m[BLIND] -= 1
    else:
        m[BITS_LEFT] = m[CODED_BITS]
    return fault


@kernel
def absorb_bit(m: Words) -> None:
    """Make an equation of the open step's next coded bit, if it arrived and can tell anything."""
    m[WORK] -= PRICE_OF_BIT
    position = m[CODED_BITS] - m[BITS_LEFT]
    word = 0
    while position >= WORD_BITS:
        position -= WORD_BITS
        word += 1
    record = record_of(m, m[UNOPENED])
    if m[FREE] and m[record + m[MASK_FIELD] + word] >> position & 1:
        messages = m[UNDECODED] - m[UNOPENED]
        value = m[record + word]
        value ^= m[next_sum(m) + (messages - 1) * m[CODE_WORDS] + word]
        begin_equation(m, messages, word, 1 << position, value >> position & 1)
    m[BITS_LEFT] -= 1
    if m[BITS_LEFT] == 0 or m[FREE] == 0:
        m[BITS_LEFT] = _RELEASING


@kernel
def take_oldest(m: Words) -> int:
    """Move the oldest message from the unknowns to its record. Returns 0 if it is not known."""
    m[WORK] -= m[PRICE_OF_OPENING]
    known = read_oldest(m, record_of(m, m[UNDECODED] - 1) + m[MESSAGE_FIELD])
    if known:
        drop_oldest(m)
    if known == 0 or m[UNDECODED] - m[UNOPENED] == 1:
        m[BITS_LEFT] = 0
    return known


@kernel
def release(m: Words, record: int) -> int:
    """Encode a decoded message again. Returns nonzero if a received bit disagrees with it."""
    codeword = encode(m, record + m[MESSAGE_FIELD])
    if m[UNCHECKABLE]:
        m[UNCHECKABLE] -= 1
        return 0
    wrong = 0
    for word in range(m[CODE_WORDS]):
        difference = m[codeword + word]
        difference ^= m[record + word]
        wrong |= difference & m[record + m[MASK_FIELD] + word]
    if m[RELOCK] and wrong:
        retract(m, record + m[MESSAGE_FIELD])
    elif m[RELOCK] and m[DOUBT] > 0:
        count_spare_equations(m, record)
    return wrong


@kernel
def count_spare_equations(m: Words, record: int) -> None:
    spare = -m[MESSAGE_BITS]
    for word in range(m[CODE_WORDS]):
        received = m[record + m[MASK_FIELD] + word]
        while received:
            received &= received - 1
            spare += 1
    if spare > 0:
        m[DOUBT] -= spare


@kernel
def erase_open_steps(m: Words) -> None:
    """Treat the steps that contradict each other as lost, and ask the next ones for proof."""
    for age in range(m[UNOPENED], m[UNDECODED]):
        clear(m, record_of(m, age) + m[MASK_FIELD], m[CODE_WORDS])
    m[UNOPENED] = m[UNDECODED]
    m[BITS_LEFT] = 0
    m[PASS_LEFT] = 0
    m[DOUBT] = PROOF_EQUATIONS


@kernel
def rejoin(m: Words) -> None:
    """Distrust all that has arrived, and solve for a whole window from the steps to come."""
    m[BLIND] = m[WINDOW] - 1
    m[UNOPENED] = m[BLIND]
    m[UNDECODED] = m[BLIND]
    m[BITS_LEFT] = 0
    m[PASS_LEFT] = 0
    m[UNCHECKABLE] = m[WINDOW]
    m[DOUBT] = PROOF_EQUATIONS
