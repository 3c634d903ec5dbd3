"""When each step is due, by the observer's clock as its packets show it."""

from treeloop_fw.layout import config
from treeloop_fw.radio import header, reception
from treeloop_fw.subset import Words, kernel

LONGEST_TIME = 1 << 28  # microseconds; a time that has passed this is counted no further
FRESH_PERIODS = 2  # what has waited longer than this in the driver is a backlog
DRIFT_BITS = 5  # two clocks differ by at most a 32nd


@kernel
def has_backlog(r: Words) -> int:
    if r[reception.QUEUE_AGE] > FRESH_PERIODS * r[reception.PERIOD]:
        return 1
    return 0


@kernel
def pass_time(r: Words, m: Words) -> None:
    elapsed = r[reception.ELAPSED]
    if r[reception.CLOCK_WRAPPED] or elapsed > 2 * LONGEST_TIME:
        r[reception.CLOCK_WRAPPED] = 0
        elapsed = 2 * LONGEST_TIME
        r[reception.ELAPSED] = elapsed
    if r[reception.QUEUE_AGE] < LONGEST_TIME:
        r[reception.QUEUE_AGE] += elapsed
    if r[reception.RIVAL_LAG] < LONGEST_TIME:
        r[reception.RIVAL_LAG] += elapsed
    r[reception.DUE] -= elapsed
    if r[reception.DUE] + (m[config.PATIENCE] + 2) * r[reception.PERIOD] < 0:
        lose_sync(r, m)


@kernel
def lose_sync(r: Words, m: Words) -> None:
    """After a stall that outlasts the lock, there is nothing left to catch up with.

    STEP moves on by the fewest steps that can have passed, so that a keyed link still knows which
    packets are of the past.
    """
    missed = (0 - r[reception.DUE]) // r[reception.PERIOD]
    r[reception.STEP] = (r[reception.STEP] + missed - (missed >> DRIFT_BITS)) & header.STEP_MASK
    r[reception.DUE] = 0
    r[reception.UNSYNCED] = 1
    r[reception.SILENT] = m[config.PATIENCE] + 1


@kernel
def follow_clock(r: Words, ahead: int) -> None:
    """Steer by a step's first packet: a phase-locked loop on the earliest arrivals.

    A link can delay a packet but cannot hasten it. So an early one moves the phase at once, and a
    late one by an eighth. A 64th of each move goes into the period.
    """
    period = r[reception.PERIOD]
    move = r[reception.WAIT] - ahead * period - r[reception.DUE]
    if has_backlog(r) and move < period >> 1:
        r[reception.QUEUE_AGE] = period  # it is on time, so the backlog before it is gone
    if move > 0:
        move -= r[reception.QUEUE_AGE]
        if move < 0:
            return
        if move > period >> 1:
            move = period >> 1
        move >>= 3
    r[reception.DUE] += move
    if move + (period >> 1) < 0:
        return  # a jump in phase says nothing of the rate
    trim = r[reception.TRIM] + 4 * move
    most = period << (8 - DRIFT_BITS)
    if trim > most:
        trim = most
    elif trim + most < 0:
        trim = 0 - most
    r[reception.TRIM] = trim


@kernel
def schedule_next_step(r: Words) -> None:
    trim = r[reception.TRIM]
    trim += r[reception.TRIM_LEFT]
    r[reception.TRIM_LEFT] = trim & 255
    r[reception.DUE] += r[reception.PERIOD] + (trim >> 8)
