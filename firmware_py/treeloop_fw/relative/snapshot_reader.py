"""The controller's half of re-locking: reading what snapshot_writer.py sends.

A snapshot gives the true bins of a few samples. If the filter unwrapped the same ones, all is well.
If not, or if it has stopped, it starts again from the snapshot and replays the steps since.
"""

from treeloop_fw import fault
from treeloop_fw.coding.history import record_of
from treeloop_fw.coding.message import read_field, sensor
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.control.lock import lose_lock
from treeloop_fw.layout import config, rows, state
from treeloop_fw.relative.estimator import start_filter
from treeloop_fw.relative.snapshot_writer import FLAG_ONES, snapshot_digits
from treeloop_fw.subset import Words, kernel

# Too far below zero to grow into a flag: a run of ones counts only from the next zero.
_MID_RUN = -100


@kernel
def skip_to_next_flag(m: Words) -> None:
    """The decoded messages have a gap, so go on after it."""
    m[state.UNFILTERED] = m[state.UNDECODED]
    m[state.UNREAD] = m[state.UNDECODED]
    m[state.FLAG_SEEN] = 0
    m[state.ONES] = _MID_RUN


@kernel
def read_relock_bits(m: Words) -> None:
    """Read the relock bits of the oldest message that the filter is done with."""
    m[state.WORK] -= m[config.PRICE_OF_READING]
    m[state.UNREAD] -= 1
    if m[state.CLEAN] < m[config.HISTORY_STEPS]:
        m[state.CLEAN] += 1
    if m[state.FLAG_SEEN]:
        m[state.SINCE_FLAG] += 1
    message = record_of(m, m[state.UNREAD]) + m[config.MESSAGE_FIELD]
    share = read_field(m, message, m[config.RELOCK_START], m[config.RELOCK])
    ones = m[state.ONES]
    for place in range(m[config.RELOCK]):
        bit = share >> place & 1
        # After three ones comes a stuffed zero or the end of a flag, and neither is kept.
        if m[state.FLAG_SEEN] and ones != FLAG_ONES - 1:
            keep_bit(m, bit)
        ones = (ones + 1) * bit
        if ones == FLAG_ONES:
            break
    if ones == FLAG_ONES:
        if m[state.FLAG_SEEN]:
            use_snapshot(m)
        m[state.FLAG_SEEN] = 1
        m[state.SNAPSHOT_LENGTH] = 0
        m[state.SINCE_FLAG] = 0
        ones = 0
    m[state.ONES] = ones


@kernel
def keep_bit(m: Words, bit: int) -> None:
    if m[state.SNAPSHOT_LENGTH] == m[config.PAYLOAD_BITS] + FLAG_ONES:
        m[state.FLAG_SEEN] = 0
        lose_lock(m, fault.WRONG_BIN)
    else:
        m[m[config.SNAPSHOT_AT] + m[state.SNAPSHOT_LENGTH]] = bit
        m[state.SNAPSHOT_LENGTH] += 1


@kernel
def use_snapshot(m: Words) -> None:
    m[state.WORK] -= m[config.PRICE_OF_SNAPSHOT]
    payload = m[state.SNAPSHOT_LENGTH] - FLAG_ONES
    if payload < 0 or payload % snapshot_digits(m):
        lose_lock(m, fault.WRONG_BIN)
        return
    messages = m[state.SINCE_FLAG] + m[config.SNAPSHOT_STEPS] - 1
    steps = m[state.UNREAD] + messages
    # A snapshot is of no use from before the last fault, or from before the inputs are known.
    if messages > m[state.CLEAN] or steps > m[state.AWAKE]:
        return
    right_steps = restore_bins(m, steps - 1, payload)
    if m[state.FILTERING] and right_steps < m[config.SNAPSHOT_STEPS]:
        lose_lock(m, fault.WRONG_BIN)
        if right_steps:
            # The plant was kicked within the snapshot, which would pass that off as a speed.
            return
    if m[state.FILTERING] == 0:
        start_filter(m, m[config.SCHEDULE_AT])
        m[state.FILTERING] = 1
        m[state.ANCHORED] = m[config.SNAPSHOT_STEPS]
        m[state.UNFILTERED] = steps


@kernel
def restore_bins(m: Words, first_age: int, payload: int) -> int:
    """Put the snapshot's true bins in the history. Returns how many steps were right at first."""
    right_steps = m[config.SNAPSHOT_STEPS]
    for step in range(m[config.SNAPSHOT_STEPS]):
        record = record_of(m, first_age - step)
        for output in range(m[config.OUTPUTS]):
            folded = 0
            place = payload - snapshot_digits(m) + step * m[config.OUTPUTS] + output
            while place >= 0:
                folded = 2 * folded + m[m[config.SNAPSHOT_AT] + place]
                place -= snapshot_digits(m)
            bits = sensor(m, output, rows.FIELD_BITS)
            # Anything larger overflows in the filter just the same.
            largest = 2 * (LARGEST >> (bits + sensor(m, output, rows.BIN_SHIFT))) + 2
            if folded > largest:
                folded = largest
            digit = (folded >> 1) ^ -(folded & 1)
            start = sensor(m, output, rows.FIELD_START)
            index = read_field(m, record + m[config.MESSAGE_FIELD], start, bits)
            half = 1 << (bits - 1)
            number = (digit << bits) + (index ^ half) - half
            if m[record + m[config.BINS_FIELD] + output] != number and step < right_steps:
                right_steps = step
            m[record + m[config.BINS_FIELD] + output] = number
    return right_steps
