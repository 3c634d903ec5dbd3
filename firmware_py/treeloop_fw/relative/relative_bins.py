"""The paper's quantisers, each as the index that the observer sends and the bin that it stands for.

Lattice bins lie on a fixed grid, and the index is the bin's number modulo 2**bits. Tracking bins
are laid around the sample that both boards expect.
"""

from treeloop_fw.coding.message import sensor
from treeloop_fw.layout import config, rows, state
from treeloop_fw.subset import Words, kernel


@kernel
def lattice_bin(m: Words, output: int, sample: int) -> int:
    return sample >> sensor(m, output, rows.BIN_SHIFT)


@kernel
def unwrap(m: Words, output: int, index: int, expected: int) -> int:
    """Return the lattice bin with this index whose middle is nearest to the expected sample."""
    shift = sensor(m, output, rows.BIN_SHIFT)
    bins = 1 << sensor(m, output, rows.FIELD_BITS)
    lowest = ((expected + (1 << (shift - 1))) >> shift) - (bins >> 1)
    return lowest + ((index - lowest) & (bins - 1))


@kernel
def tracking_width(m: Words, output: int) -> int:
    """Return the width that lets this step's bins cover every sample that can occur."""
    if m[config.CUBOID]:
        reach = m[m[config.RADIUS_AT]] + m[config.SENSOR_NOISE]
        return (reach >> (sensor(m, output, rows.FIELD_BITS) - 1)) + 1
    return m[m[state.STAGE] + rows.REACH + m[config.OUTPUTS] + output]


@kernel
def tracking_index(m: Words, output: int, surprise: int) -> int:
    """Return the bin of a sample that is `surprise` above the expected one."""
    bins = 1 << sensor(m, output, rows.FIELD_BITS)
    width = tracking_width(m, output)
    height = surprise + (bins >> 1) * width
    if height < 0:
        return 0
    if height >= bins * width:
        return bins - 1
    return height // width
