"""How long the controller waits for a step's packets, so that its input acts when it is meant to.

An eighth of a period is set aside for the work of a step. Where that is too little, the wait
shrinks by what the steps are seen to take.
"""

from treeloop_fw.layout import config
from treeloop_fw.radio import reception
from treeloop_fw.radio.packets import longest_packet, piece_count
from treeloop_fw.rig.handover import STOP
from treeloop_fw.rig.recorder import record_step
from treeloop_fw.subset import Words, kernel

STOPPED = -1
LEARNING_BITS = 6  # one step moves the usual time by at most a 64th of a period


def _packet_time(m: Words) -> int:
    return longest_packet(m) * 10000000 // m[config.BAUD] if m[config.BAUD] else 0


def usual_wait(m: Words, period: int) -> int:
    """With delay = 1 or a latency, close a step an eighth of a period before its input is due."""
    packet = _packet_time(m)
    if m[config.LATE_WAIT]:
        wait = period * m[config.LATE_WAIT] >> 8
    elif m[config.LOOP_DELAY]:
        wait = period - period // config.STEP_SHARE - packet
    else:
        wait = 0 if packet else period // 4
    if packet:
        wait = max(wait, (piece_count(m) - 1) * packet + period // config.STEP_SHARE)
    return min(wait, period - period // config.STEP_SHARE)


def set_wait(r: Words, m: Words, wait_us: "int | None") -> None:
    """The usual wait may shrink to the packets' time and a 16th of a period. A user's stays."""
    period = r[reception.PERIOD]
    wait = least = usual_wait(m, period) if wait_us is None else int(wait_us)
    if not 0 < wait < period:
        raise ValueError("treeloop: wait_us must be more than 0 and less than a period")
    if wait_us is None and (m[config.LOOP_DELAY] or m[config.LATE_WAIT]):
        least = min(wait, (piece_count(m) - 1) * _packet_time(m) + (period >> 4))
    r[reception.WAIT] = r[reception.LONGEST_WAIT] = wait
    r[reception.LEAST_WAIT] = least


@kernel
def finish_step(recorder: Words, r: Words, m: Words, took: int) -> None:
    """Record the step just closed. It `took` that long until `drive` returned, or was STOPPED."""
    action = STOP
    if took >= 0:
        action = r[reception.ACTION]
        learn_step_time(r, took)
        over = overtime(r, m)
        wait = r[reception.LONGEST_WAIT] - over
        if wait < r[reception.LEAST_WAIT]:
            wait = r[reception.LEAST_WAIT]
        r[reception.DUE] += wait - r[reception.WAIT]
        r[reception.WAIT] = wait
    record_step(recorder, r, m, action)


@kernel
def learn_step_time(r: Words, took: int) -> None:
    """A running mean, which the few long steps after an outage hardly move."""
    change = (took - r[reception.STEP_TIME] + 4) >> 3
    most = r[reception.PERIOD] >> LEARNING_BITS
    if change > most:
        change = most
    r[reception.STEP_TIME] += change


@kernel
def overtime(r: Words, m: Words) -> int:
    """What both boards' steps take beyond their eighth of a period.

    A one-way link cannot show the observer's time. A stated latency includes it, and otherwise it
    is taken to be 3/8 of the controller's, as it is with the examples' programs.
    """
    both = r[reception.STEP_TIME]
    if m[config.LATE_WAIT] == 0:
        both += (both >> 2) + (both >> 3)
    over = both - r[reception.PERIOD] // config.STEP_SHARE
    if over < 0:
        return 0
    return over
