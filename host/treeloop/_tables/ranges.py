"""How long an outage the numbers can hold, and how soon the lock is back after one.

These are estimates from the covariances, not bounds.
"""

from dataclasses import astuple, dataclass

import numpy as np

from treeloop._filters.kalman import (
    deviations,
    error_covariances,
    loop_covariances,
    open_loop_covariances,
)
from treeloop._filters.model import Filter, Floats, Model
from treeloop._link import Link
from treeloop._scenario import MAX_WINDOW
from treeloop._tables.frames import Frames
from treeloop._tables.units import transient_peaks
from treeloop_fw.fixed import LARGEST

_DEVIATIONS = 3
_HORIZON = 400
_USUAL_STUFFING = 1 / 14
# The kick that recovery is judged by, in deviations of the estimate's error.
KICK_DEVIATIONS = 30


def _steps_in_range(model: Model, covariances: Floats) -> int:
    """How many of these growing displacements the loop can bring back without overflow."""
    peaks = np.concatenate(transient_peaks(model, covariances), axis=-1).max(axis=-1)
    overflowing = np.flatnonzero(_DEVIATIONS * peaks > LARGEST)
    return int(overflowing[0]) if len(overflowing) else len(peaks)


def deepest_delay(model: Model, fit: Filter) -> int:
    """The longest decoding delay that the numbers hold, for a model in counts."""
    error = error_covariances(model, fit.gain, fit.widths)[0]
    return max(_steps_in_range(model, open_loop_covariances(model, error, MAX_WINDOW)) - 1, 0)


@dataclass(frozen=True)
class Recovery:
    """Steps until the lock is back, or None where the plant outgrows the numbers first."""

    kick: int | None
    reset: int | None
    # Counted from the end of a blackout that is one step longer than the window.
    blackout: int | None

    @property
    def survived(self) -> int:
        return sum(steps is not None for steps in astuple(self))

    @property
    def survives_all(self) -> bool:
        return None not in astuple(self)

    @property
    def slowest(self) -> int:
        return int(max(steps or 0 for steps in astuple(self)))


class Outages:
    """The growth of a loop that is left without control, for a model in counts."""

    def __init__(self, model: Model, fit: Filter, periods: Floats) -> None:
        usual = loop_covariances(model, fit.gain, fit.widths, delay=1)[0]
        kicked = usual + KICK_DEVIATIONS**2 * error_covariances(model, fit.gain, fit.widths)[0]
        self._planes, self._limits = [], []
        for start in (usual, kicked):
            covariances = open_loop_covariances(model, start, _HORIZON)
            digits = _DEVIATIONS * deviations(model.C @ covariances @ model.C.T) / periods
            self._planes.append(np.ceil(np.log2(2 * digits.max(axis=1) + 1)).astype(int))
            self._limits.append(4 * _steps_in_range(model, covariances[::4]) - 3)

    def recovery(self, frames: Frames, link: Link, k: int, window: int, lag: int = 0) -> Recovery:
        """`lag` is the number of steps that a work budget draws a join out to."""
        spare = link.n * (1 - link.erasure) - k
        joining = int(np.ceil((window - 1) * k / spare)) + 2 if spare > 0 else _HORIZON
        known = window + max(lag - joining, 0)
        joining = max(joining, lag)
        return Recovery(
            kick=self._relock(frames, kicked=True, silence=0, joining=0, known=0),
            reset=self._relock(frames, False, 0, joining, known=min(known, joining)),
            blackout=self._relock(frames, False, window + 1, joining, known=known),
        )

    def _relock(
        self, frames: Frames, kicked: bool, silence: int, joining: int, known: int
    ) -> int | None:
        """Joining yields the last `known` messages. The frame under way there is lost."""
        planes, limit = self._planes[kicked], self._limits[kicked]
        step = silence + joining - known
        for lead_in in (frames.snapshot_steps - 1, 0):
            if step >= limit:
                return None
            step += max(frames.steps(planes[step], _USUAL_STUFFING), lead_in)
        step = max(step, silence + joining) + 1
        return step - silence if step < limit else None
