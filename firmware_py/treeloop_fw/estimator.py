"""The filter that turns quantised samples into a checkpoint of the state.

The Kalman and the ellipsoidal filter are the same on a board: x += L (y - C x), with gains that
the host has scheduled. A state vector is followed by room for the inputs or the innovations, so
that each update is one product.
"""

from treeloop_fw.arena import clear, copy
from treeloop_fw.cuboid import cut_cuboid, spread_cuboid
from treeloop_fw.fixed import LARGEST, multiply
from treeloop_fw.layout import (
    ANCHORED,
    BEYOND_NOISE,
    BIN_SHIFT,
    CHECKPOINT_AT,
    CUBOID,
    DYNAMICS_AT,
    EXPECTED_AT,
    FIELD_BITS,
    FIELD_START,
    FIRST_RADIUS_AT,
    GAIN,
    INPUTS,
    NO_FAULT,
    OUTPUT_MAP_AT,
    OUTPUTS,
    OVERFLOW,
    OVERFLOWED,
    RADIUS_AT,
    REACH,
    RELOCK,
    SCRATCH_AT,
    STAGE,
    STAGE_WORDS,
    STATES,
    STEADY_STAGE,
    TRACKING,
)
from treeloop_fw.message import read_field
from treeloop_fw.quantizer import sensor, tracking_width, unwrap
from treeloop_fw.subset import Words, kernel


@kernel
def start_filter(m: Words, stage: int) -> None:
    m[STAGE] = stage
    clear(m, m[CHECKPOINT_AT], m[STATES])
    if m[CUBOID]:
        copy(m, m[RADIUS_AT], m[FIRST_RADIUS_AT], m[STATES])


@kernel
def update(m: Words, matrix: int, state: int) -> None:
    multiply(m, matrix, state, m[SCRATCH_AT])
    copy(m, state, m[SCRATCH_AT], m[STATES])


@kernel
def advance(m: Words, state: int, inputs: int) -> None:
    """The time update x' = A x + B u."""
    copy(m, state + m[STATES], inputs, m[INPUTS])
    update(m, m[DYNAMICS_AT], state)


@kernel
def expect(m: Words, inputs: int) -> None:
    """Move the checkpoint on a step, and work out the samples that it expects."""
    m[OVERFLOWED] = 0
    advance(m, m[CHECKPOINT_AT], inputs)
    if m[CUBOID]:
        m[m[EXPECTED_AT]] = m[m[CHECKPOINT_AT]]
    else:
        multiply(m, m[OUTPUT_MAP_AT], m[CHECKPOINT_AT], m[EXPECTED_AT])


@kernel
def correct(m: Words, message: int, bins: int) -> int:
    """The measurement update that follows `expect`. Returns a fault.

    Under relock the lattice bins are noted at `bins`, or taken from there while ANCHORED.
    """
    fault = NO_FAULT
    for output in range(m[OUTPUTS]):
        bits = sensor(m, output, FIELD_BITS)
        index = read_field(m, message, sensor(m, output, FIELD_START), bits)
        expected = m[m[EXPECTED_AT] + output]
        if m[TRACKING]:
            width = tracking_width(m, output)
            start = expected + (index - (1 << (bits - 1))) * width
        else:
            width = 1 << sensor(m, output, BIN_SHIFT)
            number = unwrap(m, output, index, expected)
            if m[RELOCK] and m[ANCHORED]:
                number = m[bins + output]
            elif m[RELOCK]:
                m[bins + output] = number
            start = number * width
        if start <= -LARGEST or start + width > LARGEST:
            # The outermost bins also hold every sample that saturated.
            m[OVERFLOWED] = 1
        elif m[CUBOID]:
            fault = cut_cuboid(m, start, width)
        else:
            innovation = start + (width >> 1) - expected
            m[m[CHECKPOINT_AT] + m[STATES] + output] = innovation
            reach = m[m[STAGE] + REACH + output]
            if innovation > reach or innovation < -reach:
                fault = BEYOND_NOISE
    if m[CUBOID]:
        spread_cuboid(m)
    else:
        update(m, m[m[STAGE] + GAIN], m[CHECKPOINT_AT])
        if m[STAGE] != m[STEADY_STAGE]:
            m[STAGE] += STAGE_WORDS
    if m[RELOCK] and m[ANCHORED]:
        m[ANCHORED] -= 1
    if m[OVERFLOWED]:
        fault = OVERFLOW
    return fault
