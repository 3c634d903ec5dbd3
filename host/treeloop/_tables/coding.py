"""The tables and buffers of the encoder and the decoder."""

import numpy as np

from treeloop._errors import InputError
from treeloop._scenario import MAX_K, MAX_N, MAX_WINDOW
from treeloop._tables.image import Image
from treeloop._words import pack_bits, word_count
from treeloop.codes import Code
from treeloop_fw import layout
from treeloop_fw.subset import Words

NO_BUDGET = 1 << 29
# The encoder makes one pass for each chunk of a message, and a chunk of c bits needs 2**c sums.
_GENERATOR_WORDS = 1400


def chunk_size(code: Code) -> int:
    k, span = code.k, code.window * word_count(code.n)
    fitting = [bits for bits in (3, 4, 5) if -(-k // bits) * span << bits <= _GENERATOR_WORDS]
    # Two bits take no more room than one.
    return min([2, *fitting], key=lambda bits: (-(-k // bits), bits))


def add_encoder(image: Image, code: Code) -> None:
    n, k, window = code.n, code.k, code.window
    if n > MAX_N or k > MAX_K or window > MAX_WINDOW:
        raise InputError(
            f"The firmware takes n up to {MAX_N}, k up to {MAX_K} and a window up to {MAX_WINDOW}, "
            f"and this code has {n}, {k} and {window}."
        )
    columns = pack_bits(code.blocks.transpose(2, 0, 1)).reshape(k, -1)
    span = columns.shape[1]
    chunk_bits = chunk_size(code)
    sums = np.zeros((-(-k // chunk_bits), 1 << chunk_bits, span), dtype=np.int32)
    for bit, column in enumerate(columns):
        chunk, place = divmod(bit, chunk_bits)
        sums[chunk, np.arange(1 << chunk_bits) >> place & 1 == 1] ^= column

    image[layout.CODED_BITS], image[layout.MESSAGE_BITS], image[layout.WINDOW] = n, k, window
    image[layout.CODE_WORDS], image[layout.CHUNK_BITS] = word_count(n), chunk_bits
    image[layout.GENERATOR_AT] = image.table(sums.ravel().tolist())
    image.buffer(layout.SUMS_AT, 2 * span)
    image.buffer(layout.MESSAGE_AT, word_count(k))


def add_decoder(image: Image, code: Code, history: int, inputs: int = 0, bins: int = 0) -> None:
    """The history keeps at least `history` steps, with room in each for inputs and bins."""
    add_encoder(image, code)
    words, chunk_bits = word_count(code.n), image[layout.CHUNK_BITS]
    places = (divmod(bit, chunk_bits) for bit in range(code.k))
    image[layout.COLUMNS_AT] = image.table(
        image[layout.GENERATOR_AT] + ((chunk << chunk_bits) + (1 << place)) * code.window * words
        for chunk, place in places
    )
    unknowns = code.window * code.k
    row_words = image[layout.ROW_WORDS] = 1 + word_count(unknowns)
    image.buffer(layout.ROWS_AT, unknowns * row_words)
    image.buffer(layout.EQUATION_AT, row_words)
    image.buffer(layout.PIVOTS_AT, 3 * code.k)

    image[layout.MASK_FIELD] = words
    image[layout.MESSAGE_FIELD] = 2 * words
    image[layout.INPUT_FIELD] = 2 * words + word_count(code.k)
    image[layout.BINS_FIELD] = image[layout.INPUT_FIELD] + inputs
    image[layout.RECORD_WORDS] = image[layout.BINS_FIELD] + bins
    image[layout.HISTORY_STEPS] = 1 << (history - 1).bit_length()
    image.buffer(layout.HISTORY_AT, image[layout.HISTORY_STEPS] * image[layout.RECORD_WORDS])
    image[layout.BUDGET] = NO_BUDGET


def encoder_memory(code: Code) -> Words:
    """An arena for the encoder alone."""
    image = Image()
    add_encoder(image, code)
    return image.memory()


def decoder_memory(code: Code) -> Words:
    """An arena for the decoder alone."""
    image = Image()
    add_decoder(image, code, code.window + 2)
    return image.memory()
