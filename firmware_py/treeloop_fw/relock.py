"""The controller's half of re-locking: reading the frames that beacon.py describes.

A frame gives the true bins of a snapshot. If the filter unwrapped the same ones, all is well. If
not, or if it has stopped, it starts again from the snapshot and replays the steps since.
"""

from treeloop_fw.beacon import FLAG_ONES, snapshot_digits
from treeloop_fw.estimator import start_filter
from treeloop_fw.fixed import LARGEST
from treeloop_fw.history import record_of
from treeloop_fw.layout import (
    ANCHORED,
    AWAKE,
    BIN_SHIFT,
    BINS_FIELD,
    CLEAN,
    FIELD_BITS,
    FIELD_START,
    FILTERING,
    FLAG_SEEN,
    FRAME_AT,
    FRAME_LENGTH,
    FRAME_STEPS,
    HISTORY_STEPS,
    MESSAGE_FIELD,
    ONES,
    OUTPUTS,
    PAYLOAD_BITS,
    PRICE_OF_FRAME,
    PRICE_OF_READING,
    RELOCK,
    RELOCK_START,
    SCHEDULE_AT,
    SNAPSHOT_STEPS,
    UNFILTERED,
    UNREAD,
    WORK,
    WRONG_BIN,
)
from treeloop_fw.lock import lose_lock
from treeloop_fw.message import read_field
from treeloop_fw.quantizer import sensor
from treeloop_fw.subset import Words, kernel


@kernel
def read_relock_bits(m: Words) -> None:
    """Read the relock bits of the oldest message that the filter is done with."""
    m[WORK] -= m[PRICE_OF_READING]
    m[UNREAD] -= 1
    if m[CLEAN] < m[HISTORY_STEPS]:
        m[CLEAN] += 1
    if m[FLAG_SEEN]:
        m[FRAME_STEPS] += 1
    message = record_of(m, m[UNREAD]) + m[MESSAGE_FIELD]
    share = read_field(m, message, m[RELOCK_START], m[RELOCK])
    ones = m[ONES]
    for place in range(m[RELOCK]):
        bit = share >> place & 1
        # After three ones comes a stuffed zero or the end of a flag, and neither is kept.
        if m[FLAG_SEEN] and ones != FLAG_ONES - 1:
            keep_bit(m, bit)
        ones = (ones + 1) * bit
        if ones == FLAG_ONES:
            break
    if ones == FLAG_ONES:
        if m[FLAG_SEEN]:
            use_frame(m)
        m[FLAG_SEEN] = 1
        m[FRAME_LENGTH] = 0
        m[FRAME_STEPS] = 0
        ones = 0
    m[ONES] = ones


@kernel
def keep_bit(m: Words, bit: int) -> None:
    if m[FRAME_LENGTH] == m[PAYLOAD_BITS] + FLAG_ONES:
        m[FLAG_SEEN] = 0
        lose_lock(m, WRONG_BIN)
    else:
        m[m[FRAME_AT] + m[FRAME_LENGTH]] = bit
        m[FRAME_LENGTH] += 1


@kernel
def use_frame(m: Words) -> None:
    m[WORK] -= m[PRICE_OF_FRAME]
    payload = m[FRAME_LENGTH] - FLAG_ONES
    if payload < 0 or payload % snapshot_digits(m):
        lose_lock(m, WRONG_BIN)
        return
    messages = m[FRAME_STEPS] + m[SNAPSHOT_STEPS] - 1
    steps = m[UNREAD] + messages
    # A snapshot is of no use from before the last fault, or from before the inputs are known.
    if messages > m[CLEAN] or steps > m[AWAKE]:
        return
    right_steps = restore_bins(m, steps - 1, payload)
    if m[FILTERING] and right_steps < m[SNAPSHOT_STEPS]:
        lose_lock(m, WRONG_BIN)
        if right_steps:
            # The plant was knocked within the snapshot, which would pass that off as a speed.
            return
    if m[FILTERING] == 0:
        start_filter(m, m[SCHEDULE_AT])
        m[FILTERING] = 1
        m[ANCHORED] = m[SNAPSHOT_STEPS]
        m[UNFILTERED] = steps


@kernel
def restore_bins(m: Words, first_age: int, payload: int) -> int:
    """Put the snapshot's true bins in the history. Returns how many steps were right at first."""
    right_steps = m[SNAPSHOT_STEPS]
    for step in range(m[SNAPSHOT_STEPS]):
        record = record_of(m, first_age - step)
        for output in range(m[OUTPUTS]):
            folded = 0
            place = payload - snapshot_digits(m) + step * m[OUTPUTS] + output
            while place >= 0:
                folded = 2 * folded + m[m[FRAME_AT] + place]
                place -= snapshot_digits(m)
            bits = sensor(m, output, FIELD_BITS)
            # Anything larger overflows in the filter just the same.
            largest = 2 * (LARGEST >> (bits + sensor(m, output, BIN_SHIFT))) + 2
            if folded > largest:
                folded = largest
            digit = (folded >> 1) ^ -(folded & 1)
            start = sensor(m, output, FIELD_START)
            index = read_field(m, record + m[MESSAGE_FIELD], start, bits)
            half = 1 << (bits - 1)
            number = (digit << bits) + (index ^ half) - half
            if m[record + m[BINS_FIELD] + output] != number and step < right_steps:
                right_steps = step
            m[record + m[BINS_FIELD] + output] = number
    return right_steps
