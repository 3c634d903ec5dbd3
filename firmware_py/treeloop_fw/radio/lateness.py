"""Which packets of the last steps have come, and how late, as the history holds it."""

from treeloop_fw.coding.history import record_of
from treeloop_fw.layout import config
from treeloop_fw.subset import WORD_BITS, Words, kernel

LATENESS_BITS = 6
LATENESSES_A_WORD = WORD_BITS // LATENESS_BITS


@kernel
def has_piece(m: Words, late: int, piece: int) -> int:
    start = piece * m[config.PACKET_BITS]
    mask = m[record_of(m, late - 1) + m[config.MASK_FIELD] + start // WORD_BITS]
    return mask >> (start % WORD_BITS) & 1


@kernel
def note_lateness(m: Words, late: int, piece: int) -> None:
    """Of a packet's first copy."""
    word = record_of(m, late - 1) + m[config.LATENESS_FIELD] + piece // LATENESSES_A_WORD
    shift = piece % LATENESSES_A_WORD * LATENESS_BITS
    if m[word] >> shift & ((1 << LATENESS_BITS) - 1) == 0:
        m[word] |= late << shift
