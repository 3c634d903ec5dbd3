"""One view of the three estimators: each is a gain, with a proven bound on its innovations."""

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Floats
from treeloop._estimation.kalman import kalman_gain
from treeloop._estimation.model import Filter, Model, balanced_model, companion_model
from treeloop._kinds.relative.ellipsoid import steady_ellipsoid
from treeloop._kinds.relative.reach import worst_innovation
from treeloop._scenario import Scenario

# More bits for one output than the numbers can resolve; the rest of its field is sent as zeros.
MAX_USEFUL_BITS = 20
# Where this many bins are enough to keep up, more than _AMPLE times as many gain nothing.
_ENOUGH_BINS = (2**7, 2**10, 2**13)
_AMPLE = 8
_GAIN_ROUNDS = 6
_SETTLED_WIDTHS = 0.03


def is_tracking(scenario: Scenario) -> bool:
    """Whether bins follow the estimate. Relock pins them to a grid, which makes them a lattice."""
    return scenario.quantizer.kind == "tracking" and not scenario.code.relock


def sets_own_step(scenario: Scenario, estimator: str | None) -> bool:
    """Tracking bins follow a cuboid's radius, whatever the start was."""
    return is_tracking(scenario) and estimator == "cuboid"


class Fitting:
    """One estimator for a scenario. `gain` and `widths` are those given, in `model`'s units."""

    def __init__(self, scenario: Scenario, estimator: str) -> None:
        self.scenario, self.estimator = scenario, estimator
        self.sets_own_step = sets_own_step(scenario, estimator)
        model = balanced_model(scenario)
        model = self.model = companion_model(model) if estimator == "cuboid" else model
        gain, step, units = scenario.estimator.gain, scenario.quantizer.step, model.output_units
        self.gain = None if gain is None else gain * units / model.basis.diagonal()[:, None]
        self.widths = None if step is None else step / units

    def bins(self, bits: ArrayLike) -> Floats:
        """A range that need not start at the edge of a bin loses one to the lattice."""
        return 2.0 ** np.minimum(bits, MAX_USEFUL_BITS) - (not is_tracking(self.scenario))

    def filter(
        self,
        model: Model,
        bins: Floats,
        widths: Floats | None,
        gain: Floats | None,
        trust: float = 1,
    ) -> Filter | None:
        """Return the filter for a quantiser of so many bins, or None if its error is unbounded.

        Without `widths` the bins are the finest that work. With them, see `Filter.wraps`.
        """
        if self.sets_own_step:
            return filter_for_bins(model.from_rest(), self.estimator, bins)
        if widths is None:
            return filter_for_bins(model, self.estimator, bins, gain, trust)
        return filter_for_widths(model, self.estimator, widths, gain)


def filter_for_widths(
    model: Model, estimator: str, widths: Floats, gain: Floats | None
) -> Filter | None:
    """Return the filter for bins of these widths, or None if its error is unbounded."""
    if estimator == "ellipsoid":
        return steady_ellipsoid(model, lambda reach: widths)
    if gain is None:
        gain = _usual_gain(model, estimator, widths, 1.0)
    reach = worst_innovation(model, gain)
    return Filter(gain, widths, reach.at(widths)) if reach else None


def filter_for_bins(
    model: Model, estimator: str, bins: Floats, gain: Floats | None = None, trust: float = 1.0
) -> Filter | None:
    """Return the filter with the finest useful bins that cover its reach, or None if too few do.

    A count is at most half a bin, so needlessly fine bins would only shorten the numbers' range.
    """
    for enough in _ENOUGH_BINS:
        few, useful = np.minimum(bins, enough), np.minimum(bins, _AMPLE * enough)
        if (useful < bins).any() and _finest(model, estimator, few, gain, trust):
            return _finest(model, estimator, useful, gain, trust)
    return _finest(model, estimator, bins, gain, trust)


def _finest(
    model: Model, estimator: str, bins: Floats, gain: Floats | None, trust: float
) -> Filter | None:
    if estimator == "ellipsoid":
        return steady_ellipsoid(model, lambda reach: 2 * reach / bins)
    best = None
    widths: Floats = np.zeros(model.outputs)
    # The Kalman gain depends on the bins, and the bins on the gain.
    for _ in range(_GAIN_ROUNDS if estimator == "kalman" and gain is None else 1):
        trial = _usual_gain(model, estimator, widths, trust) if gain is None else gain
        reach = worst_innovation(model, trial)
        smallest = reach.smallest_widths(bins) if reach else None
        if reach is None or smallest is None:
            break
        best, last = Filter(trial, smallest, reach.at(smallest)), widths
        widths = smallest
        if np.allclose(widths, last, rtol=_SETTLED_WIDTHS, atol=0):
            break
    return best


def _usual_gain(model: Model, estimator: str, widths: Floats, trust: float) -> Floats:
    if estimator == "cuboid":
        # At worst the bin replaces the first state's interval, and no other learns anything.
        return np.eye(model.states, 1)
    return kalman_gain(model, widths, trust)
