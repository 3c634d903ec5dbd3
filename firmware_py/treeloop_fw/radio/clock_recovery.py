"""When each step is due, by the observer's clock as its packets show it."""

from treeloop_fw.layout import config
from treeloop_fw.radio import header, reception
from treeloop_fw.subset import Words, kernel

LONGEST_TIME = 1 << 28  # microseconds; a time that has passed this is counted no further
TICKS_MASK = 0x3FFFFFFF  # turns a negative time, which is a wrapped one, into a long one
FRESH_PERIODS = 2  # what has waited longer than this in the driver is a backlog
DRIFT_BITS = 5  # two clocks differ by at most a 32nd
FIRST_BLOCK_BITS = 5  # the first block has 2**5 packets, and later ones up to 2**7
LAST_BLOCK_BITS = 7


@kernel
def jitter_steps(m: Words) -> int:
    return m[config.MOST_LATE] - m[config.LEAST_LATE]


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
    r[reception.SILENT] = m[config.SILENCE] + 1


@kernel
def follow_clock(r: Words, m: Words, ahead: int) -> None:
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
            move = 0
    if jitter_steps(m):
        follow_through_jitter(r, move)
        return
    if move > 0:
        if move > period >> 1:
            move = period >> 1
        move >>= 3
    r[reception.DUE] += move
    if move + (period >> 1) >= 0:  # a jump in phase says nothing of the rate
        change_rate(r, 4 * move)


@kernel
def follow_through_jitter(r: Words, move: int) -> None:
    """Few packets have the least latency, so only the earliest of a block moves the phase later.

    Half of the rate that a block shows goes into the period.
    """
    if move < 0:
        r[reception.DUE] += move
        if r[reception.BLOCK_MOVES] + LONGEST_TIME > 0:
            r[reception.BLOCK_MOVES] += move
        move = 0
    if r[reception.BLOCK_PACKETS] == 0 or move < r[reception.LEAST_LAG]:
        r[reception.LEAST_LAG] = move
    r[reception.BLOCK_PACKETS] += 1
    bits = FIRST_BLOCK_BITS + (r[reception.BLOCKS] >> 1)
    if r[reception.BLOCK_PACKETS] >> bits == 0:
        return
    r[reception.DUE] += r[reception.LEAST_LAG]
    moves = r[reception.LEAST_LAG]
    moves += r[reception.BLOCK_MOVES]
    most = 4 * r[reception.PERIOD]
    # The first block only finds the phase, and a jump says nothing of the rate.
    if r[reception.BLOCKS] and moves < most and moves + most > 0:
        change_rate(r, moves << (LAST_BLOCK_BITS - bits))
    if bits < LAST_BLOCK_BITS:
        r[reception.BLOCKS] += 1
    r[reception.BLOCK_PACKETS] = 0
    r[reception.BLOCK_MOVES] = 0


@kernel
def change_rate(r: Words, change: int) -> None:
    period = r[reception.PERIOD]
    trim = r[reception.TRIM] + change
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
