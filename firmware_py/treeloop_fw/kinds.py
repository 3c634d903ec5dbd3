"""The stages that each kind of sample supplies, and the one place that chooses between them.

ABSOLUTE is a setting, so on a board the choice is folded away with the other kind's code.
"""

from treeloop_fw.absolute.absolute_step import (
    admit_absolute,
    catch_up_absolute,
    quantise_absolute,
    start_absolute,
)
from treeloop_fw.layout import config, rows, state
from treeloop_fw.relative.relative_step import (
    admit_relative,
    catch_up_relative,
    quantise_relative,
    relative_delay,
    start_relative,
)
from treeloop_fw.subset import Words, kernel


@kernel
def quantise(m: Words, message: int) -> None:
    """Write the observer's SAMPLE into an empty message."""
    if m[config.ABSOLUTE]:
        quantise_absolute(m, message)
    else:
        quantise_relative(m, message)


@kernel
def start(m: Words) -> None:
    """Set up the filter and the decoder in a wiped controller."""
    if m[config.ABSOLUTE]:
        start_absolute(m)
    else:
        start_relative(m)


@kernel
def admit(m: Words, record: int) -> None:
    """Count a new step among those to be worked on, and cope if the history is full."""
    if m[config.ABSOLUTE]:
        admit_absolute(m, record)
    else:
        admit_relative(m)


@kernel
def catch_up(m: Words) -> None:
    """Decode, filter and forecast until the backlog or WORK is gone, and judge the lock.

    The piece that is nearest to the plant goes first.
    """
    if m[config.ABSOLUTE]:
        catch_up_absolute(m)
    else:
        catch_up_relative(m)


@kernel
def delay_of(m: Words) -> int:
    """Return how many of the newest steps have no sample in the estimate."""
    if m[config.ABSOLUTE]:
        return m[state.UNUSED]
    return relative_delay(m)


@kernel
def known_outputs(m: Words, record: int, age: int) -> int:
    """Return the mask of the outputs whose bins are in this record, for the flight recorder."""
    if m[config.ABSOLUTE]:
        return m[record + m[config.KNOWN_FIELD]]
    if age >= m[state.UNFILTERED] and m[state.FILTERING]:
        return (1 << m[config.OUTPUTS]) - 1
    return 0


@kernel
def is_off_model(m: Words) -> int:
    """Whether the newest samples were far from their prediction, and yet kept the lock."""
    if m[config.ABSOLUTE]:
        return m[m[config.CHECKPOINT_AT] + m[config.NOTES_FIELD] + rows.TROUBLE]
    return 0
