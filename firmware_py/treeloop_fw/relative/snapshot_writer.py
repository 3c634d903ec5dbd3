"""The observer's half of re-locking: sending the digits that the lattice leaves out.

A bin's number is its index, centred on zero, plus a digit times 2**bits. A snapshot holds the
digits of the last few samples before it starts, and trickles out in the relock bits:

    payload | 0 1 1 1 1 | zeros to the end of the step

The payload is bit 0 of every digit, then bit 1, and so on while any is left, so a quiet plant has
short snapshots. A zero is stuffed after three ones, which leaves the flag unmistakable.
"""

from treeloop_fw.arena import copy
from treeloop_fw.coding.message import sensor
from treeloop_fw.layout import config, rows, state
from treeloop_fw.relative.relative_bins import lattice_bin
from treeloop_fw.subset import WORD_BITS, Words, kernel

FLAG_ONES = 4


@kernel
def snapshot_digits(m: Words) -> int:
    return m[config.SNAPSHOT_STEPS] * m[config.OUTPUTS]


@kernel
def next_relock_bits(m: Words) -> int:
    """Note this step's samples, and return its share of the snapshot."""
    older = snapshot_digits(m) - m[config.OUTPUTS]
    copy(m, m[config.DIGITS_AT], m[config.DIGITS_AT] + m[config.OUTPUTS], older)
    for output in range(m[config.OUTPUTS]):
        bits = sensor(m, output, rows.FIELD_BITS)
        digit = (lattice_bin(m, output, m[state.SAMPLE + output]) + (1 << (bits - 1))) >> bits
        # 0, -1, 1, -2, ... travel as 0, 1, 2, 3, ...
        m[m[config.DIGITS_AT] + older + output] = (2 * digit) ^ (digit >> WORD_BITS)

    if m[state.AWAKE] < m[config.SNAPSHOT_STEPS] - 2:
        # A bare flag goes first, timed so that the snapshot after it has all its samples.
        m[state.AWAKE] += 1
        return 0
    if m[state.SNAPSHOT_SENT] == m[state.SNAPSHOT_LENGTH]:
        build_snapshot(m)
    share = 0
    for bit in range(m[config.RELOCK]):
        if m[state.SNAPSHOT_SENT] < m[state.SNAPSHOT_LENGTH]:
            share |= m[m[config.SNAPSHOT_AT] + m[state.SNAPSHOT_SENT]] << bit
            m[state.SNAPSHOT_SENT] += 1
    return share


@kernel
def build_snapshot(m: Words) -> None:
    first = m[config.DIGITS_AT]
    any_digit = 0
    if m[state.FLAG_SEEN]:
        for digit in range(first, first + snapshot_digits(m)):
            any_digit |= m[digit]
    m[state.FLAG_SEEN] = 1
    end = m[config.SNAPSHOT_AT]
    ones = 0
    plane = 0
    while any_digit >> plane:
        for digit in range(first, first + snapshot_digits(m)):
            bit = m[digit] >> plane & 1
            m[end] = bit
            end += 1
            ones = (ones + 1) * bit
            if ones == FLAG_ONES - 1:
                m[end] = 0
                end += 1
                ones = 0
        plane += 1
    m[end] = 0
    for one in range(FLAG_ONES):
        m[end + 1 + one] = 1
    m[state.SNAPSHOT_LENGTH] = end + 1 + FLAG_ONES - m[config.SNAPSHOT_AT]
    m[state.SNAPSHOT_SENT] = 0
