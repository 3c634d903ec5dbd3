"""The maximum-likelihood erasure decoder, in pieces small enough to ration.

It opens each step in turn, absorbs its received bits as equations, and releases the oldest message
whenever that is known. A released message is encoded again, which checks the spare equations.

A late bit is only a late equation. The decoder goes back for it if its step is already open.
"""

from treeloop_fw import fault
from treeloop_fw.arena import clear
from treeloop_fw.coding.encoder import encode, next_sum, retract
from treeloop_fw.coding.history import record_of
from treeloop_fw.coding.unknowns import (
    add_unknowns,
    begin_equation,
    continue_equation,
    drop_oldest,
    read_oldest,
)
from treeloop_fw.layout import config, state
from treeloop_fw.subset import WORD_BITS, Words, kernel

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
    cause = fault.NONE
    if m[state.PASS_LEFT]:
        cause = continue_equation(m, m[state.UNDECODED] - m[state.UNOPENED])
    elif m[state.BITS_LEFT] > 0:
        absorb_bit(m)
    elif m[state.BITS_LEFT] == _RELEASING:
        known = take_oldest(m)
    elif m[config.MOST_LATE] and m[state.UNREVISITED]:
        revisit_step(m)
    elif m[state.UNOPENED] == 0 or (
        m[config.MOST_LATE]
        and m[state.UNOPENED] <= m[state.UNHEARD]
        and m[state.UNDECODED] <= m[config.WINDOW]
    ):
        cause = IDLE
    else:
        if m[state.UNDECODED] == m[state.UNOPENED] and m[state.BLIND] == 0:
            known = solve_alone(m, record_of(m, m[state.UNOPENED] - 1))
        if known:
            m[state.UNOPENED] -= 1
        else:
            cause = open_step(m)
    if known or cause == fault.LEFT_WINDOW:
        m[state.WORK] -= m[config.PRICE_OF_RELEASE]
        if release(m, record_of(m, m[state.UNDECODED] - 1)):
            cause = fault.CONTRADICTION
        else:
            m[state.UNDECODED] -= 1
    return cause


@kernel
def solve_alone(m: Words, record: int) -> int:
    """Solve G_1 b = c from one word of a step's own bits, as nearly every step can be.

    Returns 0 if those bits are too few.
    """
    if m[config.MESSAGE_BITS] > WORD_BITS:
        return 0
    m[state.WORK] -= m[config.PRICE_OF_SHORTCUT]
    received = m[record + m[config.MASK_FIELD]]
    unexplained = m[record]
    unexplained ^= m[next_sum(m)]
    message = 0
    solved = 1
    for bit in range(m[config.MESSAGE_BITS]):
        # Reduce this bit's column by the earlier ones; `makeup` names the bits that it then sums.
        column = m[m[m[config.COLUMNS_AT] + bit]] & received
        makeup = 1 << bit
        entry = m[config.PIVOTS_AT] + 3 * bit
        for earlier in range(m[config.PIVOTS_AT], entry, 3):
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
    m[record + m[config.MESSAGE_FIELD]] = message
    return solved


@kernel
def open_step(m: Words) -> int:
    """Make the next step's message unknown. Returns LEFT_WINDOW if the oldest had to make room."""
    m[state.WORK] -= m[config.PRICE_OF_OPENING]
    cause = fault.NONE
    older = m[state.UNDECODED] - m[state.UNOPENED]
    if older == m[config.WINDOW]:
        # Whatever is released in its place reaches no codeword that is still to come.
        drop_oldest(m)
        older -= 1
        m[state.UNCHECKABLE] = m[config.CODE_MEMORY] + 1
        m[state.DOUBT] = PROOF_EQUATIONS
        cause = fault.LEFT_WINDOW
    add_unknowns(m, older)
    m[state.UNOPENED] -= 1
    if m[config.MOST_LATE]:
        m[state.BEHIND] = 0
    if m[config.REJOINS] and m[state.BLIND]:
        m[state.BLIND] -= 1
    else:
        m[state.BITS_LEFT] = m[config.CODED_BITS]
    return cause


@kernel
def revisit_step(m: Words) -> None:
    """Start to absorb the late bits of the oldest open step that may have some."""
    m[state.WORK] -= 2 * PRICE_OF_BIT
    m[state.UNREVISITED] -= 1
    age = m[state.UNREVISITED]
    if age < m[state.UNOPENED]:
        m[state.UNREVISITED] = 0
    elif age < m[state.UNDECODED]:
        m[state.BEHIND] = age - m[state.UNOPENED]
        for word in range(m[config.CODE_WORDS]):
            if m[record_of(m, age) + m[config.PENDING_FIELD] + word]:
                m[state.BITS_LEFT] = m[config.CODED_BITS]


