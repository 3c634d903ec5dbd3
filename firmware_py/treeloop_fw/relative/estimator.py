"""The filter that turns quantised samples into a checkpoint of the state.

The Kalman and the ellipsoidal filter are the same on a board: x += L (y - C x), with gains that
the host has scheduled. A state vector is followed by room for the inputs or the innovations, so
that each update is one product.
"""

from treeloop_fw import fault
from treeloop_fw.arena import clear, copy
from treeloop_fw.coding.message import read_field, sensor
from treeloop_fw.control.fixed import LARGEST, advance, multiply, update
from treeloop_fw.layout import config, rows, state
from treeloop_fw.relative.cuboid import cut_cuboid, spread_cuboid
from treeloop_fw.relative.relative_bins import tracking_width, unwrap
from treeloop_fw.subset import Words, kernel


@kernel
def start_filter(m: Words, stage: int) -> None:
    m[state.STAGE] = stage
    clear(m, m[config.CHECKPOINT_AT], m[config.STATES])
    if m[config.CUBOID]:
        copy(m, m[config.RADIUS_AT], m[config.FIRST_RADIUS_AT], m[config.STATES])


@kernel
def expect(m: Words, inputs: int) -> None:
    """Move the checkpoint on a step, and work out the samples that it expects."""
    m[state.OVERFLOWED] = 0
    advance(m, m[config.CHECKPOINT_AT], inputs)
    if m[config.CUBOID]:
        m[m[config.EXPECTED_AT]] = m[m[config.CHECKPOINT_AT]]
    else:
        multiply(m, m[config.OUTPUT_MAP_AT], m[config.CHECKPOINT_AT], m[config.EXPECTED_AT])


@kernel
def correct(m: Words, message: int, bins: int) -> int:
    """The measurement update that follows `expect`. Returns a fault.

    Lattice bins are noted at `bins`, or taken from there while ANCHORED. So is the middle of a
    tracking bin, unless `bins` is 0.
    """
    cause = fault.NONE
    for output in range(m[config.OUTPUTS]):
        bits = sensor(m, output, rows.FIELD_BITS)
        index = read_field(m, message, sensor(m, output, rows.FIELD_START), bits)
        expected = m[m[config.EXPECTED_AT] + output]
        if m[config.TRACKING]:
            width = tracking_width(m, output)
            start = expected + (index - (1 << (bits - 1))) * width
            if bins:
                m[bins + output] = start + (width >> 1)
        else:
            width = 1 << sensor(m, output, rows.BIN_SHIFT)
            number = unwrap(m, output, index, expected)
            if m[config.RELOCK] and m[state.ANCHORED]:
                number = m[bins + output]
            else:
                m[bins + output] = number
            start = number * width
        if start <= -LARGEST or start + width > LARGEST:
            # The outermost bins also hold every sample that saturated.
            m[state.OVERFLOWED] = 1
        elif m[config.CUBOID]:
            cause = cut_cuboid(m, start, width)
        else:
            innovation = start + (width >> 1) - expected
            m[m[config.CHECKPOINT_AT] + m[config.STATES] + output] = innovation
            reach = m[m[state.STAGE] + rows.REACH + output]
            if innovation > reach or innovation < -reach:
                cause = fault.BEYOND_NOISE
    if m[config.CUBOID]:
        spread_cuboid(m)
    else:
        update(m, m[m[state.STAGE] + rows.GAIN], m[config.CHECKPOINT_AT])
        if m[state.STAGE] != m[config.STEADY_STAGE]:
            m[state.STAGE] += m[config.STAGE_WORDS]
    if m[config.RELOCK] and m[state.ANCHORED]:
        m[state.ANCHORED] -= 1
    if m[state.OVERFLOWED]:
        cause = fault.OVERFLOW
    return cause
