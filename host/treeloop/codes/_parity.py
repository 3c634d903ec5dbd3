"""Causal codes in parity-check form, and their conversion to and from generators."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Bits
from treeloop._errors import InputError
from treeloop.codes import _gf2 as gf2
from treeloop.codes._code import Code
from treeloop.codes._random import coin_flips, draw_toeplitz, full_rank_blocks, random_words


class Positions(NamedTuple):
    """Which bits of a step hold the message, and the inverse of H_tt on the other bits."""

    message: list[int]
    parity: list[int]
    solver: Bits


def _positions(name: str, diagonal_block: Bits) -> Positions:
    """Put the parity bits as far right as they can go, so that [P | I] is systematic."""
    checks, n = diagonal_block.shape
    gf2.whole_number("k (the columns of a block less its rows)", n - checks, 1)
    parity = sorted(n - 1 - column for column in gf2.pivot_columns(diagonal_block[:, ::-1]))
    if len(parity) < checks:
        raise InputError(
            f"{name} has rank {len(parity)}; it needs full rank, {checks}, "
            "or some messages have no codeword."
        )
    return Positions(_others(parity, n), parity, gf2.inverse(diagonal_block[:, parity]))


def _message_rows(name: str, diagonal_block: Bits) -> list[int]:
    """The first k coded bits that determine a step's message."""
    rows = gf2.pivot_columns(diagonal_block.T)
    if len(rows) < diagonal_block.shape[1]:
        raise InputError(
            f"{name} has rank {len(rows)}; a causal parity-check form needs rank "
            f"k = {diagonal_block.shape[1]}, so that each message shows in its own step."
        )
    return rows


def _others(chosen: list[int], count: int) -> list[int]:
    return sorted(set(range(count)) - set(chosen))


def _require_causal(blocks: Bits) -> None:
    horizon = gf2.whole_number("horizon", len(blocks), 1)
    if blocks.shape[1] != horizon or blocks[np.triu_indices(horizon, 1)].any():
        raise InputError("blocks[t][s] must be a square table of blocks that are zero for s > t.")


class ParityCheckCode(ABC):
    """A block lower triangular parity-check matrix: Σ_s H_ts·c_s = 0 at every step t."""

    blocks: Bits

    @property
    def horizon(self) -> int:
        """Steps for which the blocks are given."""
        return len(self.blocks)

    @property
    def n(self) -> int:
        """Coded bits per step."""
        return int(self.blocks.shape[-1])

    @property
    def k(self) -> int:
        """Message bits per step."""
        return self.n - int(self.blocks.shape[-2])

    def matrix(self) -> Bits:
        """The whole parity-check matrix, (n - k)·horizon by n·horizon."""
        rows = [self._checks(step, 0) for step in range(self.horizon)]
        width = self.n * self.horizon
        return np.vstack([np.pad(row, ((0, 0), (0, width - row.shape[1]))) for row in rows])

    def _checks(self, step: int, first: int) -> Bits:
        """The checks of `step` on the coded bits of steps first..step."""
        return gf2.join_blocks(self._block_row(step, first)[np.newaxis])

    def _beyond_horizon(self, step: int) -> InputError:
        return InputError(
            f"step {step} needs more than the code's horizon of {self.horizon} steps; "
            "make the code with a longer one."
        )

    @abstractmethod
    def _block_row(self, step: int, first: int) -> Bits:
        """The blocks H_(step, first) .. H_(step, step)."""

    @abstractmethod
    def _positions_at(self, step: int) -> Positions:
        """Where the message of `step` lies."""


class ToeplitzCode(ParityCheckCode):
    """The time-invariant code H_1·c_t + H_2·c_(t-1) + ... = 0, from blocks[horizon, n - k, n]."""

    def __init__(self, blocks: ArrayLike) -> None:
        self.blocks = gf2.as_bits("blocks", blocks, ("horizon", "n - k", "n"))
        gf2.whole_number("horizon", self.horizon, 1)
        self._positions = _positions("blocks[0]", self.blocks[0])

    @classmethod
    def draw(cls, n: int, k: int, horizon: int, seed: int, density: float = 0.5) -> "ToeplitzCode":
        """Draw from the paper's ensemble: the code that `Code.draw` gives for the same seed."""
        n, k = gf2.code_size(n, k)
        return cls(draw_toeplitz(n, k, gf2.whole_number("horizon", horizon, 1), seed, density))

    @classmethod
    def from_generator(cls, code: Code, horizon: int) -> "ToeplitzCode":
        """The checks that the first `horizon` steps of `code` satisfy; it need not be systematic.

        With G(z) split by rows into an invertible S(z) and the rest R(z), H = [R·S^-1 | I].
        """
        horizon = gf2.whole_number("horizon", horizon, 1)
        message = _message_rows("the generator's first block", code.blocks[0])
        parity = _others(message, code.n)
        transposed = np.zeros((horizon, code.k, code.n), dtype=np.uint8)
        transposed[: code.window] = code.blocks[:horizon].transpose(0, 2, 1)
        transposed = gf2.multiply(gf2.inverse(transposed[0][:, message]), transposed)
        ratio = gf2.divide_series(transposed[: code.window, :, message], transposed[:, :, parity])
        blocks = np.zeros((horizon, code.n - code.k, code.n), dtype=np.uint8)
        blocks[:, :, message] = ratio.transpose(0, 2, 1)
        blocks[0][:, parity] = np.eye(len(parity), dtype=np.uint8)
        return cls(blocks)

    def to_generator(self) -> Code:
        """The systematic generator, with `horizon` as its window.

        With H(z) split by columns into an invertible Q(z) and the rest P(z), G = [I; Q^-1·P].
        """
        message, parity, solver = self._positions
        checks = gf2.multiply(solver, self.blocks)
        blocks = np.zeros((self.horizon, self.n, self.k), dtype=np.uint8)
        blocks[0, message] = np.eye(self.k, dtype=np.uint8)
        blocks[:, parity] = gf2.divide_series(checks[:, :, parity], checks[:, :, message])
        return Code(blocks)

    def _block_row(self, step: int, first: int) -> Bits:
        if step - first >= self.horizon:
            raise self._beyond_horizon(step)
        return self.blocks[step - first :: -1]

    def _positions_at(self, step: int) -> Positions:
        return self._positions


