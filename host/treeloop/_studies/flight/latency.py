"""The constant part of a link's latency, which only the plant's response to its inputs can show."""

import numpy as np

from treeloop._studies.flight.record import Flight
from treeloop._studies.flight.surprises import surprises_of

_FURTHEST = 8  # steps beyond the stated latency
_FEWEST_SAMPLES = 50
_CLEARLY = 20  # twice the log of the likelihood ratio


def better_latency(flight: Flight) -> float | None:
    """The least latency in seconds that explains the samples clearly better than the stated one.

    The noise is scaled to fit each output, so that wrong noise bounds are not taken for latency.
    """
    latency, dt = flight.tables.latency, flight.tables.scenario.plant.dt
    if dt is None:
        return None
    low = latency.low or 0
    lags = range(-min(latency.least, int(low / dt + 1e-6)), _FURTHEST + 1)
    end = len(flight.u) if flight.cause_step is None else flight.cause_step
    steps = slice(_FURTHEST, max(end + lags[0], 0))
    surprises = np.array([surprises_of(flight, lag)[steps] for lag in lags])
    counts = np.isfinite(surprises[0]).sum(axis=0)
    if counts.sum() < _FEWEST_SAMPLES:
        return None
    misfits = np.log(np.nansum(surprises**2, axis=1) + 1e-300) @ counts
    best = int(misfits.argmin())
    return low + lags[best] * dt if misfits[lags.index(0)] - misfits[best] > _CLEARLY else None
