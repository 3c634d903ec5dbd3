"""The controller's ring of recent steps, which every stage addresses by age."""

from treeloop_fw.arena import clear, copy
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel


@kernel
def ring_place(m: Words, step: int) -> int:
    return step & (m[config.HISTORY_STEPS] - 1)


@kernel
def record_of(m: Words, age: int) -> int:
    """Return the offset of the record of `age` steps ago."""
    return m[config.HISTORY_AT] + ring_place(m, m[state.NOW] - age) * m[config.RECORD_WORDS]


@kernel
def file_step(m: Words) -> int:
    """File the bits of a new step for the decoder, and return the offset of its record."""
    m[state.NOW] = ring_place(m, m[state.NOW] + 1)
    record = record_of(m, 0)
    copy(m, record, state.CODEWORD, m[config.CODE_WORDS])
    copy(m, record + m[config.MASK_FIELD], state.RECEIVED, m[config.CODE_WORDS])
    m[state.UNOPENED] += 1
    m[state.UNDECODED] += 1
    if m[config.MOST_LATE]:
        await_late_bits(m, record)
    return record


@kernel
def await_late_bits(m: Words, record: int) -> None:
    copy(m, record + m[config.PENDING_FIELD], state.RECEIVED, m[config.CODE_WORDS])
    clear(m, record + m[config.LATENESS_FIELD], m[config.LATENESS_WORDS])
    if m[state.FILEABLE] < m[config.MOST_LATE]:
        m[state.FILEABLE] += 1
    if m[state.UNREVISITED] and m[state.UNREVISITED] < m[config.HISTORY_STEPS]:
        m[state.UNREVISITED] += 1
    if m[state.UNHEARD] < m[config.MOST_LATE]:
        m[state.UNHEARD] += 1
    for word in range(m[config.CODE_WORDS]):
        if m[state.RECEIVED + word]:
            m[state.UNHEARD] = 0
