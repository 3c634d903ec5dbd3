"""The packets of a standalone loop. docs/standalone.md is the specification.

A packet is a frame of framing.py. It carries one piece of one step's codeword.
"""

from treeloop_fw.framing import BLOCK, BYTES_LEFT, NUMBERS, parse, seal
from treeloop_fw.layout import CODED_BITS, CODEWORD, FINGERPRINT, PACKET_BITS
from treeloop_fw.subset import WORD_BITS, Bytes, Words, kernel

PACKET_FORMAT = 1

# Where a packet's numbers lie in the frame's link.
FORMAT_FIELD = NUMBERS
CONFIGURATION_FIELD = NUMBERS + 1
BOOT_FIELD = NUMBERS + 2
STEP_FIELD = NUMBERS + 3
PIECE_FIELD = NUMBERS + 4  # twice the piece's index, plus one in the first YOUNG_STEPS of a boot
BITS_FIELD = NUMBERS + 5

STEP_MASK = 0xFFFFFF
YOUNG_STEPS = 64
LOWEST_BOOT = 0x800000  # boot identities have 24 bits, the top one set
LONGEST_PACKET = 48


def configuration(m: Words, period_us: int, pair: int) -> int:
    """The number that both ends must share: tables, packet size, period and pair.

    It always takes five bytes, which makes every packet longer than the parser's block.
    """
    mixed = m[FINGERPRINT]
    for number in (m[PACKET_BITS], period_us, pair):
        mixed = (mixed * 1000003 + number) % 0xFFFFFC7  # a prime just under 2^28
    return mixed | 0x10000000


@kernel
def piece_count(m: Words) -> int:
    return (m[CODED_BITS] + m[PACKET_BITS] - 1) // m[PACKET_BITS]


@kernel
def piece_bits(m: Words, piece: int) -> int:
    """How many coded bits a piece holds. The last may be short."""
    left = m[CODED_BITS] - piece * m[PACKET_BITS]
    if left < m[PACKET_BITS]:
        return left
    return m[PACKET_BITS]


@kernel
def steps_between(later: int, earlier: int) -> int:
    """The signed difference of two step counters, across their wrap."""
    return ((later - earlier + 0x800000) & STEP_MASK) - 0x800000


@kernel
def seal_piece(link: Words, m: Words, packet: Bytes, piece: int) -> int:
    """Write a piece of CODEWORD as a packet and return its size. The header is in `link`."""
    link[PIECE_FIELD] = 2 * piece + (link[PIECE_FIELD] & 1)
    start = piece * m[PACKET_BITS]
    left = piece_bits(m, piece)
    field = BITS_FIELD
    while left > 0:
        word = CODEWORD + start // WORD_BITS
        shift = start % WORD_BITS
        room = WORD_BITS - shift
        number = m[word] >> shift
        if shift > 0 and left > room:
            following = m[word + 1] & ((1 << shift) - 1)
            number |= following << room
        if left < WORD_BITS:
            number &= (1 << left) - 1
        link[field] = number
        field += 1
        start += WORD_BITS
        left -= WORD_BITS
    return seal(link, packet, field - NUMBERS)


@kernel
def next_packet(link: Words, data: Bytes, block: Bytes, at: int, end: int) -> int:
    """Parse data[at:end] until a sound frame ends, and return where; 0 if none does."""
    while at < end:
        count = link[BYTES_LEFT]
        if count == 0 or count > BLOCK:
            count = BLOCK
        if count > end - at:
            count = end - at
        for i in range(count):
            block[i] = data[at + i]
        at += count
        if parse(link, block, count) == 0:
            return at
    return 0


@kernel
def unpack_piece(link: Words, m: Words, words: Words, slot: int) -> int:
    """Add the piece in `link` to a slot of (word, mask) pairs. Returns 0 if it was there."""
    piece = link[PIECE_FIELD] >> 1
    start = piece * m[PACKET_BITS]
    pair = slot + 2 * (start // WORD_BITS)
    shift = start % WORD_BITS
    if (words[pair + 1] >> shift) & 1:
        return 0
    room = WORD_BITS - shift
    fitting = 0x3FFFFFFF >> shift
    left = piece_bits(m, piece)
    field = BITS_FIELD
    while left > 0:
        mask = 0x3FFFFFFF
        if left < WORD_BITS:
            mask = (1 << left) - 1
        number = link[field] & mask
        words[pair] |= (number & fitting) << shift
        words[pair + 1] |= (mask & fitting) << shift
        pair += 2
        if mask > fitting:
            words[pair] |= number >> room
            words[pair + 1] |= mask >> room
        field += 1
        left -= WORD_BITS
    return 1
