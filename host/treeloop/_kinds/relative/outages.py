"""How soon snapshots bring the lock back after each kind of fault.

These are estimates from the covariances, not bounds.
"""

from functools import partial

import numpy as np

from treeloop._arena.hazards import escape_modes
from treeloop._arena.ranges import DEVIATIONS, KICK_DEVIATIONS, Recovery, steps_in_range
from treeloop._arena.units import start_covariance
from treeloop._arrays import Floats, deviations
from treeloop._channel import Link
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.model import Model
from treeloop._kinds.relative.counts import RelativePoint
from treeloop._kinds.relative.snapshots import Snapshots

_HORIZON = 400
_STRIDE = 4
_USUAL_STUFFING = 1 / 14


class _Growth:
    """A state that is left without control: how its snapshots grow, and when it is out of range."""

    def __init__(
        self, model: Model, start: Floats, periods: Floats, input_limit: Floats | None
    ) -> None:
        covariances = model.open_loop(start, _HORIZON)
        digits = DEVIATIONS * deviations(model.C @ covariances @ model.C.T) / periods
        self._planes = np.ceil(np.log2(2 * digits.max(axis=1) + 1)).astype(int)
        self._limit = _STRIDE * (steps_in_range(model, covariances[::_STRIDE]) - 1) + 1
        modes, bounds = escape_modes(model, input_limit)
        escaped = (DEVIATIONS * deviations(modes @ covariances @ modes.T) > bounds).any(axis=1)
        if escaped.any():
            self._limit = min(self._limit, int(escaped.argmax()))

    def snapshot_end(self, snapshots: Snapshots, step: int) -> int:
        """When a snapshot that begins at this step is over."""
        return step + snapshots.steps_to_send(self._planes[min(step, _HORIZON)], _USUAL_STUFFING)

    def locked_at(self, step: int, since: int = 0) -> int | None:
        return int(step + 1 - since) if step + 1 < self._limit else None


class Outages:
    def __init__(self, fixed: RelativePoint, input_limit: Floats | None) -> None:
        model, fit, periods = fixed.model, fixed.filter, fixed.filter.widths * 2.0**fixed.bits
        loop = SteadyLoop(model, fit.gain, fit.widths)
        usual = loop.covariances()[0]
        kicked = usual + KICK_DEVIATIONS**2 * loop.prior
        growth = partial(_Growth, model, periods=periods, input_limit=input_limit)
        self._usual, self._kicked = growth(usual), growth(kicked)
        self._start = None
        if not fixed.shared_start:
            self._start = growth(start_covariance(model) / DEVIATIONS**2)

    def recovery(
        self, snapshots: Snapshots, link: Link, k: int, window: int, lag: int = 0
    ) -> Recovery:
        """`lag` is the number of steps that a work budget draws a join out to."""
        spare = link.n * (1 - link.erasure) - k
        joining = int(np.ceil((window - 1) * k / spare)) + 2 if spare > 0 else _HORIZON
        # A join yields a window of messages, and those that arrived while it lagged.
        known = window + max(lag - joining, 0)
        joining = max(joining, lag)

        late = link.latency.least + link.latency.usual_jitter

        def relock(growth: _Growth, silence: int, joining: int, known: int) -> int | None:
            # The snapshot that is under way at the first known message is lost.
            step = silence + joining - known
            step = max(growth.snapshot_end(snapshots, step), step + snapshots.snapshot_steps - 1)
            step = max(growth.snapshot_end(snapshots, step), silence + joining)
            return growth.locked_at(step + late, since=silence)

        bare_flag = snapshots.steps_to_send(planes=0, stuffing=0)
        first_flag = max(snapshots.snapshot_steps - 2, 0) + bare_flag
        start = self._start
        return Recovery(
            start=start.locked_at(start.snapshot_end(snapshots, first_flag) + late) if start else 0,
            kick=relock(self._kicked, silence=0, joining=0, known=0),
            reset=relock(self._usual, 0, joining, min(known, joining)),
            blackout=relock(self._usual, window + 1, joining, known),
        )
