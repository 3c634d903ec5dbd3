"""The controller's work, in units of about one turn of an inner loop.

The firmware charges these prices against its budget. They depend on the scenario alone, so a budget
acts the same on every target. docs/performance.md has their measure in instructions.
"""

from dataclasses import dataclass

from treeloop._tables.frames import Frames
from treeloop._tables.matrices import FixedMatrix
from treeloop._tables.plan import Plan
from treeloop._words import word_count
from treeloop_fw.decoder import PRICE_OF_ERASURE
from treeloop_fw.unknowns import PRICE_OF_ADDITION, PRICE_OF_EQUATION, PRICE_OF_UNKNOWN

# No unit of work took more Cortex-M3 instructions than this, in viper.
INSTRUCTIONS_PER_UNIT = 20
_PIECE = 12
_FRAMING = 200


@dataclass(frozen=True)
class Prices:
    shortcut: int
    opening: int
    release: int
    filtering: int
    forecast: int
    reading: int
    frame: int
    largest_equation: int
    # What every step does outside the budget.
    fixed: int
    # The most that a step can want, and what it needs to join a running stream in good time.
    unrationed: int
    joining: int

    @property
    def quiet_step(self) -> int:
        """The budget that keeps up when each message is decoded from its own step."""
        return self.shortcut + self.release + self.filtering + self.reading

    @property
    def largest_piece(self) -> int:
        """A piece that starts within the budget runs to its end."""
        return max(
            self.shortcut + self.opening + self.release,
            self.filtering,
            self.forecast,
            self.reading + self.frame,
            self.largest_equation,
        )

    @property
    def least_budget(self) -> int:
        """Enough to gain on a backlog."""
        return max(2 * (self.quiet_step + self.forecast), self.joining)

    def worst_step(self, budget: int | None) -> int:
        return self.fixed + (self.unrationed if budget is None else budget + self.largest_piece)


def _product(matrix: FixedMatrix) -> int:
    return 14 + 6 * matrix.rows + 5 * matrix.terms


def price_list(
    plan: Plan, n: int, k: int, window: int, chunks: int, frames: Frames | None
) -> Prices:
    """`chunks` is the number of passes that the encoder makes for a message."""
    span, unknowns = window * word_count(n), window * k
    row = 1 + word_count(unknowns)
    states, outputs, inputs = plan.model.states, plan.model.outputs, len(plan.model.K)
    advance = _product(plan.dynamics) + states + inputs + 14
    update = max(map(_product, plan.updates)) + 2 * states

    shortcut, opening = _PIECE + 4 * k + k * k, _PIECE + k * (row + 8)
    release = _PIECE + chunks * (span + 4)
    filtering = _PIECE + advance + _product(plan.output_map) + update + 12 * outputs
    forecast = _PIECE + advance + states
    # Each unknown is added to an equation at most once, and the equation to each at most once.
    equation = PRICE_OF_ERASURE + PRICE_OF_EQUATION + 2 * row
    equation += unknowns * (PRICE_OF_UNKNOWN + 2 * (row + PRICE_OF_ADDITION))
    reading = frame = replay = joining = 0
    if frames:
        release += n
        reading = _PIECE + 4 * frames.relock_bits
        frame = 3 * _PIECE + 2 * frames.payload(frames.most_planes) + 14 * frames.payload(1)
        replay = (frames.longest_steps + frames.snapshot_steps) * filtering
        # Twice the k equations that a step must absorb to hold its own, at half the largest price.
        joining = k * equation + 2 * opening
    # A step can release the whole window, and each message can end a frame that starts a replay.
    per_message = opening + release + filtering + forecast + reading + frame + replay
    unrationed = shortcut + n * equation + (window + 1) * per_message
    if frames:
        unrationed += window * opening
    return Prices(
        *(shortcut, opening, release, filtering, forecast, reading, frame),
        largest_equation=equation,
        # The encoder's sums slide once in a window of releases, so at most twice unpaid.
        fixed=_FRAMING + 6 * _PIECE + advance + _product(plan.feedback) + 2 * states + 4 * span,
        unrationed=unrationed,
        joining=joining,
    )
