"""SipHash-2-4, of Aumasson and Bernstein. A word of 64 bits is four limbs of 16, lowest first."""

from treeloop_fw.subset import Words, kernel

LIMB = 0xFFFF
V0 = 0
V1 = 4
V2 = 8
V3 = 12


@kernel
def set_word(w: Words, word: int, key: int, high: int, upper: int, lower: int, low: int) -> None:
    w[word] = w[key] ^ low
    w[word + 1] = w[key + 1] ^ lower
    w[word + 2] = w[key + 2] ^ upper
    w[word + 3] = w[key + 3] ^ high


@kernel
def mix(w: Words, a: int, b: int, turn: int) -> None:
    """a += b, and then b = (b rotated left by `turn`, from 1 to 31 bits) ^ a."""
    carry = 0
    for limb in range(4):
        carry += w[a + limb]
        carry += w[b + limb]
        w[a + limb] = carry & LIMB
        carry >>= 16
    first = w[b + ((0 - (turn >> 4)) & 3)]
    second = w[b + ((1 - (turn >> 4)) & 3)]
    third = w[b + ((2 - (turn >> 4)) & 3)]
    fourth = w[b + ((3 - (turn >> 4)) & 3)]
    left = turn & 15
    w[b] = w[a] ^ (first << left & LIMB | fourth >> (16 - left))
    w[b + 1] = w[a + 1] ^ (second << left & LIMB | first >> (16 - left))
    w[b + 2] = w[a + 2] ^ (third << left & LIMB | second >> (16 - left))
    w[b + 3] = w[a + 3] ^ (fourth << left & LIMB | third >> (16 - left))


@kernel
def swap_halves(w: Words, word: int) -> None:
    for limb in range(2):
        lower = w[word + limb]
        w[word + limb] = w[word + limb + 2]
        w[word + limb + 2] = lower


@kernel
def sip_rounds(w: Words, v: int, rounds: int) -> None:
    for _ in range(rounds):
        mix(w, v + V0, v + V1, 13)
        swap_halves(w, v + V0)
        mix(w, v + V2, v + V3, 16)
        mix(w, v + V0, v + V3, 21)
        mix(w, v + V2, v + V1, 17)
        swap_halves(w, v + V2)


@kernel
def add_block(w: Words, word: int, block: int) -> None:
    for limb in range(4):
        value = w[block + 2 * limb + 1] << 8
        value |= w[block + 2 * limb]
        w[word + limb] ^= value


@kernel
def siphash(w: Words, v: int, key: int, message: int, size: int) -> None:
    """Hash `size` bytes, one to a word and with room for 8 more, under a key of eight limbs.

    `v` is room for sixteen limbs, of which the first four take the result.
    """
    set_word(w, v + V0, key, 0x736F, 0x6D65, 0x7073, 0x6575)
    set_word(w, v + V1, key + 4, 0x646F, 0x7261, 0x6E64, 0x6F6D)
    set_word(w, v + V2, key, 0x6C79, 0x6765, 0x6E65, 0x7261)
    set_word(w, v + V3, key + 4, 0x7465, 0x6462, 0x7974, 0x6573)
    last = message + (size | 7)
    for place in range(message + size, last):
        w[place] = 0
    w[last] = size
    for block in range(message, last, 8):
        add_block(w, v + V3, block)
        sip_rounds(w, v, 2)
        add_block(w, v + V0, block)
    w[v + V2] ^= 0xFF
    sip_rounds(w, v, 4)
    for limb in range(4):
        for word in range(V1, V3 + 4, 4):
            value = w[v + word + limb]
            w[v + limb] ^= value
