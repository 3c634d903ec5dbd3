"""Offsets within a receiver's array, which kernels call `r`. It begins with the link's framer.

But for POLLED_AT, its times are the microseconds until or since something, so the wrap of
`ticks_us` never reaches them.
"""

from treeloop_fw.framing import FRAMER_WORDS
from treeloop_fw.layout import state

CONFIGURATION = FRAMER_WORDS
PERIOD = CONFIGURATION + 1
WAIT = PERIOD + 1  # from a step's earliest packet until the step is due
ROOM = WAIT + 1  # from that packet until the input is due
LONGEST_WAIT = ROOM + 1
LEAST_WAIT = LONGEST_WAIT + 1
STEP_TIME = LEAST_WAIT + 1  # what steps usually take, from their close until `drive` returns
MOST_HELD = STEP_TIME + 1  # steps for which an input may be held or coast without the lock

ELAPSED = MOST_HELD + 1  # since the last poll, which the loop writes before each
POLLED_AT = ELAPSED + 1  # `ticks_us`, and the UART's offset: both for rig/rp2040.py alone
UART = POLLED_AT + 1
CLOCK_WRAPPED = UART + 1  # so much has passed that ELAPSED cannot be believed
READS = CLOCK_WRAPPED + 1  # polls in a row that have brought bytes, since the last rest
DISCARDS = READS + 1  # reads that have been thrown away since the link was last empty
BOOT = DISCARDS + 1  # of the observer being followed; 0 before the first
UNSYNCED = BOOT + 1  # which step is due is not known, until a stream is joined
JOINED = UNSYNCED + 1  # set when BOOT's stream is new, until the controller has been reset
STEP = JOINED + 1  # the next to be closed
DUE = STEP + 1
QUEUE_AGE = DUE + 1  # the longest that the bytes now read can have waited in the driver
TRIM = QUEUE_AGE + 1  # what the observer's period exceeds ours by, in 1/256 microsecond
TRIM_LEFT = TRIM + 1
# On a link with jitter, the clock is steered once in a block of packets.
BLOCKS = TRIM_LEFT + 1  # since the join, counted only as far as they matter
BLOCK_PACKETS = BLOCKS + 1
LEAST_LAG = BLOCK_PACKETS + 1  # of the block's earliest packet, behind the clock
BLOCK_MOVES = LEAST_LAG + 1  # how far the phase has moved in the block

NEWEST = BLOCK_MOVES + 1  # the latest step heard
SILENT = NEWEST + 1  # steps closed since NEWEST moved
EARLY_OUTLIER = SILENT + 1  # a packet was far too early, which only a second makes believable

RIVAL = EARLY_OUTLIER + 1  # a stream that might replace the present one
RIVAL_STEP = RIVAL + 1
RIVAL_RUN = RIVAL_STEP + 1  # its steps heard, in rising order, since the present one was
RIVAL_LAG = RIVAL_RUN + 1  # the time since RIVAL_STEP's packet could first have come

HIGHEST = RIVAL_LAG + 1  # the latest step of BOOT that has borne a right tag
CLAIMED_BOOT = HIGHEST + 1  # the parts of an identity that unverified labels gave
CLAIMED_STEP_HIGH = CLAIMED_BOOT + 1
TAGS_LEFT = CLAIMED_STEP_HIGH + 1  # that may still turn out wrong in this read

IS_YOUNG = TAGS_LEFT + 1  # the stream was, by its last sound packet
SCRAPS = IS_YOUNG + 1  # bytes since the last step that were in no sound packet
TRIED = SCRAPS + 1  # the first of those that are done with
TRIES = TRIED + 1
MATCHES = TRIES + 1  # patterns of wrong bits that would explain the packet in hand
PATTERN = MATCHES + 1  # the last of them

HELD = PATTERN + 1  # steps since the last one under lock
ACTION = HELD + 1  # what the step just closed asks of the actuator
IS_FIRST = ACTION + 1  # the step just closed was its stream's first
EARLIER = IS_FIRST + 1  # the inputs that led up to the step being closed

# Counts of packets, of streams joined, and of bytes that were in no packet or of unknown age.
ACCEPTED = EARLIER + state.MAX_INPUTS
DUPLICATE = ACCEPTED + 1
LATE = DUPLICATE + 1
FOREIGN = LATE + 1
STALE = FOREIGN + 1
MISSED_START = STALE + 1
JOINS = MISSED_START + 1
FORGED = JOINS + 1
SKIPPED_BYTES = FORGED + 1
DISCARDED_BYTES = SKIPPED_BYTES + 1
MENDED = DISCARDED_BYTES + 1  # of the accepted
COUNT_MASK = 0x1FFFFFFF

SLOTS = MENDED + 1  # for each step to come: its packets so far, then words and masks
MOST_AHEAD = 15  # steps by which a packet may be early, and still be believed
# One more slot lets a late packet pass through. Local samples come last.
SLOT_COUNT = MOST_AHEAD + 1
