"""The controller's work, in units that the firmware charges against its budget.

Prices depend on the scenario alone, so a budget acts the same on every target. They are set from
instruction counts under QEMU, where the tests hold them to INSTRUCTIONS_PER_UNIT.
"""

from dataclasses import dataclass

from treeloop._tables.coding import chunk_size
from treeloop._tables.frames import Frames
from treeloop._tables.matrices import FixedMatrix
from treeloop._tables.plan import Plan
from treeloop._words import word_count
from treeloop.codes import Code
from treeloop_fw.decoder import PRICE_OF_BIT
from treeloop_fw.unknowns import PRICE_OF_ADDITION, PRICE_OF_PASS, PRICE_OF_UNKNOWN, PRICE_OF_WORD

# A unit of work is at most this many Cortex-M3 instructions of the viper build.
INSTRUCTIONS_PER_UNIT = 10
_PIECE = 20  # choosing a piece, and its bookkeeping
_SERIAL_FRAMES = 450
_SERIAL_NUMBER = 50


@dataclass(frozen=True)
class Prices:
    shortcut: int
    opening: int
    release: int
    filtering: int
    forecast: int
    reading: int
    frame: int
    # What every step does outside the budget.
    fixed: int
    # A piece that starts within the budget runs to its end.
    largest_piece: int
    # The most that a step can take with no budget.
    unrationed: int
    # Enough to gain on a backlog, and under relock to join a running stream.
    least_budget: int

    def worst_step(self, budget: int | None) -> int:
        return self.fixed + (self.unrationed if budget is None else budget + self.largest_piece)


def _product(matrix: FixedMatrix) -> int:
    return 30 + 10 * matrix.rows + 10 * matrix.terms


def price_list(plan: Plan, code: Code, frames: Frames | None) -> Prices:
    n, k, window, words = code.n, code.k, code.window, word_count(code.n)
    span, row = window * words, 1 + word_count(window * k)
    states, outputs, inputs = plan.model.states, plan.model.outputs, len(plan.model.K)
    advance = _product(plan.dynamics) + 3 * (states + inputs)
    update = max(map(_product, plan.updates)) + 8 * states

    shortcut = _PIECE + 8 * k + 4 * k * k
    opening = _PIECE + k * (4 * row + 18)
    release = _PIECE + -(-k // chunk_size(code)) * (2 * span + 24) + 10 * words
    filtering = _PIECE + advance + _product(plan.output_map) + update + 30 * outputs
    forecast = _PIECE + advance + 3 * states
    # A pass may add a row for every unknown.
    pass_ends = PRICE_OF_PASS + PRICE_OF_WORD * row
    one_message = (k + 1) * PRICE_OF_UNKNOWN + k * (PRICE_OF_ADDITION + PRICE_OF_WORD * row)
    equation = PRICE_OF_BIT + 2 * (pass_ends + window * one_message)

    reading = frame = replay = joining = 0
    if frames:
        release += 4 * n
        reading = 2 * _PIECE + 10 * frames.relock_bits
        frame = 3 * _PIECE + 4 * frames.payload(frames.most_planes) + 24 * frames.payload(1)
        replay = (frames.longest_steps + frames.snapshot_steps) * filtering
        # To hold its own, a step must absorb k equations, which add half the rows on average.
        joining = k * equation // 2 + opening
    # With no budget a step can release a whole window, and each message can start a replay.
    per_message = 2 * opening + release + filtering + forecast + reading + frame + replay
    serial = _SERIAL_FRAMES + _SERIAL_NUMBER * (2 * words + 2 * inputs)
    return Prices(
        *(shortcut, opening, release, filtering, forecast, reading, frame),
        # The last term is the slide of the encoder's sums, which the releases pay for afterwards.
        fixed=serial + 4 * _PIECE + advance + _product(plan.feedback) + 3 * states + 3 * span,
        largest_piece=max(
            shortcut + opening + release, filtering, reading + frame, pass_ends + one_message
        ),
        unrationed=shortcut + n * equation + (window + 1) * per_message,
        least_budget=max(2 * (shortcut + release + filtering + reading + forecast), joining),
    )
