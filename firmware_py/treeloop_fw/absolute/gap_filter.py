"""The filter for absolute samples: it goes on without those that are missing.

A time-varying Kalman filter's gain follows its covariance, which depends only on which samples
have come. The host has worked out the covariances that matter, and each is a row of the schedule,
with its gains and the rows that follow. A state vector is followed by notes of its row, and of how
old its samples are.
"""

from treeloop_fw import fault
from treeloop_fw.absolute.absolute_bins import absolute_bin, absolute_middle, spacing
from treeloop_fw.arena import clear
from treeloop_fw.control.fixed import LARGEST, advance, multiply
from treeloop_fw.layout import config, rows, state
from treeloop_fw.subset import WORD_BITS, Words, kernel

POWER_ON = 0
LOST = 1


@kernel
def forget(m: Words, vector: int, blind_row: int, cause: int) -> None:
    notes = vector + m[config.NOTES_FIELD]
    m[notes + rows.ROW] = m[config.SCHEDULE_AT] + blind_row * m[config.STAGE_WORDS]
    m[notes + rows.TROUBLE] = cause
    for output in range(m[config.OUTPUTS]):
        m[notes + rows.AGES + output] = m[config.PATIENCE] + 1


@kernel
def oldest_sample(m: Words, vector: int) -> int:
    """Return the steps since the output that has waited longest had a sample used."""
    oldest = 0
    for output in range(m[config.OUTPUTS]):
        age = m[vector + m[config.NOTES_FIELD] + rows.AGES + output]
        if age > oldest:
            oldest = age
    return oldest


@kernel
def filter_samples(m: Words, vector: int, record: int) -> None:
    """Move a state on a step, and correct it with the samples that the record has."""
    notes = vector + m[config.NOTES_FIELD]
    row = m[notes + rows.ROW]
    m[state.OVERFLOWED] = 0
    if row < m[config.SCHEDULE_AT] + rows.BLIND_ROWS * m[config.STAGE_WORDS]:
        clear(m, vector, m[config.STATES])
    else:
        advance(m, vector, record + m[config.INPUT_FIELD])
    known = m[record + m[config.KNOWN_FIELD]]
    if known:
        trouble = innovate(m, vector, record)
        if trouble and m[notes + rows.TROUBLE] == fault.NONE:
            known = 0  # a true surprise will show again, and a damaged sample will not
        m[notes + rows.TROUBLE] = trouble
        if known and trouble == fault.OUT_OF_RANGE:
            forget(m, vector, LOST, trouble)
            return

    update = m[row + rows.UPDATES]
    while (m[update + rows.USES] | known) != known:
        update += rows.UPDATE_WORDS
    used = m[update + rows.USES]
    if used:
        add_correction(m, vector, m[update + rows.UPDATE_GAIN])
        m[notes + rows.ROW] = m[update + rows.AFTER_UPDATE]
    else:
        m[notes + rows.ROW] = m[row + rows.AFTER_GAP]
    if m[state.OVERFLOWED]:
        forget(m, vector, LOST, fault.OVERFLOW)
    else:
        count_ages(m, vector, used)


@kernel
def innovate(m: Words, vector: int, record: int) -> int:
    """Leave y - C x of each known sample at EXPECTED_AT. Returns the worst fault among them."""
    multiply(m, m[config.OUTPUT_MAP_AT], vector, m[config.EXPECTED_AT])
    trouble = fault.NONE
    for output in range(m[config.OUTPUTS]):
        if m[record + m[config.KNOWN_FIELD]] >> output & 1:
            number = absolute_bin(m, output, m[record + m[config.BINS_FIELD] + output])
            sign = number >> WORD_BITS
            number = (number ^ sign) - sign
            if number > spacing(m, output, rows.OUTERMOST):
                trouble = fault.OUT_OF_RANGE
                break
            middle = absolute_middle(m, output, number)
            innovation = (middle ^ sign) - sign - m[m[config.EXPECTED_AT] + output]
            m[m[config.EXPECTED_AT] + output] = innovation
            # A sample far out has a wide bin, and so had those before it.
            likely = 2 * (middle // spacing(m, output, rows.OCTAVE_BINS))
            likely += m[m[vector + m[config.NOTES_FIELD] + rows.ROW] + rows.LIKELY + output]
            if innovation > likely or innovation < -likely:
                trouble = fault.BEYOND_NOISE
    return trouble


@kernel
def add_correction(m: Words, vector: int, gain: int) -> None:
    """x += L (y - C x)."""
    multiply(m, gain, m[config.EXPECTED_AT], m[config.SCRATCH_AT])
    for index in range(m[config.STATES]):
        number = m[m[config.SCRATCH_AT] + index]
        number += m[vector + index]
        if number > LARGEST or number < -LARGEST:
            m[state.OVERFLOWED] = 1
        else:
            m[vector + index] = number


@kernel
def count_ages(m: Words, vector: int, used: int) -> None:
    """Note which outputs were used. With none for too long, the state is of no more use."""
    notes = vector + m[config.NOTES_FIELD]
    fresh = 0
    for output in range(m[config.OUTPUTS]):
        age = m[notes + rows.AGES + output]
        if used >> output & 1:
            age = 0
        elif age <= m[config.PATIENCE]:
            age += 1
        m[notes + rows.AGES + output] = age
        fresh |= m[config.PATIENCE] + 1 - age
    if fresh == 0 and m[notes + rows.ROW] != m[config.SCHEDULE_AT]:
        m[notes + rows.ROW] = m[config.SCHEDULE_AT] + LOST * m[config.STAGE_WORDS]
