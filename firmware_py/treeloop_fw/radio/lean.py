"""Lean packets: the payload in whole bytes, a trailer of four, and on a keyed link a tag of four.

The trailer is both header and check. Its label, which says whose packet this is, is stirred over 30
bits and taken from the payload's CRC. So damage anywhere gives a random label, and most of those
name no piece, stream or step that is awaited.
"""

from treeloop_fw.layout import config
from treeloop_fw.radio import header
from treeloop_fw.radio.siphash import siphash
from treeloop_fw.subset import WORD_BITS, Bytes, Words, kernel

POLYNOMIAL = 0x38E74301  # CRC-30/CDMA's, bits reversed
WORD_MASK = 0x3FFFFFFF
MARK = 2  # the trailer's last two bits, which an idle line does not give
NO_LABEL = -1

# An open link's label, from the lowest bit: step, boot, whether the stream is young, and piece.
STEP_BITS = 9
BOOT_BITS = 7
YOUNG_AT = STEP_BITS + BOOT_BITS
# A keyed link's: step, the boot in odd steps and the rest of the step in even ones, and piece.
KEYED_STEP_BITS = 6
KEYED_PART_BITS = 18
KEYED_PIECE_AT = KEYED_STEP_BITS + KEYED_PART_BITS
MOST_PIECES = 64
MOST_KEYED_PIECES = 16
IDENTITY_BYTES = 11


def prepare_lean(framer: Words, key: bytes) -> None:
    for nibble in range(16):
        remainder = nibble
        for _ in range(4):
            remainder = (remainder >> 1) ^ (POLYNOMIAL if remainder & 1 else 0)
        framer[header.CRC_TABLE + nibble] = remainder
    framer[header.FILLED] = 0
    for limb in range(len(key) // 2):
        framer[header.KEY + limb] = key[2 * limb] | key[2 * limb + 1] << 8


@kernel
def payload_bytes(m: Words) -> int:
    return (m[config.PACKET_BITS] + 7) >> 3


@kernel
def lean_bytes(m: Words) -> int:
    return payload_bytes(m) + header.TRAILER_BYTES + header.TAG_BYTES * m[config.KEYED]


@kernel
def payload_crc(framer: Words, m: Words) -> int:
    crc = framer[header.CONFIGURATION]
    for place in range(header.PACKET, header.PACKET + payload_bytes(m)):
        crc ^= framer[place]
        crc = framer[header.CRC_TABLE + (crc & 15)] ^ (crc >> 4)
        crc = framer[header.CRC_TABLE + (crc & 15)] ^ (crc >> 4)
    return crc


@kernel
def put_bytes(framer: Words, place: int, number: int, count: int) -> None:
    for index in range(count):
        framer[place + index] = number >> (8 * index) & 255


@kernel
def compute_tag(framer: Words, m: Words) -> None:
    """Leave at HASH the code of the packet's whole identity and its payload."""
    put_bytes(framer, header.SIGNED, framer[header.CONFIGURATION], 4)
    put_bytes(framer, header.SIGNED + 4, framer[header.BOOT], 3)
    put_bytes(framer, header.SIGNED + 7, framer[header.STEP], 3)
    framer[header.SIGNED + 10] = framer[header.PIECE] >> 1
    for index in range(payload_bytes(m)):
        framer[header.SIGNED + IDENTITY_BYTES + index] = framer[header.PACKET + index]
    siphash(framer, IDENTITY_BYTES + payload_bytes(m))


@kernel
def tag_is_wrong(framer: Words, m: Words) -> int:
    """It takes the same time wherever the tag differs."""
    compute_tag(framer, m)
    tag = header.PACKET + payload_bytes(m) + header.TRAILER_BYTES
    difference = 0
    for limb in range(2):
        found = framer[tag + 2 * limb + 1] << 8
        found |= framer[tag + 2 * limb]
        difference |= found ^ framer[header.HASH + limb]
    return difference


@kernel
def label_of(framer: Words, m: Words) -> int:
    step = framer[header.STEP]
    if m[config.KEYED] == 0:
        boot = framer[header.BOOT] & ((1 << BOOT_BITS) - 1)
        return framer[header.PIECE] << YOUNG_AT | boot << STEP_BITS | step & ((1 << STEP_BITS) - 1)
    part = step >> KEYED_STEP_BITS
    if step & 1:
        part = framer[header.BOOT]
    part = part << KEYED_STEP_BITS | step & ((1 << KEYED_STEP_BITS) - 1)
    return framer[header.PIECE] >> 1 << KEYED_PIECE_AT | part


@kernel
def unclock(register: int, times: int) -> int:
    """Run the CRC's register backwards."""
    for _ in range(times):
        if register >> (WORD_BITS - 1):
            register = (register ^ POLYNOMIAL) << 1 | 1
        else:
            register <<= 1
    return register


@kernel
def stirred_label(framer: Words, m: Words) -> int:
    return unclock(label_of(framer, m), 32)


@kernel
def seal_lean(framer: Words, m: Words, packet: Bytes) -> int:
    """Write the framer's numbers as a packet, and return its size."""
    field = header.BITS
    shift = 0
    trailer = header.PACKET + payload_bytes(m)
    for place in range(header.PACKET, trailer):
        byte = framer[field] >> shift
        shift += 8
        if shift >= WORD_BITS:
            shift -= WORD_BITS
            field += 1
            byte |= (framer[field] & 255) << (8 - shift)
        framer[place] = byte & 255
    stirred = stirred_label(framer, m)
    crc = payload_crc(framer, m)
    put_bytes(framer, trailer, (crc - stirred) & WORD_MASK, header.TRAILER_BYTES)
    framer[trailer + 3] |= MARK << 6
    if m[config.KEYED]:
        compute_tag(framer, m)
        put_bytes(framer, trailer + header.TRAILER_BYTES, framer[header.HASH], 2)
        put_bytes(framer, trailer + header.TRAILER_BYTES + 2, framer[header.HASH + 1], 2)
    for index in range(lean_bytes(m)):
        packet[index] = framer[header.PACKET + index]
    return lean_bytes(m)


@kernel
def wrong_mark(framer: Words, m: Words) -> int:
    """Return the mask of the mark's wrong bits."""
    return framer[header.PACKET + payload_bytes(m) + 3] >> 6 ^ MARK


@kernel
def read_trailer(framer: Words, m: Words) -> int:
    """Without its mark."""
    trailer = header.PACKET + payload_bytes(m)
    number = framer[trailer + 3] & 63
    for index in range(2, -1, -1):
        number = number << 8 | framer[trailer + index]
    return number


@kernel
def read_label(framer: Words, m: Words) -> int:
    """Return the label of the bytes at PACKET, or NO_LABEL if they lack the mark."""
    if wrong_mark(framer, m):
        return NO_LABEL
    crc = payload_crc(framer, m)  # a call is not inlined within arithmetic
    trailer = read_trailer(framer, m)
    label = (crc - trailer) & WORD_MASK
    for _ in range(8):
        label = framer[header.CRC_TABLE + (label & 15)] ^ (label >> 4)
    return label


@kernel
def read_payload(framer: Words, m: Words) -> None:
    """Turn the bytes at PACKET into numbers at BITS."""
    field = header.BITS
    shift = 0
    framer[field] = 0
    for place in range(header.PACKET, header.PACKET + payload_bytes(m)):
        byte = framer[place]
        framer[field] |= (byte & WORD_MASK >> shift) << shift
        shift += 8
        if shift >= WORD_BITS:
            shift -= WORD_BITS
            field += 1
            framer[field] = byte >> (8 - shift)
