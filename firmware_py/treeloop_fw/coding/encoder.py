"""The causal encoder c_t = G_1 b_t + G_2 b_(t-1) + ... over GF(2), cut off at the window.

It keeps a running sum for each codeword of the coming window, and adds a message's share to all of
them at once. The decoder runs the same encoder on the messages that it has decoded.
"""

from treeloop_fw.arena import clear, copy
from treeloop_fw.coding.copies import add_copies
from treeloop_fw.coding.message import read_field
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel


@kernel
def add_row(m: Words, target: int, source: int, width: int) -> None:
    """Add one row of words to another over GF(2)."""
    for word in range(width):
        addend = m[source + word]
        m[target + word] ^= addend


@kernel
def next_sum(m: Words) -> int:
    """Return the offset of what earlier messages give to the next codeword."""
    return m[config.SUMS_AT] + m[state.HEAD]


@kernel
def encode(m: Words, message: int) -> int:
    """Take the next message, and return the offset of its codeword."""
    span = m[config.WINDOW] * m[config.CODE_WORDS]
    if m[state.HEAD] == span:
        # The sums slide through a buffer two windows long, so they never wrap within a step.
        copy(m, m[config.SUMS_AT], m[config.SUMS_AT] + span, span)
        clear(m, m[config.SUMS_AT] + span, span)
        m[state.HEAD] = 0
    codeword = next_sum(m)
    if m[config.COPY_COUNT]:
        add_copies(m, codeword, message)
    else:
        chunk_bits = m[config.CHUNK_BITS]
        for chunk in range((m[config.MESSAGE_BITS] + chunk_bits - 1) // chunk_bits):
            entry = (chunk << chunk_bits) + read_field(m, message, chunk * chunk_bits, chunk_bits)
            add_row(m, codeword, m[config.GENERATOR_AT] + entry * span, span)
    m[state.HEAD] += m[config.CODE_WORDS]
    return codeword


@kernel
def retract(m: Words, message: int) -> None:
    """Take back the message that was encoded last: over GF(2), adding it again removes it."""
    m[state.HEAD] -= m[config.CODE_WORDS]
    encode(m, message)
    m[state.HEAD] -= m[config.CODE_WORDS]
