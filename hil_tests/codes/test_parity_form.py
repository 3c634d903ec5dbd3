"""Parity-check codes, their generators, and the paper's encoder and decoder."""

import itertools

import numpy as np
import pytest

from treeloop._errors import InputError
from treeloop.codes import Code, ParityDecoder, ParityEncoder, TimeVaryingCode, ToeplitzCode


def rank(matrix):
    """Rank over GF(2), by a method that shares nothing with the package's."""
    basis = []
    for row in matrix:
        value = int("0" + "".join(map(str, row)), 2)
        for member in basis:
            value = min(value, value ^ member)
        if value:
            basis.append(value)
    return len(basis)


def block_table(code, steps):
    table = np.zeros((steps, steps, code.n, code.k), dtype=int)
    for step, lag in itertools.product(range(steps), range(code.window)):
        if lag <= step:
            table[step, step - lag] = code.blocks[lag]
    return table


def joined(table):
    return np.block([list(row) for row in table]).astype(int)


def assert_same_code(checks, table):
    generator, matrix = joined(table), checks.matrix().astype(int)
    assert not (matrix @ generator % 2).any()
    assert rank(generator) == checks.k * checks.horizon
    assert rank(matrix) == (checks.n - checks.k) * checks.horizon


def full_rank(rng, shape):
    while rank(block := rng.integers(2, size=shape)) < min(shape):
        pass
    return block


@pytest.mark.parametrize("density", [0.05, 0.5, 0.8])
def test_both_forms_of_a_seed_are_one_code_with_the_density_asked_for(density):
    checks = ToeplitzCode.draw(15, 4, 60, 9, density)
    assert checks.to_generator() == Code.draw(15, 4, 60, 9, density)
    assert checks.blocks[1:].mean() == pytest.approx(density, abs=0.015)


def test_time_varying_draw_is_fixed_and_extends():
    code = TimeVaryingCode.draw(3, 1, 2, seed=1)
    assert code.matrix().tolist() == [
        [1, 1, 0, 0, 0, 0],
        [1, 0, 1, 0, 0, 0],
        [1, 1, 1, 0, 1, 0],
        [0, 0, 1, 1, 0, 1],
    ]
    assert np.array_equal(TimeVaryingCode.draw(3, 1, 7, seed=1).blocks[:2, :2], code.blocks)


@pytest.mark.parametrize("seed", range(25))
def test_conversion_keeps_any_toeplitz_code(seed):
    rng = np.random.default_rng(seed)
    n, window, horizon = rng.integers(1, 8, size=3)
    k = rng.integers(1, n + 1)
    blocks = rng.integers(2, size=(window, n, k))
    blocks[0] = full_rank(rng, (n, k))
    code = Code(blocks)
    assert_same_code(ToeplitzCode.from_generator(code, horizon), block_table(code, horizon))

    blocks = rng.integers(2, size=(horizon, n - k, n))
    blocks[0] = full_rank(rng, (n - k, n))
    checks = ToeplitzCode(blocks)
    assert_same_code(checks, block_table(checks.to_generator(), horizon))


@pytest.mark.parametrize("seed", range(10))
def test_conversion_keeps_any_time_varying_code(seed):
    rng = np.random.default_rng(seed)
    n, horizon = rng.integers(1, 7, size=2)
    k = rng.integers(1, n + 1)

    def causal(shape):
        table = rng.integers(2, size=(horizon, horizon, *shape))
        table[np.triu_indices(horizon)] = 0
        for step in range(horizon):
            table[step, step] = full_rank(rng, shape)
        return table

    generator = causal((n, k))
    assert_same_code(TimeVaryingCode.from_generator(generator), generator)
    checks = TimeVaryingCode(causal((n - k, n)))
    assert_same_code(checks, checks.to_generator())


def test_systematic_generator_survives_the_round_trip():
    code = Code.draw(15, 3, 32, 1)
    assert ToeplitzCode.from_generator(code, 32).to_generator() == code


