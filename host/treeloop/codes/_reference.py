"""The paper's encoder and its Algorithm 1, written to be read rather than to be fast.

Both remember every step until it is acknowledged. An acknowledgement drops decoded steps from all
later checks. Those columns held no erasure, so no decoding delay changes, while the cost of a step
stops growing with time.
"""

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Bits
from treeloop._errors import InputError
from treeloop.codes import _gf2 as gf2
from treeloop.codes._parity import ParityCheckCode


class _History:
    """The coded bits of the steps from `_first` on, end to end."""

    def __init__(self, code: ParityCheckCode) -> None:
        if not isinstance(code, ParityCheckCode):
            raise InputError(
                "code must be a ToeplitzCode or a TimeVaryingCode; "
                "ToeplitzCode.from_generator converts a Code."
            )
        self._code = code
        self._first = 0
        self._bits = np.zeros(0, dtype=np.uint8)

    @property
    def memory(self) -> int:
        """Steps remembered. Summing the checks takes (n - k)·n·memory bit operations a step."""
        return len(self._bits) // self._code.n

    @property
    def _steps(self) -> int:
        return self._first + self.memory

    def _forget(self, count: int) -> None:
        self._bits = self._bits[(count - self._first) * self._code.n :]
        self._first = count


class ParityEncoder(_History):
    """The systematic encoder: it chooses each step's parity bits to satisfy that step's checks."""

    def encode(self, message: ArrayLike) -> Bits:
        """Turn the step's k message bits into its n coded bits."""
        code, step = self._code, self._steps
        checks = code._checks(step, self._first)
        positions = code._positions_at(step)
        word = np.zeros(code.n, dtype=np.uint8)
        word[positions.message] = gf2.as_bits("message", message, (code.k,))
        syndrome = gf2.multiply(checks, np.concatenate([self._bits, word]))
        word[positions.parity] = gf2.multiply(positions.solver, syndrome)
        self._bits = np.concatenate([self._bits, word])
        return word

    def acknowledge(self, count: int) -> None:
        """Forget the first `count` steps. Pass `ParityDecoder.acknowledge()` between two steps."""
        if gf2.whole_number("count", count, self._first) > self._steps:
            raise InputError(f"count = {count} is more than the {self._steps} steps sent.")
        self._forget(count)


class ParityDecoder(_History):
    """Algorithm 1: maximum-likelihood decoding of erasures, solving H_e·z_e = s at every step.

    `work` is the number of bit additions that the last step spent on elimination.
    """

    def __init__(self, code: ParityCheckCode) -> None:
        super().__init__(code)
        self.work = 0
        self._decoded = 0
        self._erased = np.zeros(0, dtype=np.intp)  # places in the whole stream, oldest first
        self._matrix = np.zeros((0, 0), dtype=np.uint8)  # H_e, over the undecoded steps
        self._syndrome = np.zeros(0, dtype=np.uint8)  # s

    @property
    def delay(self) -> int:
        """The number of newest messages outside the decoded prefix."""
        return self._steps - self._decoded

    def decode(self, bits: ArrayLike, received: ArrayLike) -> Bits:
        """Take a step's n bits and n received flags; return the new messages, [count, k]."""
        n = self._code.n
        self._append(gf2.as_bits("bits", bits, (n,)), gf2.as_bits("received", received, (n,)))
        self.work = 0
        start = self._decoded
        # The paper starts at d' = 1, which would never decode the newest step.
        for newest in range(self.delay):
            if self._solve_until(self._steps - newest):
                break
        messages = np.zeros((self._decoded - start, self._code.k), dtype=np.uint8)
        for step in range(start, self._decoded):
            word = self._bits[(step - self._first) * n :]
            messages[step - start] = word[self._code._positions_at(step).message]
        return messages

    def acknowledge(self) -> int:
        """Forget the decoded steps and return their count, which the encoder must get at once."""
        self._forget(self._decoded)
        return self._decoded

    def _append(self, bits: Bits, received: Bits) -> None:
        """Step 1: extend z_e, H_e and s."""
        n, step = self._code.n, self._steps
        checks = self._code._checks(step, self._first)
        self._bits = np.concatenate([self._bits, bits & received])
        self._erased = np.concatenate([self._erased, step * n + np.flatnonzero(received == 0)])
        matrix = np.zeros((len(self._matrix) + len(checks), len(self._erased)), dtype=np.uint8)
        matrix[: len(self._matrix), : self._matrix.shape[1]] = self._matrix
        matrix[len(self._matrix) :] = checks[:, self._erased - self._first * n]
        self._matrix = matrix
        self._syndrome = np.concatenate([self._syndrome, gf2.multiply(checks, self._bits)])

    def _solve_until(self, split: int) -> bool:
        """Steps 2 to 4: recover z_e1, the erasures before step `split`, if they are determined."""
        n = self._code.n
        rows = (split - self._decoded) * (n - self._code.k)
        old = int(np.searchsorted(self._erased, split * n))
        new = len(self._erased) - old
        system = np.column_stack([self._matrix[:, :old], self._syndrome])

        # Clearing H_22 leaves H_22^⊥·[H_21 | s_2] in the rows below its pivots.
        cleared = gf2.row_reduce(np.hstack([self._matrix[rows:, old:], system[rows:]]), new)
        projected = cleared.rows[len(cleared.pivots) :, new:]
        solved = gf2.row_reduce(np.vstack([system[:rows], projected]), old)
        self.work += cleared.work + solved.work
        if len(solved.pivots) < old:
            return False
        if solved.rows[old:, old].any():
            raise InputError(
                f"the bits received up to step {self._steps - 1} fit no codeword: a bit arrived "
                "wrong, or the two ends differ in code or in acknowledgements."
            )

        values = solved.rows[:old, old]
        self._bits[self._erased[:old] - self._first * n] = values
        self._syndrome = self._syndrome[rows:] ^ gf2.multiply(self._matrix[rows:, :old], values)
        self._matrix = self._matrix[rows:, old:]
        self._erased = self._erased[old:]
        self._decoded = split
        return True
