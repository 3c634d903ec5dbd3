"""The firmware's encoder and decoder give what the paper's do, step for step."""

import numpy as np
import pytest

from treeloop._stream import Decoder, Encoder
from treeloop.codes import Code, ParityDecoder, ParityEncoder, ToeplitzCode

STEPS = 120


def arrivals(rng, n, k):
    """Losses at three quarters of what the rate allows, and two blackouts."""
    received = rng.random((STEPS, n)) >= 0.75 * (1 - k / n)
    received[30:33] = received[80] = False
    return received


@pytest.mark.parametrize(
    ("n", "k", "density"),
    [(15, 3, 0.5), (15, 6, 0.5), (15, 6, 0.1), (4, 1, 0.5), (33, 10, 0.5), (70, 32, 0.5)],
)
def test_firmware_agrees_with_the_untruncated_code_of_the_same_seed(n, k, density):
    rng = np.random.default_rng([n, k])
    window = 64
    code, checks = Code.draw(n, k, window, 5, density), ToeplitzCode.draw(n, k, STEPS, 5, density)
    encoder, decoder = Encoder(code), Decoder(code)
    paper_encoder, paper_decoder = ParityEncoder(checks), ParityDecoder(checks)
    deepest = 0
    for step, received in enumerate(arrivals(rng, n, k)):
        message, junk = rng.integers(2, size=k), rng.integers(2, size=n) * ~received
        word, paper_word = encoder.encode(message), paper_encoder.encode(message)
        assert step >= window or np.array_equal(word, paper_word)
        expected = paper_decoder.decode(paper_word, received)
        assert np.array_equal(decoder.decode(word ^ junk, received), expected)
        assert decoder.delay == paper_decoder.delay
        deepest = max(deepest, decoder.delay)
    assert deepest > 4


@pytest.mark.parametrize("seed", range(4))
def test_algorithm_1_decodes_the_firmwares_stream_of_a_non_systematic_code(seed):
    rng = np.random.default_rng(seed)
    n, k = 12, 4
    blocks = rng.integers(2, size=(48, n, k))
    blocks[0, -k:] = np.tril(np.ones((k, k)))
    code = Code(blocks)
    checks = ToeplitzCode.from_generator(code, STEPS)
    encoder, decoder, paper_decoder = Encoder(code), Decoder(code), ParityDecoder(checks)
    # Algorithm 1 returns the systematic bits; encoding them again must give the words sent.
    again, sent, recovered = ParityEncoder(checks), [], []
    for received in arrivals(rng, n, k):
        sent.append(encoder.encode(rng.integers(2, size=k)))
        recovered += [again.encode(bits) for bits in paper_decoder.decode(sent[-1], received)]
        decoder.decode(sent[-1], received)
        assert decoder.delay == paper_decoder.delay
    assert np.array_equal(recovered, sent[: STEPS - decoder.delay])
