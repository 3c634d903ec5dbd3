"""Offsets within a row of a table."""

# An entry of the sensors' table.
FIELD_START = 0  # the index's place in the message
FIELD_BITS = 1
BIN_SHIFT = 2  # a lattice bin is 2**BIN_SHIFT counts wide
SENSOR_WORDS = 3

# A row of the schedule. The filter moves down a row each step, and stays on the last.
GAIN = 0  # offset of [I L]
REACH = 1  # for each output the largest innovation from noise; under tracking, then bin widths

# An entry of the spacings' table, for an output's absolute samples.
OCTAVE_BINS = 0
OUTERMOST = 1  # the last bin on either side of zero
SPACING_WORDS = 2

# A copy: a stretch of one message word that stands in one word of the codeword LAG steps later.
LAG = 0
MESSAGE_WORD = 1
MESSAGE_SHIFT = 2
CODE_WORD = 3
CODE_SHIFT = 4
COPY_MASK = 5
COPY_WORDS = 6

# A row of the gap filter's schedule. The first two, for power-on and after a loss, know nothing.
AFTER_GAP = 0  # the next row, if no sample is used
UPDATES = 1  # offset of this row's updates, the last of which uses no sample
LIKELY = 2  # for each output the largest innovation that is no surprise
BLIND_ROWS = 2

# An update.
USES = 0  # the mask of samples that it needs
UPDATE_GAIN = 1  # offset of L
AFTER_UPDATE = 2
UPDATE_WORDS = 3

# The gap filter's notes.
ROW = 0
TROUBLE = 1  # the fault that the newest samples showed, if any
AGES = 2  # for each output, steps since its last sample was used
