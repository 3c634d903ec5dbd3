"""Where a packet's numbers lie in a framer, whatever its format, and the values that they take."""

from treeloop_fw.framing import NUMBERS

FORMAT = NUMBERS
CONFIGURATION = NUMBERS + 1
BOOT = NUMBERS + 2
STEP = NUMBERS + 3
PIECE = NUMBERS + 4  # twice the piece's index, plus one in the first YOUNG_STEPS of a boot
BITS = NUMBERS + 5

# Lean packets need no table for the frames' CRC, and have these in its place.
CRC_TABLE = 0
PACKET = 16  # a byte to a word
FILLED = PACKET + 40
KEY = FILLED + 1
HASH = KEY + 8
SIGNED = HASH + 16  # the bytes that a tag covers

VERSION = 1
STEP_MASK = 0xFFFFFF
YOUNG_STEPS = 64
LOWEST_BOOT = 0x800000  # boot identities have 24 bits, the top one set
MOST_BYTES = 20  # of a frame without its coded bits
TRAILER_BYTES = 4
TAG_BYTES = 4
