"""How long an outage the numbers can hold, and how soon the lock is back after one.

These are estimates from the covariances, not bounds.
"""

from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from treeloop._arena.hazards import escape_modes
from treeloop._arena.snapshots import Snapshots
from treeloop._arena.units import start_covariance, transient_peaks
from treeloop._arrays import Floats
from treeloop._channel import Link
from treeloop._estimation.kalman import (
    deviations,
    error_covariances,
    loop_covariances,
    open_loop_covariances,
)
from treeloop._estimation.model import Filter, Model
from treeloop._scenario import MAX_WINDOW
from treeloop_fw.control.fixed import LARGEST

_DEVIATIONS = 3
_HORIZON = 400
_STRIDE = 4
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
    def survives_all(self) -> bool:
        return None not in astuple(self)

    @property
    def slowest(self) -> int:
        return int(max(steps or 0 for steps in astuple(self)))


class _Growth:
    """A state that is left without control: how its snapshots grow, and when it is out of range."""

    def __init__(
        self, model: Model, start: Floats, periods: Floats, input_limit: Floats | None
    ) -> None:
        covariances = open_loop_covariances(model, start, _HORIZON)
        digits = _DEVIATIONS * deviations(model.C @ covariances @ model.C.T) / periods
        self._planes = np.ceil(np.log2(2 * digits.max(axis=1) + 1)).astype(int)
        self._limit = _STRIDE * (_steps_in_range(model, covariances[::_STRIDE]) - 1) + 1
        modes, bounds = escape_modes(model, input_limit)
        escaped = (_DEVIATIONS * deviations(modes @ covariances @ modes.T) > bounds).any(axis=1)
        if escaped.any():
            self._limit = min(self._limit, int(escaped.argmax()))

    def snapshot_end(self, snapshots: Snapshots, step: int) -> int:
        """When a snapshot that begins at this step is over."""
        return step + snapshots.steps_to_send(self._planes[min(step, _HORIZON)], _USUAL_STUFFING)

    def locked_at(self, step: int, since: int = 0) -> int | None:
        return int(step + 1 - since) if step + 1 < self._limit else None


class Outages:
    """What faults do to a loop, for a model in counts."""

    def __init__(
        self,
        model: Model,
        fit: Filter,
        periods: Floats,
        shared_start: bool,
        input_limit: Floats | None,
    ) -> None:
        usual = loop_covariances(model, fit.gain, fit.widths, delay=1)[0]
        kicked = usual + KICK_DEVIATIONS**2 * error_covariances(model, fit.gain, fit.widths)[0]
        growth = partial(_Growth, model, periods=periods, input_limit=input_limit)
        self._usual, self._kicked = growth(usual), growth(kicked)
        self._start = None
        if not shared_start:
            self._start = growth(start_covariance(model) / _DEVIATIONS**2)

    def recovery(
        self, snapshots: Snapshots, link: Link, k: int, window: int, lag: int = 0
    ) -> Recovery:
        """`lag` is the number of steps that a work budget draws a join out to."""
        spare = link.n * (1 - link.erasure) - k
        joining = int(np.ceil((window - 1) * k / spare)) + 2 if spare > 0 else _HORIZON
        # A join yields a window of messages, and those that arrived while it lagged.
        known = window + max(lag - joining, 0)
        joining = max(joining, lag)

        def relock(growth: _Growth, silence: int, joining: int, known: int) -> int | None:
            # The snapshot that is under way at the first known message is lost.
            step = silence + joining - known
            step = max(growth.snapshot_end(snapshots, step), step + snapshots.snapshot_steps - 1)
            step = max(growth.snapshot_end(snapshots, step), silence + joining)
            return growth.locked_at(step, since=silence)

        first_flag = max(snapshots.snapshot_steps - 2, 0) + snapshots.steps_to_send(
            planes=0, stuffing=0
        )
        start = self._start
        return Recovery(
            start=start.locked_at(start.snapshot_end(snapshots, first_flag)) if start else 0,
            kick=relock(self._kicked, silence=0, joining=0, known=0),
            reset=relock(self._usual, 0, joining, min(known, joining)),
            blackout=relock(self._usual, window + 1, joining, known),
        )
