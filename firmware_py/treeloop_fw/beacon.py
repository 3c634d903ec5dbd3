"""The observer's half of re-locking: frames that give the digits which the lattice leaves out.

A bin's number is its index, centred on zero, plus a digit times 2**bits. A frame holds the digits
of a snapshot, the last few samples up to its first step, and trickles out in the relock bits:

    payload | 0 1 1 1 1 | zeros to the end of the step

The payload is bit 0 of every digit, then bit 1, and so on while any is left, so a quiet plant has
short frames. A zero is stuffed after three ones, which leaves the flag unmistakable.
"""

from treeloop_fw.arena import copy
from treeloop_fw.layout import (
    AWAKE,
    DIGITS_AT,
    FIELD_BITS,
    FLAG_SEEN,
    FRAME_AT,
    FRAME_LENGTH,
    FRAME_SENT,
    OUTPUTS,
    RELOCK,
    SAMPLE,
    SNAPSHOT_STEPS,
)
from treeloop_fw.quantizer import lattice_bin, sensor
from treeloop_fw.subset import WORD_BITS, Words, kernel

FLAG_ONES = 4


@kernel
def snapshot_digits(m: Words) -> int:
    return m[SNAPSHOT_STEPS] * m[OUTPUTS]


@kernel
def next_relock_bits(m: Words) -> int:
    """Note this step's samples, and return its share of the frame."""
    older = snapshot_digits(m) - m[OUTPUTS]
    copy(m, m[DIGITS_AT], m[DIGITS_AT] + m[OUTPUTS], older)
    for output in range(m[OUTPUTS]):
        bits = sensor(m, output, FIELD_BITS)
        digit = (lattice_bin(m, output, m[SAMPLE + output]) + (1 << (bits - 1))) >> bits
        # 0, -1, 1, -2, ... travel as 0, 1, 2, 3, ...
        m[m[DIGITS_AT] + older + output] = (2 * digit) ^ (digit >> WORD_BITS)

    if m[AWAKE] < m[SNAPSHOT_STEPS] - 2:
        # The first frame is a bare flag, timed so that the next one finds a whole snapshot.
        m[AWAKE] += 1
        return 0
    if m[FRAME_SENT] == m[FRAME_LENGTH]:
        build_frame(m)
    share = 0
    for bit in range(m[RELOCK]):
        if m[FRAME_SENT] < m[FRAME_LENGTH]:
            share |= m[m[FRAME_AT] + m[FRAME_SENT]] << bit
            m[FRAME_SENT] += 1
    return share


@kernel
def build_frame(m: Words) -> None:
    first = m[DIGITS_AT]
    any_digit = 0
    if m[FLAG_SEEN]:
        for digit in range(first, first + snapshot_digits(m)):
            any_digit |= m[digit]
    m[FLAG_SEEN] = 1
    end = m[FRAME_AT]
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
    m[FRAME_LENGTH] = end + 1 + FLAG_ONES - m[FRAME_AT]
    m[FRAME_SENT] = 0