@kernel
def absorb_bit(m: Words) -> None:
    """Make an equation of the open step's next coded bit, if it arrived and can tell anything."""
    m[state.WORK] -= PRICE_OF_BIT
    position = m[config.CODED_BITS] - m[state.BITS_LEFT]
    word = 0
    while position >= WORD_BITS:
        position -= WORD_BITS
        word += 1
    age = m[state.UNOPENED]
    if m[config.MOST_LATE]:
        age += m[state.BEHIND]
    record = record_of(m, age)
    if m[state.FREE] and m[record + m[config.PENDING_FIELD] + word] >> position & 1:
        if m[config.MOST_LATE]:
            m[record + m[config.PENDING_FIELD] + word] ^= 1 << position
        messages = m[state.UNDECODED] - age
        value = m[record + word]
        value ^= m[next_sum(m) + (messages - 1) * m[config.CODE_WORDS] + word]
        begin_equation(m, messages, word, 1 << position, value >> position & 1)
    m[state.BITS_LEFT] -= 1
    if m[state.BITS_LEFT] == 0 or m[state.FREE] == 0:
        m[state.BITS_LEFT] = _RELEASING


@kernel
def take_oldest(m: Words) -> int:
    """Move the oldest message from the unknowns to its record. Returns 0 if it is not known."""
    m[state.WORK] -= m[config.PRICE_OF_OPENING]
    known = read_oldest(m, record_of(m, m[state.UNDECODED] - 1) + m[config.MESSAGE_FIELD])
    if known:
        drop_oldest(m)
    if known == 0 or m[state.UNDECODED] - m[state.UNOPENED] == 1:
        m[state.BITS_LEFT] = 0
    return known


@kernel
def release(m: Words, record: int) -> int:
    """Encode a decoded message again. Returns nonzero if a received bit disagrees with it."""
    codeword = encode(m, record + m[config.MESSAGE_FIELD])
    if m[state.UNCHECKABLE]:
        m[state.UNCHECKABLE] -= 1
        return 0
    wrong = 0
    for word in range(m[config.CODE_WORDS]):
        difference = m[codeword + word]
        difference ^= m[record + word]
        wrong |= difference & m[record + m[config.MASK_FIELD] + word]
    if m[config.RELOCK] and wrong:
        retract(m, record + m[config.MESSAGE_FIELD])
    elif m[config.RELOCK] and m[state.DOUBT] > 0:
        count_spare_equations(m, record)
    return wrong


@kernel
def count_spare_equations(m: Words, record: int) -> None:
    spare = -m[config.MESSAGE_BITS]
    for word in range(m[config.CODE_WORDS]):
        received = m[record + m[config.MASK_FIELD] + word]
        while received:
            received &= received - 1
            spare += 1
    if spare > 0:
        m[state.DOUBT] -= spare


@kernel
def erase_open_steps(m: Words) -> None:
    """Treat the steps that contradict each other as lost, and ask the next ones for proof."""
    for age in range(m[state.UNOPENED], m[state.UNDECODED]):
        clear(m, record_of(m, age) + m[config.MASK_FIELD], m[config.CODE_WORDS])
        if m[config.MOST_LATE]:
            clear(m, record_of(m, age) + m[config.PENDING_FIELD], m[config.CODE_WORDS])
    m[state.UNOPENED] = m[state.UNDECODED]
    m[state.BITS_LEFT] = 0
    m[state.PASS_LEFT] = 0
    m[state.DOUBT] = PROOF_EQUATIONS


@kernel
def rejoin(m: Words) -> None:
    """Distrust all that has arrived, and solve for a whole window from the steps to come."""
    m[state.BLIND] = m[config.CODE_MEMORY] - 1
    m[state.UNOPENED] = m[state.BLIND]
    m[state.UNDECODED] = m[state.BLIND]
    m[state.BITS_LEFT] = 0
    m[state.PASS_LEFT] = 0
    if m[config.MOST_LATE]:
        m[state.FILEABLE] = 0
        m[state.UNREVISITED] = 0
    m[state.UNCHECKABLE] = m[config.CODE_MEMORY]
    m[state.DOUBT] = PROOF_EQUATIONS


@kernel
def abandon_oldest(m: Words) -> None:
    """Go on without the oldest message, which no codeword to come can tell more of."""
    m[state.WORK] -= m[config.PRICE_OF_RELEASE]
    drop_oldest(m)
    m[state.UNDECODED] -= 1
    encode(m, record_of(m, m[state.UNDECODED]) + m[config.MESSAGE_FIELD])
    m[state.UNCHECKABLE] = m[config.CODE_MEMORY] - 1
