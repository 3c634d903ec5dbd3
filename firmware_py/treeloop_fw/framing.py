"""Frames of whole numbers on a serial port, for the board and the host alike.

A frame is one printable length byte, numbers in base 64 and a CRC. Every byte after the first has
its top bit set, so 0x03 never travels, Ctrl-C keeps working, and any text between frames is
skipped. docs/reference/serial-protocol.md is the specification.
"""

from array import array

from treeloop_fw.subset import Bytes, Words, kernel

LENGTH_BASE = 0x20  # the first byte is this plus the number of bytes that follow
DIGIT = 0x80
LAST_DIGIT = 0xC0
CHECK_BYTES = 3
LONGEST_FRAME = 96
# A read on a REPL port blocks until it is satisfied. No request is shorter than a block and no
# read is longer, so the end of a request always ends a read, even after a frame was cut.
BLOCK = 12

CRC_POLYNOMIAL = 0x132281  # x^21 + x^20 + x^13 + x^11 + x^7 + x^4 + x^3 + 1, bits reversed
CRC_START = 0x1FFFFF

# A framer is one array: the CRC table at 0, then the parser's state, then the frame's numbers.
CRC = 128
BYTES_LEFT = 129  # of the frame in progress; 0 between frames
PARTIAL = 130  # the digits so far of the number in progress
CURSOR = 131  # where that number will go
EXPECTED = 132  # the server's next sequence number
NUMBERS = 133
FRAMER_WORDS = NUMBERS + LONGEST_FRAME + BLOCK


def new_framer(words: int = FRAMER_WORDS) -> Words:
    """Allocate the state of one end of a serial link, and perhaps more after it."""
    framer = array("i", bytes(4 * words))
    for symbol in range(128):
        remainder = symbol
        for _ in range(7):
            remainder = (remainder >> 1) ^ (CRC_POLYNOMIAL if remainder & 1 else 0)
        framer[symbol] = remainder
    framer[CURSOR] = NUMBERS
    return framer


@kernel
def parse(framer: Words, data: Bytes, count: int) -> int:
    """Take `count` bytes and return how many to read next, at most BLOCK.

    Returns 0 when they end a sound frame, whose numbers are then at framer[NUMBERS:]. `count` may
    exceed BLOCK only for one whole frame.
    """
    return parse_from(framer, data, 0, count)


@kernel
def parse_from(framer: Words, data: Bytes, at: int, count: int) -> int:
    """The same for data[at:count]."""
    crc = framer[CRC]
    number = framer[PARTIAL]
    cursor = framer[CURSOR]
    end = framer[BYTES_LEFT] + at
    # Viper tests a value for zero faster than it compares two.
    while count - at:
        byte = data[at]
        at += 1
        if byte & DIGIT:
            crc = framer[(crc ^ byte) & 127] ^ (crc >> 7)
            if byte & (LAST_DIGIT - DIGIT):
                framer[cursor] = number + byte - LAST_DIGIT
                cursor += 1
                number = 0
            else:
                number = ((number + byte - DIGIT) & 0xFFFFFF) << 6
        else:
            end = at + byte - LENGTH_BASE
            crc = CRC_START
            number = 0
            cursor = NUMBERS
    end -= count
    if end > 0:
        framer[CRC] = crc
        framer[PARTIAL] = number
        framer[CURSOR] = cursor
        framer[BYTES_LEFT] = end
        if end < BLOCK:
            return end
        return BLOCK
    framer[CURSOR] = NUMBERS
    framer[BYTES_LEFT] = 0
    if end == 0 and crc == 0:
        return 0
    return BLOCK


@kernel
def seal(framer: Words, frame: Bytes, count: int) -> int:
    """Write framer[NUMBERS:][:count], each below 2^30, as a frame and return its size in bytes."""
    crc = CRC_START
    size = 1
    cursor = NUMBERS
    count += NUMBERS
    while count - cursor:
        number = framer[cursor]
        cursor += 1
        shift = 0
        while number >> (shift + 6):
            shift += 6
        while shift:
            byte = ((number >> shift) & 63) | DIGIT
            frame[size] = byte
            crc = framer[(crc ^ byte) & 127] ^ (crc >> 7)
            size += 1
            shift -= 6
        byte = (number & 63) | LAST_DIGIT
        frame[size] = byte
        crc = framer[(crc ^ byte) & 127] ^ (crc >> 7)
        size += 1
    frame[size] = (crc & 127) | DIGIT
    frame[size + 1] = ((crc >> 7) & 127) | DIGIT
    frame[size + 2] = (crc >> 14) | DIGIT
    frame[0] = size + (LENGTH_BASE + CHECK_BYTES - 1)
    return size + CHECK_BYTES