def test_algorithm_1_decodes_all_that_can_be_known_on_every_pattern():
    n, k, steps = 3, 1, 3
    code = TimeVaryingCode.draw(n, k, steps, seed=4)
    generator = joined(code.to_generator())
    every = np.array(list(itertools.product([0, 1], repeat=k * steps)))
    sent = np.array([1, 0, 1])
    encoder = ParityEncoder(code)
    stream = np.concatenate([encoder.encode([bit]) for bit in sent])
    assert np.array_equal(stream, generator @ sent % 2)
    for pattern in itertools.product([False, True], repeat=n * steps):
        received, decoder, decoded = np.array(pattern), ParityDecoder(code), []
        for step in range(steps):
            now = slice(step * n, (step + 1) * n)
            decoded += decoder.decode(stream[now] ^ ~received[now], received[now])[:, 0].tolist()
            seen = np.flatnonzero(received[: now.stop])
            fitting = every[(every @ generator[seen].T % 2 == stream[seen]).all(axis=1)]
            known = int(np.cumprod((fitting == sent).all(axis=0)[: step + 1]).sum())
            assert decoded == sent[:known].tolist()
            assert decoder.delay == step + 1 - known


@pytest.mark.parametrize("period", [1, 7])
def test_acknowledgements_keep_the_cost_constant_and_change_no_delay(period):
    steps, code = 400, ToeplitzCode.draw(8, 3, 400, seed=2)
    messages = np.random.default_rng(0).integers(2, size=(steps, 3))
    arrivals = np.random.default_rng(1).random((steps, 8)) > 0.45

    def run(code, period):
        encoder, decoder, decoded, rows = ParityEncoder(code), ParityDecoder(code), [], []
        for step in range(steps):
            decoded += decoder.decode(encoder.encode(messages[step]), arrivals[step]).tolist()
            rows.append((decoder.delay, encoder.memory))
            if step % period == period - 1:
                encoder.acknowledge(decoder.acknowledge())
        assert decoded == messages[: steps - decoder.delay].tolist()
        return np.array(rows).T

    delays, memory = run(code, period=steps + 1)
    acknowledged_delays, short_memory = run(ToeplitzCode(code.blocks[:40]), period)
    assert delays.max() >= 3
    assert np.array_equal(delays, acknowledged_delays)
    assert memory[-1] == steps
    assert short_memory[-100:].mean() < period + 2


def test_wrong_bit_is_reported():
    code = ToeplitzCode.draw(8, 3, 4, seed=2)
    word = ParityEncoder(code).encode([1, 0, 1])
    word[-1] ^= 1
    with pytest.raises(InputError, match="fit no codeword"):
        ParityDecoder(code).decode(word, np.ones(8))


@pytest.mark.parametrize("kind", [ToeplitzCode, TimeVaryingCode])
def test_encoder_stops_at_the_horizon(kind):
    encoder = ParityEncoder(kind.draw(4, 1, 1, seed=0))
    encoder.encode([1])
    with pytest.raises(InputError, match="horizon of 1 steps"):
        encoder.encode([1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ToeplitzCode([[[1, 1, 0], [1, 1, 0]]]), "full rank"),
        (lambda: ToeplitzCode([[[1, 0], [0, 1]]]), "at least 1"),
        (lambda: ToeplitzCode.from_generator(Code([[[0], [0]], [[1], [1]]]), 4), "rank 0"),
        (lambda: TimeVaryingCode(np.ones((2, 2, 1, 2))), "zero for s > t"),
        (lambda: ParityDecoder(Code.draw(4, 1, 4, 0)), "from_generator"),
        (lambda: ParityEncoder(ToeplitzCode.draw(4, 1, 4, 0)).encode([1, 0]), r"shape \[1\]"),
        (lambda: ParityEncoder(ToeplitzCode.draw(4, 1, 4, 0)).acknowledge(1), "0 steps sent"),
    ],
)
def test_bad_argument_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
