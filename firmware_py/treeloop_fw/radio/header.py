"""Where a packet's numbers lie in a framer, and the values that they take."""

from treeloop_fw.framing import NUMBERS

FORMAT = NUMBERS
CONFIGURATION = NUMBERS + 1
BOOT = NUMBERS + 2
STEP = NUMBERS + 3
PIECE = NUMBERS + 4  # twice the piece's index, plus one in the first YOUNG_STEPS of a boot
BITS = NUMBERS + 5

VERSION = 1
STEP_MASK = 0xFFFFFF
YOUNG_STEPS = 64
LOWEST_BOOT = 0x800000  # boot identities have 24 bits, the top one set
MOST_BYTES = 20  # of a packet without its coded bits
