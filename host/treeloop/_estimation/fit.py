"""One view of the three estimators: each is a gain, with a proven bound on its innovations."""

import numpy as np

from treeloop._arrays import Floats
from treeloop._estimation.ellipsoid import steady_ellipsoid
from treeloop._estimation.kalman import kalman_gain
from treeloop._estimation.model import Filter, Model, balanced_model, companion_model
from treeloop._estimation.reach import worst_innovation
from treeloop._scenario import Scenario

# More bits for one output than the numbers can resolve; the rest of its field is sent as zeros.
MAX_USEFUL_BITS = 20
# Where this many bins are enough to keep up, more than _AMPLE times as many gain nothing.
_ENOUGH_BINS = (2**7, 2**10, 2**13)
_AMPLE = 8
_GAIN_ROUNDS = 6
_SETTLED_WIDTHS = 0.03


def working_model(scenario: Scenario, estimator: str | None) -> Model:
    model = balanced_model(scenario)
    return companion_model(model) if estimator == "cuboid" else model


def given_gain(scenario: Scenario, model: Model) -> Floats | None:
    """The scenario's `estimator.gain` in the model's units."""
    if scenario.estimator.gain is None:
        return None
    gain = np.array(scenario.estimator.gain) * model.output_units
    return np.asarray(gain / model.basis.diagonal()[:, None])


def is_tracking(scenario: Scenario) -> bool:
    """Whether bins follow the estimate. Relock pins them to a grid, which makes them a lattice."""
    return scenario.quantizer.kind == "tracking" and not scenario.code.relock


def given_widths(scenario: Scenario, model: Model) -> Floats | None:
    """The scenario's `quantizer.step` in the model's units."""
    step = scenario.quantizer.step
    return None if step is None else np.array(step) / model.output_units


def sets_own_step(estimator: str | None, tracking: bool) -> bool:
    """Tracking bins follow a cuboid's radius, whatever the start was."""
    return tracking and estimator == "cuboid"


def usable_bins(bits: Floats, tracking: bool) -> Floats:
    """A range that need not start at the edge of a bin loses one to the lattice."""
    return 2.0 ** np.minimum(bits, MAX_USEFUL_BITS) - (not tracking)


def fit_quantizer(
    model: Model,
    estimator: str,
    tracking: bool,
    bins: Floats,
    widths: Floats | None,
    gain: Floats | None,
    trust: float = 1.0,
) -> Filter | None:
    """Return the filter for a quantiser of so many bins, or None if its error is unbounded.

    Without `widths` the bins are the finest that work. With them, see `Filter.wraps`.
    """
    if sets_own_step(estimator, tracking):
        return filter_for_bins(model.from_rest(), estimator, bins)
    if widths is None:
        return filter_for_bins(model, estimator, bins, gain, trust)
    return filter_for_widths(model, estimator, widths, gain)


def filter_for_widths(
    model: Model, estimator: str, widths: Floats, gain: Floats | None = None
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
