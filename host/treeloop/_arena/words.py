"""Bits packed as the firmware keeps them: 30 to a word, the first bit lowest."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from treeloop_fw.subset import WORD_BITS


def word_count(bits: int) -> int:
    return -(-bits // WORD_BITS)


def pack_bits(bits: ArrayLike) -> NDArray[np.int32]:
    """Pack the last axis of an array of zeros and ones."""
    values = np.asarray(bits, dtype=np.uint8)
    words = np.empty((*values.shape[:-1], word_count(values.shape[-1])), dtype=np.int32)
    weights = 1 << np.arange(WORD_BITS, dtype=np.int32)
    for word in range(words.shape[-1]):
        part = values[..., word * WORD_BITS : (word + 1) * WORD_BITS]
        words[..., word] = np.einsum("...i,i", part, weights[: part.shape[-1]])
    return words


def unpack_bits(words: ArrayLike, count: int) -> NDArray[np.uint8]:
    places = np.arange(count)
    bits = np.asarray(words)[..., places // WORD_BITS] >> places % WORD_BITS & 1
    return np.asarray(bits, dtype=np.uint8)


def split_words(number: int, count: int) -> list[int]:
    return [number >> (WORD_BITS * word) & ((1 << WORD_BITS) - 1) for word in range(count)]


def join_words(words: Iterable[int]) -> int:
    return sum(word << (WORD_BITS * place) for place, word in enumerate(words))
