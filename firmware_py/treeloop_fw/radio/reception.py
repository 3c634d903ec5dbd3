"""Offsets within a receiver's array, which kernels call `r`.

It holds no absolute time, only the microseconds until the next step is due, so the wrap of
`ticks_us` never reaches it.
"""

CONFIGURATION = 0
PERIOD = 1
WAIT = 2  # from a step's earliest packet until the step is due

BOOT = 3  # of the observer being followed; 0 before the first
JOINED = 4  # set when BOOT's stream is new, until the controller has been reset
STEP = 5  # the next to be closed
DUE = 6
BLIND_TIME = 7  # since the link was last read: a packet may be this much older than it looks
TRIM = 8  # what the observer's period exceeds ours by, in 1/256 microsecond
TRIM_LEFT = 9
NEWEST = 10  # the latest step heard
SILENT = 11  # steps closed since NEWEST moved

RIVAL = 12  # a stream that might replace the present one
RIVAL_STEP = 13
RIVAL_RUN = 14  # its steps heard, in rising order, since the present one was

# Counts of packets, and of streams joined.
ACCEPTED = 15
DUPLICATE = 16
LATE = 17
FOREIGN = 18
STALE = 19
MISSED_START = 20
JOINS = 21
COUNT_MASK = 0x1FFFFFFF

RETIRED = 22  # the boots followed before, newest first
RETIRED_BOOTS = 4

SLOTS = RETIRED + RETIRED_BOOTS  # for each step to come: its packets so far, then words and masks
SLOT_COUNT = 16
