"""Decoding for absolute samples: each is filed in its step's record as soon as it is known.

A step counts as decoded once nothing more can be learnt of it, whether or not its samples came.
"""

from treeloop_fw import fault
from treeloop_fw.coding.copies import read_copies
from treeloop_fw.coding.decoder import IDLE, abandon_oldest, decode_piece, rejoin
from treeloop_fw.coding.history import record_of
from treeloop_fw.coding.message import read_field, sensor
from treeloop_fw.coding.unknowns import read_known
from treeloop_fw.layout import config, rows, state
from treeloop_fw.subset import Words, kernel


@kernel
def start_decoding(m: Words) -> None:
    """Assume nothing of the steps so far: the observer may have run for long, or just restarted."""
    m[state.UNCOLLECTED] = 0
    if m[config.COPY_COUNT]:
        m[state.UNOPENED] = 0
        m[state.UNDECODED] = 0
    else:
        rejoin(m)
        m[state.UNCHECKABLE] = m[state.BLIND]


@kernel
def find_samples(m: Words) -> int:
    """Do the next piece of decoding. Returns IDLE if there is none."""
    if m[config.COPY_COUNT] == 0:
        return solve_for_samples(m)
    if m[state.UNOPENED] == 0:
        return IDLE
    m[state.WORK] -= m[config.PRICE_OF_COLLECTING]
    m[state.UNOPENED] -= 1
    read_copies(m, m[state.UNOPENED])
    for age in range(m[state.UNDECODED] - 1, m[state.UNOPENED] - 1, -1):
        is_whole = file_samples(m, age, 0)
        chances_left = m[state.UNOPENED] + m[config.WINDOW] - 1 - age
        if age == m[state.UNDECODED] - 1 and (is_whole or chances_left == 0):
            m[state.UNDECODED] = age
    return fault.NONE


@kernel
def solve_for_samples(m: Words) -> int:
    if m[state.UNCOLLECTED]:
        collect(m)
        return fault.NONE
    undecoded = m[state.UNDECODED]
    bits_left = m[state.BITS_LEFT]
    cause = decode_piece(m)
    if cause == fault.CONTRADICTION:
        # Nothing of this step has been filed, and the filter goes on with what was.
        start_decoding(m)
    elif cause == IDLE:
        if m[config.MOST_LATE] == 0 or undecoded < m[config.WINDOW]:
            return IDLE
        abandon_oldest(m)  # the last packet that could tell of it is overdue
    elif m[state.UNDECODED] < undecoded:
        file_samples(m, m[state.UNDECODED], 1)
    elif bits_left < 0 and m[state.BITS_LEFT] == 0:
        # The oldest message is not known, but parts of it or of later ones may be.
        m[state.UNCOLLECTED] = undecoded - m[state.UNOPENED]
    return fault.NONE


@kernel
def collect(m: Words) -> None:
    m[state.WORK] -= m[config.PRICE_OF_COLLECTING]
    m[state.UNCOLLECTED] -= 1
    age = m[state.UNOPENED] + m[state.UNCOLLECTED]
    record = record_of(m, age)
    mask = record + m[config.KNOWN_FIELD] + 1
    read_known(m, m[state.UNDECODED] - 1 - age, record + m[config.MESSAGE_FIELD], mask)
    file_samples(m, age, 0)
    if m[state.UNCOLLECTED] == 0 and m[state.UNDECODED] - m[state.UNOPENED] == m[config.WINDOW]:
        abandon_oldest(m)


@kernel
def file_samples(m: Words, age: int, is_decoded: int) -> int:
    """File a step's newly known samples. Returns whether it has them all."""
    record = record_of(m, age)
    samples = record + m[config.KNOWN_FIELD]
    for output in range(m[config.OUTPUTS]):
        if m[samples] >> output & 1 == 0 and age < m[state.UNFILTERED]:
            start = sensor(m, output, rows.FIELD_START)
            bits = sensor(m, output, rows.FIELD_BITS)
            if is_decoded or read_field(m, samples + 1, start, bits) == (1 << bits) - 1:
                index = read_field(m, record + m[config.MESSAGE_FIELD], start, bits)
                m[record + m[config.BINS_FIELD] + output] = index
                m[samples] |= 1 << output
                m[state.MOVED] = 1
    return (m[samples] + 1) >> m[config.OUTPUTS]
