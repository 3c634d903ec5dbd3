"""The control law, and what stands in for it while the controller is unlocked."""

from treeloop_fw.arena import clear, copy
from treeloop_fw.fixed import multiply
from treeloop_fw.layout import (
    FEEDBACK_AT,
    INPUT_LIMITS_AT,
    INPUTS,
    OUTPUT_HELD,
    OUTPUT_ZERO,
    WHILE_UNLOCKED,
)
from treeloop_fw.subset import Words, kernel


@kernel
def feed_back(m: Words, state: int, inputs: int) -> None:
    """u = -K x, within the limits."""
    multiply(m, m[FEEDBACK_AT], state, inputs)
    for index in range(m[INPUTS]):
        limit = m[m[INPUT_LIMITS_AT] + index]
        if m[inputs + index] > limit:
            m[inputs + index] = limit
        elif m[inputs + index] < -limit:
            m[inputs + index] = -limit


@kernel
def fall_back(m: Words, inputs: int, last_inputs: int) -> None:
    """Replace inputs that came from an untrusted estimate, unless the scenario wants them."""
    if m[WHILE_UNLOCKED] == OUTPUT_ZERO:
        clear(m, inputs, m[INPUTS])
    elif m[WHILE_UNLOCKED] == OUTPUT_HELD:
        copy(m, inputs, last_inputs, m[INPUTS])
