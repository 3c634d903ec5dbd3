"""The quantiser and the estimator in whole counts, proven safe with their rounding included."""

from dataclasses import dataclass, replace

import numpy as np

from treeloop._arena.fixed_point import RESOLUTIONS, FixedPoint, cost_of, feedback_of
from treeloop._arena.matrices import FixedMatrix, GainTooLarge, fixed_matrix
from treeloop._arena.refusals import too_coarse_numbers
from treeloop._arena.units import choose_units
from treeloop._arrays import Floats
from treeloop._estimation.model import Filter
from treeloop._kinds.relative.acquisition import Acquisition, plan_acquisition
from treeloop._kinds.relative.fit import MAX_USEFUL_BITS, Fitting, is_tracking
from treeloop._kinds.relative.refusals import too_few_bits, too_fine_step
from treeloop._scenario import Scenario
from treeloop_fw.control.fixed import LARGEST, NUMBER_BITS

_PRICE_OF_ROUNDING = 1.006
# From this resolution on, finer numbers cannot save a lattice this much too short to re-lock.
_FINE = 8
_HOPELESS_DEMAND = 1.1


@dataclass(frozen=True, kw_only=True)
class RelativePoint(FixedPoint):
    """`updates` has [I L] for each step of an acquisition and then the steady one, or else |F|."""

    acquisition: Acquisition | None
    # What the cuboid's radius must gain in a step.
    growth: Floats


def to_relative_point(scenario: Scenario) -> RelativePoint:
    """Take the coarsest numbers that work, since they reach furthest, unless told otherwise."""
    fitting = Fitting(scenario, str(scenario.estimator.kind))
    model, bins = fitting.model, fitting.bins(scenario.quantizer.bits or ())
    # Relock finds a start that is too far out, so only the steady state has to fit.
    required = model.from_rest() if scenario.code.relock else model
    fit = fitting.filter(required, bins, fitting.widths, fitting.gain)
    if fit is None:
        raise too_few_bits(fitting, required)
    if not fitting.sets_own_step and fit.wraps(bins):
        raise too_fine_step(fitting, required, fit, fit.reach)

    given, exact_cost = scenario.numbers.resolution, cost_of(model, fit, is_rounded=False)
    working, demand = None, 0.0
    for resolution in [given] if given else RESOLUTIONS:
        try:
            fixed = _in_counts(fitting, fit, resolution)
        except GainTooLarge:
            continue
        if fixed is None:
            continue
        demand = fixed.acquisition.demand if fixed.acquisition else 0.0
        if demand <= 1:
            working = fixed
            if cost_of(fixed.model, fixed.filter, True) <= _PRICE_OF_ROUNDING * exact_cost:
                break
        elif demand > _HOPELESS_DEMAND and resolution >= _FINE:
            break
    if working:
        return working
    if demand > 1:
        raise too_fine_step(fitting, required, fit, demand * bins * fit.widths / 2)
    raise too_coarse_numbers(scenario)


def _in_counts(fitting: Fitting, fit: Filter, resolution: int) -> RelativePoint | None:
    scenario, real, estimator = fitting.scenario, fitting.model, fitting.estimator
    cuboid, relock = estimator == "cuboid", bool(scenario.code.relock)
    units = choose_units(scenario, real, fit, resolution, cuboid=cuboid, relock=relock)
    model = real.in_units(*units)
    widths = np.rint(fit.widths / units[1])
    room = NUMBER_BITS - np.log2(widths).astype(int)
    bits = np.minimum(np.array(scenario.quantizer.bits), np.minimum(room, MAX_USEFUL_BITS))
    if (bits < 1).any() or (model.x0 > LARGEST / 4).any():
        return None

    dynamics, output_map = fixed_matrix(np.hstack([model.A, model.B])), fixed_matrix(model.C)
    if cuboid:
        update = fixed_matrix(np.abs(model.A))
        growth = np.ceil(model.w + dynamics.error + update.error)
        # The radius itself may be rounded up, as well as down.
        model = replace(model, w=growth + update.error, v=np.ceil(model.v), x0=np.ceil(model.x0))
    else:
        gain = fit.gain * units[1] / units[0][:, None]
        update = _correction(gain, 4 * fit.reach / units[1])
        # Half a count more for the middle of an odd bin, and allowance for a refitted gain.
        growth = model.w + dynamics.error + np.abs(model.A) @ _most_error(update)
        model = replace(model, w=growth, v=model.v + output_map.error + 0.5)

    bins = fitting.bins(bits)
    for start in [model, model.from_rest()] if relock else [model]:
        counted = fitting.filter(start, bins, widths, None if cuboid else gain)
        if counted is None:
            return None
        # A sample is rounded down to a count, so it needs one to spare.
        if fitting.sets_own_step or not counted.wraps(bins, spare=1):
            break
    else:
        return None

    updates = [update if cuboid else _correction(counted.gain, counted.reach + widths)]
    if not cuboid and (updates[0].error > _most_error(update)).any():
        return None
    acquisition = None
    if relock:
        acquisition = plan_acquisition(model, estimator, counted, bins * widths / 2)
        updates = [*(_correction(each, counted.reach) for each in acquisition.gains), *updates]
    return RelativePoint(
        estimator=estimator,
        tracking=is_tracking(scenario),
        resolution=resolution,
        model=model,
        filter=counted,
        bits=bits,
        dynamics=dynamics,
        output_map=output_map,
        feedback=feedback_of(scenario, model),
        updates=updates,
        acquisition=acquisition,
        shared_start=start is model,
        growth=growth,
    )


def _correction(gain: Floats, innovations: Floats) -> FixedMatrix:
    largest = np.concatenate([np.full(len(gain), LARGEST), innovations])
    return fixed_matrix(np.hstack([np.eye(len(gain)), gain]), largest)


def _most_error(update: FixedMatrix) -> Floats:
    return 1.25 * update.error
