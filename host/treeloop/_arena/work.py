"""The controller's work, in units that the firmware charges against its budget.

Prices depend on the scenario alone, so a budget acts the same on every target. They are set from
instruction counts under QEMU, where the tests hold them to INSTRUCTIONS_PER_UNIT.
"""

from dataclasses import dataclass

from treeloop._arena.absolute import AbsolutePoint
from treeloop._arena.coding import chunk_size
from treeloop._arena.copies import copies_of, is_copies
from treeloop._arena.fixed_point import FixedPoint
from treeloop._arena.matrices import FixedMatrix
from treeloop._arena.snapshots import Snapshots
from treeloop._arena.words import word_count
from treeloop.codes import Code
from treeloop_fw.coding.decoder import PRICE_OF_BIT
from treeloop_fw.coding.unknowns import (
    PRICE_OF_ADDITION,
    PRICE_OF_PASS,
    PRICE_OF_UNKNOWN,
    PRICE_OF_WORD,
)

# A unit of work is at most this many Cortex-M3 instructions of the viper build.
INSTRUCTIONS_PER_UNIT = 10
_PIECE = 20  # choosing a piece, and its bookkeeping
_SERIAL_FRAMES = 450
_SERIAL_NUMBER = 50
_RECORDING = 200
_LONGEST_JOIN = 160


@dataclass(frozen=True)
class Prices:
    shortcut: int
    opening: int
    release: int
    filtering: int
    forecast: int
    reading: int
    snapshot: int
    collecting: int
    # What every step does outside the budget.
    fixed: int
    # What a standalone step adds to that, for the next input and the flight recorder.
    standing_alone: int
    # A piece that starts within the budget runs to its end.
    largest_piece: int
    # The most that a step can take with no budget.
    unrationed: int
    # Twice what a step takes when its message is decoded at once.
    keeping_up: int
    # About what it takes in all to join a running stream; 0 without relock.
    joining: int

    @property
    def least_budget(self) -> int:
        return self.keeping_up + -(-self.joining // _LONGEST_JOIN)

    def steps_to_join(self, budget: int | None) -> int:
        """How many steps' budget a join uses up, which the history must be able to hold."""
        spare = 0 if budget is None else budget - self.keeping_up
        return min(-(-self.joining // spare), _LONGEST_JOIN) if spare > 0 else 0

    def worst_step(self, budget: int | None) -> int:
        return self.fixed + (self.unrationed if budget is None else budget + self.largest_piece)


def _product(matrix: FixedMatrix) -> int:
    return 30 + 10 * matrix.rows + 10 * matrix.terms


def price_list(fixed: FixedPoint, code: Code, snapshots: Snapshots | None) -> Prices:
    n, k, window, words = code.n, code.k, code.window, word_count(code.n)
    span, row = window * words, 1 + word_count(window * k)
    states, outputs, inputs = fixed.model.states, fixed.model.outputs, len(fixed.model.K)
    advance = _product(fixed.dynamics) + 3 * (states + inputs)
    update = max(map(_product, fixed.updates)) + 8 * states

    shortcut = _PIECE + 8 * k + 4 * k * k
    opening = _PIECE + k * (4 * row + 18)
    release = _PIECE + -(-k // chunk_size(code)) * (2 * span + 24) + 10 * words
    filtering = _PIECE + advance + _product(fixed.output_map) + update + 30 * outputs
    forecast = _PIECE + advance + 3 * states
    # A pass may add a row for every unknown.
    pass_ends = PRICE_OF_PASS + PRICE_OF_WORD * row
    one_message = (k + 1) * PRICE_OF_UNKNOWN + k * (PRICE_OF_ADDITION + PRICE_OF_WORD * row)
    equation = PRICE_OF_BIT + 2 * (pass_ends + window * one_message)

    retraction = reading = snapshot = replay = joining = collecting = lossy = 0
    if isinstance(fixed, AbsolutePoint):
        # Finding a bin's middle takes a turn for each octave.
        octaves = int((fixed.outermost // fixed.spacing.octave_bins).sum())
        gains = (each.gain for updates in fixed.update_lists for each in updates)
        update = max(map(_product, gains)) + 12 * states + 4 * octaves
        filtering = 3 * _PIECE + advance + _product(fixed.output_map) + update + 70 * outputs
        forecast = filtering
        filing = 2 * _PIECE + 70 * outputs
        if is_copies(code):
            collecting = _PIECE + 32 * len(copies_of(code)) + window * filing
            shortcut = opening = release = equation = pass_ends = one_message = span = 0
            lossy = collecting
        else:
            collecting = filing + opening + 30 * k
            release += filing
            # A step whose own first word is not enough takes an equation for each bit.
            lossy = 2 * opening + n * PRICE_OF_BIT + 2 * k * (pass_ends + one_message)
            joining = (window - 1) * (k * equation + 3 * opening + window * collecting)
    if snapshots:
        # Counting the spare equations, or else taking the message back and erasing its steps.
        retraction = release + 8 * window
        release += 4 * n
        reading = 2 * _PIECE + 10 * snapshots.relock_bits
        snapshot = (
            3 * _PIECE + 4 * snapshots.payload(snapshots.most_planes) + 24 * snapshots.payload(1)
        )
        replay = (snapshots.longest_to_send + snapshots.snapshot_steps) * filtering
        # Up to three equations for each unknown, which add a third of the rows that they might.
        joining = window * (k * equation + 3 * opening)
    # With no budget a step can release a whole window, and each message can start a replay.
    per_message = 2 * opening + release + filtering + forecast + reading + snapshot + replay
    unrationed = shortcut + n * equation + (window + 1) * per_message
    unrationed += collecting * (window if equation else 1)
    serial = _SERIAL_FRAMES + _SERIAL_NUMBER * (2 * words + 2 * inputs)
    acting = (
        4 * _PIECE
        + advance
        + _product(fixed.feedback)
        + 3 * states
        + 12 * fixed.model.aims.shape[1]
    )
    # The encoder's sums slide once a window, and a second contradiction takes a message back too.
    unpaid = 3 * span + 2 * retraction
    return Prices(
        *(shortcut, opening, release, filtering, forecast, reading, snapshot, collecting),
        fixed=serial + acting + unpaid,
        standing_alone=acting - serial + _RECORDING + (window + 1) * (30 + 8 * outputs),
        largest_piece=max(
            shortcut + opening + release,
            filtering,
            reading + snapshot,
            pass_ends + one_message,
            collecting + release,
        ),
        unrationed=unrationed,
        keeping_up=2 * (shortcut + release + filtering + reading + forecast) + lossy,
        joining=joining,
    )
