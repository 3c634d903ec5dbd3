"""How long the controller waits for a step's packets, so that its input acts when it is meant to.

The usual wait sets an eighth of a period aside for the work of a step. Where that is too little, it
shrinks to leave what the steps are seen to take.
"""

from treeloop_fw.layout import config
from treeloop_fw.radio import reception
from treeloop_fw.radio.packets import longest_packet, piece_count
from treeloop_fw.rig.handover import STOP
from treeloop_fw.rig.recorder import record_step
from treeloop_fw.subset import Words, kernel

STOPPED = -1
LEARNING_BITS = 6  # one step raises the usual time by at most a 64th of a period


def _packet_time(m: Words) -> int:
    return longest_packet(m) * 10000000 // m[config.BAUD] if m[config.BAUD] else 0


def _room(m: Words, period: int) -> int:
    """From a step's earliest packet until its input is due."""
    if m[config.HAS_LATENCY]:
        return period * m[config.LATE_ROOM] >> 8
    return period - _packet_time(m)


def _least_wait(m: Words, period: int) -> int:
    """Even a constant latency varies a little."""
    return (piece_count(m) - 1) * _packet_time(m) + (period >> 4)


def usual_wait(m: Words, period: int) -> int:
    eighth, packet = period // config.STEP_SHARE, _packet_time(m)
    if m[config.LOOP_DELAY] or m[config.HAS_LATENCY]:
        wait = max(_room(m, period) - eighth, period >> 4)
    else:
        wait = 0 if packet else period // 4
    if packet:
        wait = max(wait, (piece_count(m) - 1) * packet + eighth)
    return min(wait, period - eighth)


def set_wait(r: Words, m: Words, wait_us: "int | None") -> None:
    period = r[reception.PERIOD]
    wait = least = usual_wait(m, period) if wait_us is None else int(wait_us)
    if not 0 < wait < period:
        raise ValueError("treeloop: wait_us must be more than 0 and less than a period")
    if wait_us is None and (m[config.LOOP_DELAY] or m[config.HAS_LATENCY]):
        least = min(wait, _least_wait(m, period))
    r[reception.WAIT] = r[reception.LONGEST_WAIT] = wait
    r[reception.LEAST_WAIT] = least
    r[reception.ROOM] = _room(m, period)


def lag(r: Words, m: Words) -> int:
    """About how long after its instant an input acts."""
    if m[config.LOOP_DELAY] or m[config.HAS_LATENCY]:
        return max(0, r[reception.WAIT] + both_steps(r, m) - r[reception.ROOM])
    return piece_count(m) * _packet_time(m) + both_steps(r, m)


@kernel
def finish_step(recorder: Words, r: Words, m: Words, took: int) -> None:
    """Record the step just closed. It `took` that long until `drive` returned, or was STOPPED."""
    action = STOP
    if took >= 0:
        action = r[reception.ACTION]
        learn_step_time(r, took)
        both = both_steps(r, m)
        wait = r[reception.ROOM] - both
        if wait > r[reception.LONGEST_WAIT]:
            wait = r[reception.LONGEST_WAIT]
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
def both_steps(r: Words, m: Words) -> int:
    """The time to allow for the steps of both boards.

    A one-way link cannot show the observer's. A stated latency includes it, and otherwise it is
    taken to be 3/8 of the controller's, as it is with the examples' programs.
    """
    own = r[reception.STEP_TIME]
    if m[config.HAS_LATENCY]:
        return own
    return own + (own >> 2) + (own >> 3)
