"""The quantisers, each as the index that the observer sends and the bin that it stands for.

Lattice bins lie on a fixed grid, and the index is the bin's number modulo 2**bits. Tracking bins
are laid around the sample that both boards expect.

Absolute bins need no expected sample. Bin 0 is centred on zero. With B bins an octave, 2B bins
each way have the finest width, and each further B are twice as wide as the last. The index is
2**(bits - 1) plus the bin's number, or NO_BIN for a sample beyond the outermost.
"""

from treeloop_fw.layout import config, rows, state
from treeloop_fw.subset import WORD_BITS, Words, kernel

NO_BIN = 0


@kernel
def sensor(m: Words, output: int, field: int) -> int:
    """Look up one field of an output's entry in the sensors' table."""
    return m[m[config.SENSORS_AT] + rows.SENSOR_WORDS * output + field]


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


@kernel
def spacing(m: Words, output: int, field: int) -> int:
    return m[m[config.SPACINGS_AT] + rows.SPACING_WORDS * output + field]


@kernel
def absolute_index(m: Words, output: int, sample: int) -> int:
    sign = sample >> WORD_BITS
    shift = sensor(m, output, rows.BIN_SHIFT)
    octave_bins = spacing(m, output, rows.OCTAVE_BINS)
    within = ((sample ^ sign) + (1 << (shift - 1))) >> shift
    before = 0
    while within >= 2 * octave_bins:
        within >>= 1
        before += octave_bins
    number = before + within
    if number > spacing(m, output, rows.OUTERMOST):
        return NO_BIN
    return (1 << (sensor(m, output, rows.FIELD_BITS) - 1)) + (number ^ sign) - sign


@kernel
def absolute_bin(m: Words, output: int, index: int) -> int:
    """Return the signed number of an index's bin. NO_BIN gives one beyond the outermost."""
    return index - (1 << (sensor(m, output, rows.FIELD_BITS) - 1))


@kernel
def absolute_middle(m: Words, output: int, number: int) -> int:
    """Return the middle of a bin from zero upwards, in counts."""
    octave_bins = spacing(m, output, rows.OCTAVE_BINS)
    octave = 0
    while number >= 2 * octave_bins:
        number -= octave_bins
        octave += 1
    return ((((number << 1) + 1) << octave) - 1) << (sensor(m, output, rows.BIN_SHIFT) - 1)
