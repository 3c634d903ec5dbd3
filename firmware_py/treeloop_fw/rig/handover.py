"""Moves a step's numbers between the user's arrays and the arena, at the right instant."""

from treeloop_fw.control.fixed import NO_READING
from treeloop_fw.controller import control, preview, start_controller
from treeloop_fw.layout import config, state
from treeloop_fw.observer import observe
from treeloop_fw.radio import reception
from treeloop_fw.radio.receiver import close_step
from treeloop_fw.subset import Words, kernel

# What a step asks of the actuator.
STOP = 0
UNLOCKED = 1
LOCKED = 2


@kernel
def transfer(target: Words, start: int, source: Words, first: int, count: int) -> None:
    for i in range(count):
        target[start + i] = source[first + i]


@kernel
def take_samples(m: Words, samples: Words, applied: Words) -> None:
    """Run the observer's step. Only a tracking quantiser looks at `applied`."""
    transfer(m, state.SAMPLE, samples, 0, m[config.OUTPUTS])
    if m[config.TRACKING]:
        transfer(m, state.INPUT, applied, 0, m[config.INPUTS])
    observe(m)


@kernel
def local_samples(m: Words) -> int:
    """Return where a receiver has the newest local samples. Those of the step before follow."""
    return reception.SLOTS + (reception.SLOT_COUNT + 1) * (1 + 2 * m[config.CODE_WORDS])


@kernel
def take_local(r: Words, m: Words, samples: Words) -> None:
    """Give the controller what its own sensors read, just before `decide`."""
    if m[config.LOCAL]:
        transfer(r, local_samples(m), samples, 0, m[config.OUTPUTS])


@kernel
def hand_over_local(r: Words, m: Words) -> None:
    """With delay = 1 a step is closed at its end, so what is read then belongs to the next.

    A step that is a period late was over before its reading.
    """
    for output in range(m[config.OUTPUTS]):
        newest = local_samples(m) + output
        sample = r[newest]
        if r[reception.DUE] + r[reception.PERIOD] < 0:
            sample = NO_READING
        if m[config.LOOP_DELAY] == 0:
            m[state.SAMPLE + output] = sample
        elif r[reception.IS_FIRST] == 0:
            m[state.SAMPLE + output] = r[newest + m[config.OUTPUTS]]
        r[newest + m[config.OUTPUTS]] = sample
        r[newest] = NO_READING


@kernel
def decide(r: Words, m: Words, inputs: Words, setpoint: Words) -> int:
    """Close a step, and replace the `inputs` that the actuator has with those that are due.

    Returns STOP, UNLOCKED or LOCKED. With delay = 1, `inputs` have followed the step's sample for
    a period already, and it is the next step's that are due.
    """
    r[reception.IS_FIRST] = r[reception.JOINED]
    if r[reception.JOINED]:
        r[reception.JOINED] = 0
        start_controller(m)
    elif m[config.LOOP_DELAY]:
        transfer(m, state.INPUT, r, reception.EARLIER, m[config.INPUTS])
    else:
        transfer(m, state.INPUT, inputs, 0, m[config.INPUTS])
    transfer(m, state.SETPOINT, setpoint, 0, m[config.SETPOINTS])
    if m[config.LOCAL]:
        hand_over_local(r, m)
    close_step(r, m)
    control(m)
    locked = m[state.LOCKED]
    due = state.INPUT
    if m[config.LOOP_DELAY]:
        transfer(m, state.INPUT, inputs, 0, m[config.INPUTS])
        transfer(r, reception.EARLIER, inputs, 0, m[config.INPUTS])
        locked = preview(m)
        due = state.NEXT_INPUT

    most_held = r[reception.MOST_HELD]
    if locked or m[config.WHILE_UNLOCKED] == config.OUTPUT_SAFE:
        r[reception.HELD] = 0
    elif r[reception.HELD] <= most_held:
        r[reception.HELD] += 1
    if r[reception.HELD] > most_held or r[reception.SILENT] > m[config.SILENCE]:
        return STOP
    transfer(inputs, 0, m, due, m[config.INPUTS])
    r[reception.ACTION] = UNLOCKED + locked
    return if_in_time(r, UNLOCKED + locked, 0)


@kernel
def if_in_time(r: Words, action: int, since_poll: int) -> int:
    """Return the action, or STOP if it is two periods late. DUE is already the next step's.

    A negative time is one so long that the clock has wrapped.
    """
    if since_poll < 0 or since_poll >= r[reception.DUE] + r[reception.PERIOD]:
        return STOP
    return action
