"""Offsets within a row of a table."""

# An entry of the sensors' table.
FIELD_START = 0  # the index's place in the message
FIELD_BITS = 1
BIN_SHIFT = 2  # a lattice bin is 2**BIN_SHIFT counts wide
SENSOR_WORDS = 3

# A row of the schedule. The filter moves down a row each step, and stays on the last.
GAIN = 0  # offset of [I L]
REACH = 1  # for each output the largest innovation from noise; under tracking, then bin widths
