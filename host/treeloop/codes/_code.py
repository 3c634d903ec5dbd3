"""The time-invariant code in generator form, as the firmware uses it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Bits
from treeloop._errors import InputError
from treeloop.codes._gf2 import as_bits, code_size, divide_series, whole_number
from treeloop.codes._random import draw_toeplitz


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Code:
    """The causal code c_t = G_1·b_t + G_2·b_(t-1) + ... + G_window·b_(t-window+1) over GF(2).

    `blocks[i][j][c]` says whether bit c of the message sent i steps ago enters coded bit j.
    Codes are immutable, and equal when their blocks are.
    """

    blocks: Bits

    def __init__(self, blocks: ArrayLike) -> None:
        bits = as_bits("blocks", blocks, ("window", "n", "k"))
        whole_number("window", bits.shape[0], 1)
        code_size(*bits.shape[1:])
        object.__setattr__(self, "blocks", bits)

    @property
    def window(self) -> int:
        """Steps for which a message enters the coded bits."""
        return int(self.blocks.shape[0])

    @property
    def n(self) -> int:
        """Coded bits per step."""
        return int(self.blocks.shape[1])

    @property
    def k(self) -> int:
        """Message bits per step."""
        return int(self.blocks.shape[2])

    @classmethod
    def draw(cls, n: int, k: int, window: int, seed: int, density: float = 0.5) -> "Code":
        """Draw from the paper's Toeplitz ensemble. A longer window extends the same code.

        The recipe is fixed, so a seed names the same code in every version:

        1. Read SHAKE-256 of the ASCII text `treeloop/toeplitz/{n}/{k}/{seed}` (decimal numbers)
           as little-endian 32-bit words, one for each entry of the (n - k) × n parity-check
           blocks H_1, H_2, ..., row by row.
        2. An entry of H_1 is 1 if its word is below 2^31; the last n - k columns of H_1 are then
           replaced by I. An entry of a later block is 1 if its word is below floor(density·2^32).
        3. With H(z) = [P(z) | Q(z)] split after column k, the generator is the power series
           [I; Q(z)^-1·P(z)], cut to `window` blocks. The first k coded bits are the message.
        """
        n, k = code_size(n, k)
        checks = draw_toeplitz(n, k, whole_number("window", window, 1), seed, density)
        blocks = np.zeros((window, n, k), dtype=np.uint8)
        blocks[0, :k] = np.eye(k, dtype=np.uint8)
        blocks[:, k:] = divide_series(checks[:, :, k:], checks[:, :, :k])
        return cls(blocks)

    @classmethod
    def from_strings(cls, strings: Sequence[str], k: int) -> "Code":
        """Read a scenario's `generator`: character i·k + c of string j is `blocks[i][j][c]`."""
        k = whole_number("k", k, 1)
        if isinstance(strings, str) or len(strings) == 0:
            raise InputError("generator must be a list of strings, one for each coded bit.")
        for index, string in enumerate(strings):
            if not isinstance(string, str) or not string or set(string) - {"0", "1"}:
                raise InputError(f"generator[{index}] must be a string of the characters 0 and 1.")
            if len(string) != len(strings[0]) or len(string) % k:
                raise InputError(
                    f"generator[{index}] has {len(string)} characters; every string needs the "
                    f"same number, k·window with k = {k}."
                )
        bits = np.frombuffer("".join(strings).encode("ascii"), dtype=np.uint8) - ord("0")
        return cls(bits.reshape(len(strings), -1, k).transpose(1, 0, 2))

    def to_strings(self) -> list[str]:
        """The `generator` of a scenario file."""
        characters = self.blocks.transpose(1, 0, 2) + ord("0")
        return [row.tobytes().decode("ascii") for row in characters]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and np.array_equal(self.blocks, other.blocks)

    def __hash__(self) -> int:
        return hash((self.blocks.shape, self.blocks.tobytes()))

    def __reduce__(self) -> tuple[type["Code"], tuple[Bits]]:
        return type(self), (self.blocks,)  # through __init__, so that copies are read-only too

    def __repr__(self) -> str:
        return f"<Code n={self.n} k={self.k} window={self.window}>"
