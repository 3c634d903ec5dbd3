"""How long an outage the numbers can hold, as estimated from the covariances."""

from dataclasses import astuple, dataclass

import numpy as np

from treeloop._arena.units import transient_peaks
from treeloop._arrays import Floats
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Filter, Model
from treeloop._scenario.schema import MAX_WINDOW
from treeloop_fw.control.fixed import LARGEST

DEVIATIONS = 3
# The kick that recovery is judged by, in deviations of the estimate's error.
KICK_DEVIATIONS = 30


def steps_in_range(model: Model, covariances: Floats) -> int:
    """How many of these growing displacements the loop can bring back without overflow."""
    peaks = np.concatenate(transient_peaks(model, covariances), axis=-1).max(axis=-1)
    overflowing = np.flatnonzero(DEVIATIONS * peaks > LARGEST)
    return int(overflowing[0]) if len(overflowing) else len(peaks)


def deepest_delay(model: Model, fit: Filter) -> int:
    """The longest decoding delay that the numbers hold, for a model in counts."""
    error = SteadyLoop(model, fit.gain, fit.widths).prior
    return max(steps_in_range(model, model.open_loop(error, MAX_WINDOW)) - 1, 0)


@dataclass(frozen=True)
class Recovery:
    """Steps until the lock is back, or None where the numbers or the inputs give out first."""

    start: int | None
    kick: int | None
    reset: int | None
    # Counted from the end of a blackout that is one step longer than the window.
    blackout: int | None

    @property
    def survived(self) -> int:
        """How many kinds of fault a loop survives; -1 if it does not even start."""
        return -1 if self.start is None else sum(steps is not None for steps in astuple(self)) - 1

    @property
    def slowest(self) -> int:
        return int(max(steps or 0 for steps in astuple(self)))
