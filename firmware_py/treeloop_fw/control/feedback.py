"""The control law, and what stands in for it while the controller is unlocked."""

from treeloop_fw.arena import clear, copy
from treeloop_fw.control.fixed import multiply
from treeloop_fw.layout import config
from treeloop_fw.subset import Words, kernel


@kernel
def feed_back(m: Words, vector: int, inputs: int) -> None:
    """u = -K x, within the limits."""
    multiply(m, m[config.FEEDBACK_AT], vector, inputs)
    for index in range(m[config.INPUTS]):
        limit = m[m[config.INPUT_LIMITS_AT] + index]
        if m[inputs + index] > limit:
            m[inputs + index] = limit
        elif m[inputs + index] < -limit:
            m[inputs + index] = -limit


@kernel
def fall_back(m: Words, inputs: int, last_inputs: int) -> None:
    """Replace inputs that came from an untrusted estimate, unless the scenario wants them."""
    if m[config.WHILE_UNLOCKED] == config.OUTPUT_ZERO:
        clear(m, inputs, m[config.INPUTS])
    elif m[config.WHILE_UNLOCKED] == config.OUTPUT_HELD:
        copy(m, inputs, last_inputs, m[config.INPUTS])
