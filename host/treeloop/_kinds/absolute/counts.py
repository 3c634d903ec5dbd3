"""Absolute samples and their model, in whole counts."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from treeloop._arena.fixed_point import RESOLUTIONS, FixedPoint, cost_of, feedback_of
from treeloop._arena.matrices import GainTooLarge, fixed_matrix
from treeloop._arena.refusals import too_coarse_numbers, too_fast
from treeloop._arena.units import choose_units
from treeloop._arrays import Floats, Ints
from treeloop._estimation.kalman import SteadyLoop
from treeloop._estimation.loads import controller_model
from treeloop._estimation.model import Filter, Model
from treeloop._kinds.absolute.patience import local_patience_of, patience_of
from treeloop._kinds.absolute.schedule import Riccati
from treeloop._kinds.absolute.spacing import Spacing, even_octave, steady_filter
from treeloop._scenario import Scenario
from treeloop._scenario.schema import MAX_ABSOLUTE_BITS
from treeloop_fw.control.fixed import LARGEST

_PRICE_OF_ROUNDING = 1.002
_USUAL_INPUT_ERROR = 0.2


@dataclass(frozen=True, kw_only=True)
class AbsolutePoint(FixedPoint):
    """In counts. The widths of `filter` are the finest bins', and those of `steady` the usual."""

    steady: Filter
    spacing: Spacing
    outermost: Ints  # fewer than the bits allow, where the sensor or the numbers end first
    patience: int
    local_patience: int  # the same as `patience` if no output is local


def spacing_of(scenario: Scenario, model: Model) -> Spacing:
    quantizer = scenario.quantizer
    bits = np.where(model.is_local, MAX_ABSOLUTE_BITS, np.array(quantizer.bits, dtype=np.int64))
    octave_bins = np.minimum(quantizer.bins_per_octave or even_octave(bits), even_octave(bits))
    spare = model.is_local | scenario._sends_no_reading()
    return Spacing(bits, np.array(quantizer.step) / model.output_units, octave_bins, spare)


def in_counts(
    scenario: Scenario, real: Model, steady: Filter, steps: Floats
) -> tuple[Model, Filter, int]:
    """The model and filter in the coarsest numbers whose rounding is cheap, and that resolution."""
    given, finest = scenario.numbers.resolution, replace(steady, widths=steps)
    for resolution in [given] if given else RESOLUTIONS:
        units = choose_units(scenario, real, finest, resolution, cuboid=False, relock=False)
        model, (states, outputs, _) = real.in_units(*units), units
        gain = steady.gain * outputs / states[:, None]
        fit = Filter(gain, steady.widths / outputs, steady.reach / outputs)
        exact_cost = max(cost_of(model, fit, is_rounded=False), 1e-300)
        if cost_of(model, fit, is_rounded=True) <= _PRICE_OF_ROUNDING * exact_cost:
            break
    return model, fit, resolution


@lru_cache(maxsize=8)
def to_absolute_point(scenario: Scenario) -> AbsolutePoint:
    real = controller_model(scenario)
    spacing = spacing_of(scenario, real)
    steady = steady_filter(real, spacing, scenario.controller.delay)
    if steady is None:
        raise scenario.error(
            "quantizer.bins_per_octave",
            "are too few: the noise of the wide bins drives the plant into wider ones. Raise them, "
            "or remove them and quantizer.step and run `treeloop design`.",
        )
    model, steady, resolution = in_counts(scenario, real, steady, spacing.steps)
    spacing = spacing_of(scenario, model)
    spacing = replace(spacing, steps=np.rint(spacing.steps))
    readable = scenario.system.output_range
    limits = np.minimum(LARGEST, np.inf if readable is None else readable / model.output_units)
    outermost = spacing.last_bins_within(limits)
    if readable is not None and (outermost < 1).any():
        raise scenario.error(
            "quantizer.step", "leaves no bins within plant.output_range. Use a finer step."
        )
    if (outermost < 1).any() or (model.x0 > LARGEST / 4).any():
        raise too_coarse_numbers(scenario)

    prior = SteadyLoop(model, steady.gain, steady.widths).prior
    patience = scenario.controller.patience or patience_of(model, prior)
    local_patience = scenario.controller.local_patience or patience
    try:
        if model.is_local.any() and not scenario.controller.local_patience:
            local_patience = local_patience_of(Riccati(model, steady), patience)
        return AbsolutePoint(
            resolution=resolution,
            model=model,
            filter=replace(steady, widths=spacing.steps),
            bits=spacing.bits,
            dynamics=fixed_matrix(np.hstack([model.A, model.B])),
            output_map=fixed_matrix(model.C),
            feedback=feedback_of(scenario, model),
            updates=[fixed_matrix(steady.gain)],
            spacing=spacing,
            outermost=outermost,
            patience=patience,
            local_patience=local_patience,
            steady=steady,
        )
    except GainTooLarge:
        raise too_coarse_numbers(scenario) from None
    except np.linalg.LinAlgError:
        raise too_fast(scenario) from None


def pinned_keys(scenario: Scenario, is_fresh: bool) -> dict[str, object]:
    """What a design writes down, so that it stays as it is. A stored one gets nothing new."""
    fixed = to_absolute_point(scenario)
    keys: dict[str, object] = {
        "numbers.resolution": fixed.resolution,
        "controller.patience": fixed.patience,
        "controller.local_patience": fixed.local_patience if scenario.plant.local_outputs else None,
    }
    if is_fresh:
        keys["numbers.counts_per_bin"] = fixed.spacing.steps.astype(int).tolist()
        if scenario.estimator.input_error is None:
            keys["estimator.input_error"] = _USUAL_INPUT_ERROR
    return keys
