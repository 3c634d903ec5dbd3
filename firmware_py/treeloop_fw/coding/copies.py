"""Codes whose every coded bit is a copy of a message bit: uncoded, repeated, or with a history.

They need no generator table and no elimination. A list of copies moves their bits a word at a time.
"""

from treeloop_fw.coding.history import record_of
from treeloop_fw.layout import config, rows, state
from treeloop_fw.subset import Words, kernel


@kernel
def add_copies(m: Words, codeword: int, message: int) -> None:
    """Add a message's share to the sums of this codeword and of those to come."""
    for number in range(m[config.COPY_COUNT]):
        copy = m[config.COPIES_AT] + number * rows.COPY_WORDS
        bits = m[message + m[copy + rows.MESSAGE_WORD]] >> m[copy + rows.MESSAGE_SHIFT]
        bits = (bits & m[copy + rows.COPY_MASK]) << m[copy + rows.CODE_SHIFT]
        word = codeword + m[copy + rows.LAG] * m[config.CODE_WORDS] + m[copy + rows.CODE_WORD]
        m[word] |= bits


@kernel
def read_copies(m: Words, step_age: int) -> None:
    """Fill in the bits of open messages that a step has brought."""
    source = record_of(m, step_age)
    for number in range(m[config.COPY_COUNT]):
        copy = m[config.COPIES_AT] + number * rows.COPY_WORDS
        age = step_age + m[copy + rows.LAG]
        if age < m[state.UNDECODED]:
            coded = source + m[copy + rows.CODE_WORD]
            shift = m[copy + rows.CODE_SHIFT]
            arrived = m[coded + m[config.MASK_FIELD]] >> shift & m[copy + rows.COPY_MASK]
            bits = m[coded] >> shift & arrived
            target = record_of(m, age) + m[copy + rows.MESSAGE_WORD]
            shift = m[copy + rows.MESSAGE_SHIFT]
            known = m[target + m[config.KNOWN_FIELD] + 1]
            m[target + m[config.MESSAGE_FIELD]] |= (bits << shift | known) ^ known
            m[target + m[config.KNOWN_FIELD] + 1] = known | arrived << shift
