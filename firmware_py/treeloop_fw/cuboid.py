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
    """Keep the part of the cuboid that fits the measured bin. Returns a fault."""
    low = bin_start - m[SENSOR_NOISE]
    high = bin_start + bin_width + m[SENSOR_NOISE]
    # After one anchored sample for each state, nothing of the old cuboid is left.
    if m[RELOCK] == 0 or m[ANCHORED] == 0:
        centre = m[m[CHECKPOINT_AT]]
        radius = m[m[RADIUS_AT]]
        if low < centre - radius:
            low = centre - radius
        if high > centre + radius:
            high = centre + radius
    if low > high:
        return BEYOND_NOISE
    middle = (low + high) >> 1
    m[m[CHECKPOINT_AT]] = middle
    m[m[RADIUS_AT]] = high - middle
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