class TimeVaryingCode(ParityCheckCode):
    """A finite-horizon code from blocks[horizon, horizon, n - k, n]; blocks[t][s] is H_ts."""

    def __init__(self, blocks: ArrayLike) -> None:
        self.blocks = gf2.as_bits("blocks", blocks, ("horizon", "horizon", "n - k", "n"))
        _require_causal(self.blocks)
        self._all_positions = [
            _positions(f"blocks[{step}][{step}]", self.blocks[step, step])
            for step in range(self.horizon)
        ]

    @classmethod
    def draw(
        cls, n: int, k: int, horizon: int, seed: int, density: float = 0.5
    ) -> "TimeVaryingCode":
        """Draw every block afresh. A longer horizon extends the same code.

        The recipe is that of `Code.draw`, with the text `treeloop/varying/{n}/{k}/{seed}`, the
        blocks in the order H_11, H_21, H_22, H_31, ..., and each H_tt made as H_1 is.
        """
        n, k = gf2.code_size(n, k)
        steps, sources = np.tril_indices(gf2.whole_number("horizon", horizon, 1))
        words = random_words(f"varying/{n}/{k}", seed, len(steps) * (n - k) * n)
        words = words.reshape(len(steps), n - k, n)
        drawn = coin_flips(words, density)
        drawn[steps == sources] = full_rank_blocks(words[steps == sources])
        blocks = np.zeros((horizon, horizon, n - k, n), dtype=np.uint8)
        blocks[steps, sources] = drawn
        return cls(blocks)

    @classmethod
    def from_generator(cls, blocks: ArrayLike) -> "TimeVaryingCode":
        """The checks of c_t = Σ_s G_ts·b_s, from blocks[horizon, horizon, n, k].

        With G split by rows into an invertible S and the rest R, H = [R·S^-1 | I].
        """
        table = gf2.as_bits("blocks", blocks, ("horizon", "horizon", "n", "k"))
        _require_causal(table)
        horizon = len(table)
        n, k = gf2.code_size(*table.shape[2:])
        message = [
            step * n + row
            for step in range(horizon)
            for row in _message_rows(f"blocks[{step}][{step}]", table[step, step])
        ]
        parity = _others(message, horizon * n)
        generator = gf2.join_blocks(table)
        checks = np.zeros((len(parity), horizon * n), dtype=np.uint8)
        checks[:, message] = gf2.multiply(generator[parity], gf2.inverse(generator[message]))
        checks[:, parity] = np.eye(len(parity), dtype=np.uint8)
        return cls(checks.reshape(horizon, n - k, horizon, n).transpose(0, 2, 1, 3))

    def to_generator(self) -> Bits:
        """The systematic generator as blocks[horizon, horizon, n, k]; blocks[t][s] is G_ts."""
        horizon, n, k = self.horizon, self.n, self.k
        generator = np.zeros((horizon * n, horizon * k), dtype=np.uint8)
        for step, (message, parity, solver) in enumerate(self._all_positions):
            rows = generator[step * n : (step + 1) * n]
            rows[message, step * k : (step + 1) * k] = np.eye(k, dtype=np.uint8)
            syndromes = gf2.multiply(self._checks(step, 0), generator[: (step + 1) * n])
            rows[parity] = gf2.multiply(solver, syndromes)
        return generator.reshape(horizon, n, horizon, k).transpose(0, 2, 1, 3)

    def _block_row(self, step: int, first: int) -> Bits:
        if step >= self.horizon:
            raise self._beyond_horizon(step)
        return self.blocks[step, first : step + 1]

    def _positions_at(self, step: int) -> Positions:
        return self._all_positions[step]
