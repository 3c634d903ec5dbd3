"""SipHash-2-4, of Aumasson and Bernstein. A word of 64 bits is four limbs of 16, lowest first."""

from treeloop_fw.radio import header
from treeloop_fw.subset import Words, kernel

LIMB = 0xFFFF
V0 = header.HASH
V1 = V0 + 4
V2 = V1 + 4
V3 = V2 + 4
K0 = header.KEY
K1 = K0 + 4


@kernel
def set_word(w: Words, word: int, key: int, high: int, upper: int, lower: int, low: int) -> None:
    w[word] = w[key] ^ low
    w[word + 1] = w[key + 1] ^ lower
    w[word + 2] = w[key + 2] ^ upper
    w[word + 3] = w[key + 3] ^ high


@kernel
def add_word(w: Words, total: int, word: int) -> None:
    carry = 0
    for limb in range(4):
        carry = (carry >> 16) + w[total + limb]
        carry += w[word + limb]
        w[total + limb] = carry & LIMB


@kernel
def turn_word(w: Words, word: int, bits: int, mask: int) -> None:
    """Rotate left by 1 to 31 bits, and add another word by exclusive or."""
    first = w[word + ((0 - (bits >> 4)) & 3)]
    second = w[word + ((1 - (bits >> 4)) & 3)]
    third = w[word + ((2 - (bits >> 4)) & 3)]
    fourth = w[word + ((3 - (bits >> 4)) & 3)]
    left = bits & 15
    w[word] = w[mask] ^ (first << left & LIMB | fourth >> (16 - left))
    w[word + 1] = w[mask + 1] ^ (second << left & LIMB | first >> (16 - left))
    w[word + 2] = w[mask + 2] ^ (third << left & LIMB | second >> (16 - left))
    w[word + 3] = w[mask + 3] ^ (fourth << left & LIMB | third >> (16 - left))


@kernel
def swap_halves(w: Words, word: int) -> None:
    for limb in range(2):
        lower = w[word + limb]
        w[word + limb] = w[word + limb + 2]
        w[word + limb + 2] = lower


@kernel
def sip_rounds(w: Words, rounds: int) -> None:
    while rounds:
        rounds -= 1
        add_word(w, V0, V1)
        turn_word(w, V1, 13, V0)
        swap_halves(w, V0)
        add_word(w, V2, V3)
        turn_word(w, V3, 16, V2)
        add_word(w, V0, V3)
        turn_word(w, V3, 21, V0)
        add_word(w, V2, V1)
        turn_word(w, V1, 17, V2)
        swap_halves(w, V2)


@kernel
def add_block(w: Words, word: int, block: int) -> None:
    for limb in range(4):
        value = w[block + 2 * limb + 1] << 8
        value |= w[block + 2 * limb]
        w[word + limb] ^= value


@kernel
def siphash(w: Words, size: int) -> None:
    """Hash the bytes at SIGNED under KEY, and leave the result in the first four limbs of HASH."""
    set_word(w, V0, K0, 0x736F, 0x6D65, 0x7073, 0x6575)
    set_word(w, V1, K1, 0x646F, 0x7261, 0x6E64, 0x6F6D)
    set_word(w, V2, K0, 0x6C79, 0x6765, 0x6E65, 0x7261)
    set_word(w, V3, K1, 0x7465, 0x6462, 0x7974, 0x6573)
    last = header.SIGNED + (size | 7)
    for place in range(header.SIGNED + size, last):
        w[place] = 0
    w[last] = size
    for block in range(header.SIGNED, last, 8):
        add_block(w, V3, block)
        sip_rounds(w, 2)
        add_block(w, V0, block)
    w[V2] ^= 0xFF
    sip_rounds(w, 4)
    for limb in range(4):
        value = w[V1 + limb]
        value ^= w[V2 + limb]
        value ^= w[V3 + limb]
        w[V0 + limb] ^= value
