"""The random stream behind every seeded code.

A seed in a scenario names a code that may already be on a board, so this stream must never
change. numpy makes no such promise for its generators; SHAKE-256 is a fixed standard.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Bits
from treeloop._errors import InputError
from treeloop.codes._gf2 import whole_number


def random_words(label: str, seed: int, count: int) -> NDArray[np.uint32]:
    """SHAKE-256 of the text `treeloop/{label}/{seed}`, as `count` little-endian 32-bit words."""
    text = f"treeloop/{label}/{whole_number('seed', seed, 0)}"
    stream = hashlib.shake_256(text.encode("ascii")).digest(4 * count)
    return np.frombuffer(stream, dtype="<u4").astype(np.uint32)


def coin_flips(words: NDArray[np.uint32], density: float) -> Bits:
    """One bit a word: 1 where the word is below floor(density · 2^32)."""
    if not 0 < density < 1:
        raise InputError(f"density = {density} is the chance of a 1; give a value in (0, 1).")
    return (words < int(density * 2**32)).astype(np.uint8)


def full_rank_blocks(words: NDArray[np.uint32]) -> Bits:
    """Blocks [P | I] in the shape [..., n - k, n] of `words`; P is fair coin flips."""
    checks, n = words.shape[-2:]
    blocks = coin_flips(words, 0.5)
    blocks[..., n - checks :] = np.eye(checks, dtype=np.uint8)
    return blocks


def draw_toeplitz(n: int, k: int, length: int, seed: int, density: float) -> Bits:
    """The parity-check blocks H_1..H_length of one code of the ensemble; see `Code.draw`."""
    words = random_words(f"toeplitz/{n}/{k}", seed, length * (n - k) * n).reshape(length, n - k, n)
    blocks = coin_flips(words, density)
    blocks[0] = full_rank_blocks(words[0])
    return blocks
