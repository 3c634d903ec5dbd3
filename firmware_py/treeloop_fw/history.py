"""The controller's ring of recent steps, which every stage addresses by age."""

from treeloop_fw.arena import copy
from treeloop_fw.layout import (
    CODE_WORDS,
    CODEWORD,
    HISTORY_AT,
    HISTORY_STEPS,
    MASK_FIELD,
    NOW,
    RECEIVED,
    RECORD_WORDS,
    UNDECODED,
    UNOPENED,
)
from treeloop_fw.subset import Words, kernel


@kernel
def record_of(m: Words, age: int) -> int:
    """Return the offset of the record of `age` steps ago."""
    return m[HISTORY_AT] + ((m[NOW] - age) & (m[HISTORY_STEPS] - 1)) * m[RECORD_WORDS]


@kernel
def file_step(m: Words) -> int:
    """File the bits of a new step for the decoder, and return the offset of its record."""
    m[NOW] = (m[NOW] + 1) & (m[HISTORY_STEPS] - 1)
    record = record_of(m, 0)
    copy(m, record, CODEWORD, m[CODE_WORDS])
    copy(m, record + m[MASK_FIELD], RECEIVED, m[CODE_WORDS])
    m[UNOPENED] += 1
    m[UNDECODED] += 1
    return record
