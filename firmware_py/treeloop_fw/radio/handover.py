"""Moves a step's numbers between the user's arrays and the arena, at the right instant."""

from treeloop_fw.controller import control, preview
from treeloop_fw.layout import config, state
from treeloop_fw.observer import observe
from treeloop_fw.subset import Words, kernel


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
def decide(m: Words, earlier: Words, applied: Words, setpoint: Words) -> int:
    """Run a step and leave in INPUT what to apply now. Returns whether that is under lock.

    `earlier` led up to the step's sample. With delay = 1, `applied` has followed it for a period
    already, and it is the next step's input that is due.
    """
    transfer(m, state.INPUT, earlier, 0, m[config.INPUTS])
    transfer(m, state.SETPOINT, setpoint, 0, m[config.SETPOINTS])
    control(m)
    if m[config.LOOP_DELAY] == 0:
        return m[state.LOCKED]
    transfer(m, state.INPUT, applied, 0, m[config.INPUTS])
    transfer(earlier, 0, applied, 0, m[config.INPUTS])
    locked = preview(m)
    transfer(m, state.INPUT, m, state.NEXT_INPUT, m[config.INPUTS])
    return locked
