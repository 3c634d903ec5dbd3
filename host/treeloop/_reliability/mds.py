"""Reed-Solomon first blocks: any packets that hold k bits between them give the message."""

import numpy as np

from treeloop._arrays import Bits
from treeloop._channel import Link
from treeloop._reliability.patterns import packet_sizes, unpack_rows


def mds_block(link: Link, k: int) -> Bits | None:
    """The block, or None when GF(2^packet_bits) has too few points for the packets.

    The message is a polynomial over that field, and a packet is its value at one point. The last
    packet is the point at infinity (the top bits of the message), which also suits a short one.
    """
    width = min(link.packet_bits, k)
    if k > width and link.packets > 2**width + 1:
        return None
    modulus = next(p for p in range(2**width + 1, 2 ** (width + 1), 2) if _irreducible(p))
    packets = []
    for point, size in enumerate(packet_sizes(link)):
        if k == width or point == link.packets - 1:
            packets.append(np.eye(k, dtype=np.uint8)[(k - 1 - np.arange(size)) % k])
            continue
        columns: list[int] = []
        power = 1
        while len(columns) < k:
            columns += [_multiply(power, 1 << bit, modulus) for bit in range(width)]
            power = _multiply(power, point, modulus)
        packets.append(unpack_rows(np.array(columns[:k]), width).T)
    return np.concatenate(packets)


def _remainder(value: int, modulus: int) -> int:
    """Polynomials over GF(2) are ints: bit i is the coefficient of x^i."""
    while (shift := value.bit_length() - modulus.bit_length()) >= 0:
        value ^= modulus << shift
    return value


def _multiply(left: int, right: int, modulus: int) -> int:
    product = 0
    for bit in range(right.bit_length()):
        product ^= (right >> bit & 1) * left << bit
    return _remainder(product, modulus)


def _irreducible(polynomial: int) -> bool:
    """Ben-Or's test: no factor in common with x^(2^i) - x, for i up to half the degree."""
    power = 2
    for _ in range((polynomial.bit_length() - 1) // 2):
        power = _multiply(power, power, polynomial)
        common, rest = polynomial, power ^ 2
        while rest:
            common, rest = rest, _remainder(common, rest)
        if common != 1:
            return False
    return True
