"""When each step is due, by the observer's clock as its packets show it."""

from treeloop_fw.layout import config
from treeloop_fw.radio import reception
from treeloop_fw.subset import Words, kernel


@kernel
def pass_time(r: Words, m: Words) -> None:
    elapsed = r[reception.ELAPSED]
    # After a stall that outlasts the lock there is nothing left to catch up with.
    longest = (m[config.PATIENCE] + 2) * r[reception.PERIOD]
    if elapsed > longest:
        elapsed = longest
    blind = elapsed
    if r[reception.READS]:
        blind += r[reception.BLIND_TIME]
    if blind > longest:
        blind = longest
    r[reception.BLIND_TIME] = blind
    r[reception.DUE] -= elapsed
    if r[reception.DUE] + longest < 0:
        r[reception.DUE] = 0 - longest


@kernel
def follow_clock(r: Words, ahead: int) -> None:
    """Steer by a step's first packet: a phase-locked loop on the earliest arrivals.

    A link can delay a packet but cannot hasten it. So an early one moves the phase at once, and a
    late one by an eighth. A 64th of each move goes into the period.
    """
    period = r[reception.PERIOD]
    move = r[reception.WAIT] - ahead * period - r[reception.DUE]
    if move > 0:
        move -= r[reception.BLIND_TIME]
        if move < 0:
            return
        if move > period >> 1:
            move = period >> 1
        move >>= 3
    r[reception.DUE] += move
    if move + (period >> 1) < 0:
        return  # a jump in phase says nothing of the rate
    trim = r[reception.TRIM] + 4 * move
    most = 8 * period  # 1/32 of the period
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
