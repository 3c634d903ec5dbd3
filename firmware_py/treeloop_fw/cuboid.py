"""The paper's cuboid filter. In companion form the sensor measures the first state.

The cuboid is the checkpoint plus and minus a radius. The radius needs no input, so it is carried
to the next step as soon as this one is measured.
"""

from treeloop_fw.fixed import LARGEST, multiply
from treeloop_fw.layout import (
    ANCHORED,
    BEYOND_NOISE,
    CHECKPOINT_AT,
    GROWTH_AT,
    NO_FAULT,
    OVERFLOWED,
    RADIUS_AT,
    RELOCK,
    SCRATCH_AT,
    SENSOR_NOISE,
    SPREAD_AT,
    STATES,
)
from treeloop_fw.subset import Words, kernel


@kernel
def cut_cuboid(m: Words, bin_start: int, bin_width: int) -> int:
    """The measurement update: the first state lies in the bin, give or take the sensor's noise.

    Returns a fault if the cuboid held no such state.
    """
    middle = bin_start + (bin_width >> 1)
    radius = ((bin_width + 1) >> 1) + m[SENSOR_NOISE]
    distance = middle - m[m[CHECKPOINT_AT]]
    reach = radius + m[m[RADIUS_AT]]
    m[m[CHECKPOINT_AT]] = middle
    m[m[RADIUS_AT]] = radius
    # After one anchored sample for each state, nothing of an old cuboid is left.
    if (distance > reach or distance < -reach) and (m[RELOCK] == 0 or m[ANCHORED] == 0):
        return BEYOND_NOISE
    return NO_FAULT


@kernel
def spread_cuboid(m: Words) -> None:
    """The time update of the radius: r' = |F| r + w."""
    multiply(m, m[SPREAD_AT], m[RADIUS_AT], m[SCRATCH_AT])
    for state in range(m[STATES]):
        radius = m[m[SCRATCH_AT] + state]
        radius += m[m[GROWTH_AT] + state]
        if radius > LARGEST:
            radius = LARGEST
            m[OVERFLOWED] = 1
        m[m[RADIUS_AT] + state] = radius
