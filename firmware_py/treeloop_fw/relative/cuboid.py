"""The paper's cuboid filter. In companion form the sensor measures the first state.

The cuboid is the checkpoint plus and minus a radius. The radius needs no input, so it is carried
to the next step as soon as this one is measured.
"""

from treeloop_fw import fault
from treeloop_fw.control.fixed import LARGEST, multiply
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel


@kernel
def cut_cuboid(m: Words, bin_start: int, bin_width: int) -> int:
    """The measurement update: the first state lies in the bin, give or take the sensor's noise.

    Returns a fault if the cuboid held no such state.
    """
    middle = bin_start + (bin_width >> 1)
    radius = ((bin_width + 1) >> 1) + m[config.SENSOR_NOISE]
    distance = middle - m[m[config.CHECKPOINT_AT]]
    reach = radius + m[m[config.RADIUS_AT]]
    m[m[config.CHECKPOINT_AT]] = middle
    m[m[config.RADIUS_AT]] = radius
    # After one anchored sample for each state, nothing of an old cuboid is left.
    if (distance > reach or distance < -reach) and (
        m[config.RELOCK] == 0 or m[state.ANCHORED] == 0
    ):
        return fault.BEYOND_NOISE
    return fault.NONE


@kernel
def spread_cuboid(m: Words) -> None:
    """The time update of the radius: r' = |F| r + w."""
    multiply(m, m[config.SPREAD_AT], m[config.RADIUS_AT], m[config.SCRATCH_AT])
    for index in range(m[config.STATES]):
        radius = m[m[config.SCRATCH_AT] + index]
        radius += m[m[config.GROWTH_AT] + index]
        if radius > LARGEST:
            radius = LARGEST
            m[state.OVERFLOWED] = 1
        m[m[config.RADIUS_AT] + index] = radius
