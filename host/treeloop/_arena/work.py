"""The controller's work, in units that the firmware charges against its budget.

Prices depend on the scenario alone, so a budget acts the same on every target. They are set from
instruction counts under QEMU, where the tests hold them to INSTRUCTIONS_PER_UNIT.
"""

from dataclasses import dataclass

from treeloop._arena.coding import awaiting, chunk_size
from treeloop._arena.copies import copies_of
from treeloop._arena.fixed_point import FixedPoint
from treeloop._arena.matrices import FixedMatrix
from treeloop._arena.words import word_count
from treeloop._channel import Latency
from treeloop.codes import Code
from treeloop_fw.coding.decoder import PRICE_OF_BIT
from treeloop_fw.coding.unknowns import (
    PRICE_OF_ADDITION,
    PRICE_OF_PASS,
    PRICE_OF_UNKNOWN,
    PRICE_OF_WORD,
)
from treeloop_fw.radio.streams import MOST_STEPS_LATE

# A unit of work is at most this many Cortex-M3 instructions of the viper build.
INSTRUCTIONS_PER_UNIT = 10
PIECE = 20  # choosing a piece, and its bookkeeping
_SERIAL_FRAMES = 450
_SERIAL_NUMBER = 50
_RECORDING = 200
_LONGEST_JOIN = 160


@dataclass(frozen=True, kw_only=True)
class Prices:
    """Of each piece of work. `common_prices` has those that both kinds of sample start from."""

    code: Code  # as the decoder sees it
    latency: Latency
    shortcut: int
    opening: int
    release: int
    equation: int
    equation_piece: int  # the most of one that cannot be interrupted
    filtering: int
    forecast: int
    acting: int
    serial: int
    recording: int
    unpaid: int  # what a step may do outside its budget
    collecting: int = 0
    reading: int = 0
    snapshot: int = 0
    replay: int = 0  # of the steps since a snapshot
    lossy: int = 0  # what a usual step's losses add
    joining: int = 0  # about what it takes in all to join a running stream

    @property
    def fixed(self) -> int:
        """What every step does outside the budget."""
        return self.serial + self.acting + self.unpaid

    @property
    def standing_alone(self) -> int:
        """What a standalone step adds to that, for the next input and the flight recorder."""
        return self.acting - self.serial + self.recording

    @property
    def largest_piece(self) -> int:
        """A piece that starts within the budget runs to its end."""
        releasing = max(self.shortcut + self.opening, self.collecting) + self.release
        return max(releasing, self.filtering, self.reading + self.snapshot, self.equation_piece)

    @property
    def unrationed(self) -> int:
        """With no budget a step can release a whole window, and each message can start a replay."""
        n, window = self.code.n, self.code.window
        message = 2 * self.opening + self._passing + self.snapshot + self.replay
        solving = self.shortcut + n * self.equation + window * self.collecting
        # The packets of several steps may come at once.
        reading = (1 + self.latency.jitter) * solving if self.equation else self.collecting
        return reading + (window + 1) * message

    @property
    def keeping_up(self) -> int:
        """Twice what a step takes when its message is decoded at once."""
        return 2 * (self.shortcut + self._passing) + self.lossy + self.latency.most * self.forecast

    @property
    def filing_late(self) -> int:
        """What a late packet takes outside the budget."""
        copying = 0 if self.equation else 32 * len(copies_of(self.code))
        return (3 * PIECE + 30 * word_count(self.code.n) + copying) * bool(self.latency.most)

    @property
    def _passing(self) -> int:
        return self.release + self.filtering + self.reading + self.forecast

    @property
    def least_budget(self) -> int:
        return self.keeping_up + -(-self.joining // _LONGEST_JOIN)

    def steps_to_join(self, budget: int | None) -> int:
        """How many steps' budget a join uses up, which the history must be able to hold."""
        spare = 0 if budget is None else budget - self.keeping_up
        return min(-(-self.joining // spare), _LONGEST_JOIN) if spare > 0 else 0

    def worst_step(self, budget: int | None) -> int:
        return self.fixed + (self.unrationed if budget is None else budget + self.largest_piece)


def price_of_product(matrix: FixedMatrix) -> int:
    return 30 + 10 * matrix.rows + 10 * matrix.terms


def common_prices(fixed: FixedPoint, code: Code, latency: Latency, update: int) -> Prices:
    """`update` is the price of correcting a state with a step's samples."""
    code = awaiting(code, latency.most)
    k, window, words = code.k, code.window, word_count(code.n)
    span, row = window * words, 1 + word_count(window * k)
    states, outputs, inputs = fixed.model.states, fixed.model.outputs, len(fixed.model.K)
    advance = price_of_product(fixed.dynamics) + 3 * (states + inputs)
    feedback = price_of_product(fixed.feedback) + 12 * fixed.model.aims.shape[1]
    # A pass may add a row for every unknown.
    pass_ends = PRICE_OF_PASS + PRICE_OF_WORD * row
    one_message = (k + 1) * PRICE_OF_UNKNOWN + k * (PRICE_OF_ADDITION + PRICE_OF_WORD * row)
    recorded_rows = max(window, latency.most and latency.most + MOST_STEPS_LATE) + 1
    return Prices(
        code=code,
        latency=latency,
        shortcut=PIECE + 8 * k + 4 * k * k,
        opening=PIECE + k * (4 * row + 18),
        release=PIECE + -(-k // chunk_size(code)) * (2 * span + 24) + 10 * words,
        equation=PRICE_OF_BIT + 2 * (pass_ends + window * one_message),
        equation_piece=pass_ends + one_message,
        filtering=PIECE + advance + price_of_product(fixed.output_map) + update,
        forecast=PIECE + advance + 3 * states,
        acting=4 * PIECE + advance + feedback + 3 * states,
        serial=_SERIAL_FRAMES + _SERIAL_NUMBER * (2 * words + 2 * inputs),
        recording=_RECORDING + recorded_rows * (30 + 8 * outputs + 20 * words * bool(latency.most)),
        unpaid=3 * span,  # the encoder's sums slide once a window
    )
