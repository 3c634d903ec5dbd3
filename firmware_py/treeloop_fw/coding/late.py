"""Late packets. Their bits are filed in the record of their own step, in any order."""

from treeloop_fw.coding.copies import read_copies
from treeloop_fw.coding.history import record_of
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel


@kernel
def file_late(m: Words, late: int) -> int:
    """File the RECEIVED bits of CODEWORD, which is `late` steps older than the next step.

    Returns nonzero if any of them is new and of use. The next `control` acts on them.
    """
    age = late - 1
    if m[config.MOST_LATE] == 0 or age < 0 or age >= m[state.FILEABLE]:
        return 0
    record = record_of(m, age)
    news = 0
    for word in range(m[config.CODE_WORDS]):
        had = m[record + m[config.MASK_FIELD] + word]
        new = (m[state.RECEIVED + word] | had) ^ had
        changed = m[state.CODEWORD + word]
        changed ^= m[record + word]
        m[record + word] ^= changed & new
        m[record + m[config.MASK_FIELD] + word] = had | new
        m[record + m[config.PENDING_FIELD] + word] |= new
        news |= new
    if news == 0:
        return 0
    if age < m[state.UNHEARD]:
        m[state.UNHEARD] = age
    if age >= m[state.UNOPENED] and age < m[state.UNDECODED]:
        if m[config.COPY_COUNT]:
            read_copies(m, age)
        elif age >= m[state.UNREVISITED]:
            m[state.UNREVISITED] = age + 1
    return 1
