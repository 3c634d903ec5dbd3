"""Absolute samples and the gap filter's schedule, in whole counts."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from treeloop._arena.copies import separable_outputs
from treeloop._arena.fixed_point import (
    RESOLUTIONS,
    FixedPoint,
    feedback_of,
    rounded_cost,
    unrounded_cost,
)
from treeloop._arena.matrices import FixedMatrix, GainTooLarge, fixed_matrix
from treeloop._arena.refusals import too_coarse_numbers, too_fast
from treeloop._arena.units import choose_units
from treeloop._arrays import Floats, Ints
from treeloop._channel import latency_of
from treeloop._estimation.gaps import Row, gap_schedule, patience_of
from treeloop._estimation.kalman import error_covariances
from treeloop._estimation.loads import controller_model
from treeloop._estimation.model import Filter, Model
from treeloop._estimation.spacing import Spacing, even_octave, steady_filter
from treeloop._scenario import Scenario
from treeloop.codes import Code
from treeloop_fw.control.fixed import LARGEST

_PRICE_OF_ROUNDING = 1.002


@dataclass(frozen=True)
class FixedUpdate:
    uses: int
    gain: FixedMatrix
    after: int


@dataclass(frozen=True)
class FixedRow:
    """A row of the gap schedule that names others by their number. Rows may share `updates`."""

    prior: Floats
    after_gap: int
    updates: int


@dataclass(frozen=True, kw_only=True)
class AbsolutePoint(FixedPoint):
    """In counts. The widths of `filter` are the finest bins'."""

    spacing: Spacing
    outermost: Ints  # fewer than the bits allow, where the sensor or the numbers end first
    patience: int
    schedule: list[FixedRow]
    update_lists: list[list[FixedUpdate]]


def spacing_of(scenario: Scenario, model: Model) -> Spacing:
    quantizer = scenario.quantizer
    bits = np.array(quantizer.bits, dtype=np.int64)
    octave_bins = np.minimum(quantizer.bins_per_octave or even_octave(bits), even_octave(bits))
    return Spacing(bits, np.array(quantizer.step) / model.output_units, octave_bins)


def in_counts(
    scenario: Scenario, real: Model, steady: Filter, steps: Floats
) -> tuple[Model, Filter, int]:
    """The model and filter in the coarsest numbers whose rounding is cheap, and that resolution."""
    limit, given = scenario.system.input_limit, scenario.numbers.resolution
    input_limit = None if limit is None else limit / real.input_units
    finest = replace(steady, widths=steps)
    for resolution in [given] if given else RESOLUTIONS:
        units = choose_units(
            real, finest, resolution, cuboid=False, relock=False, input_limit=input_limit
        )
        model, (states, outputs, _) = real.in_units(*units), units
        gain = steady.gain * outputs / states[:, None]
        fit = Filter(gain, steady.widths / outputs, steady.reach / outputs)
        if rounded_cost(model, fit) <= _PRICE_OF_ROUNDING * max(unrounded_cost(model, fit), 1e-300):
            break
    return model, fit, resolution


@lru_cache(maxsize=8)
def to_absolute_point(scenario: Scenario, code: Code) -> AbsolutePoint:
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

    prior = error_covariances(model, steady.gain, steady.widths)[0]
    patience = scenario.controller.patience or patience_of(model, prior)
    oldest = patience + latency_of(scenario).most
    subsets = separable_outputs(code, scenario.quantizer.bits or (), scenario.channel.packet_bits)
    try:
        schedule, update_lists = _numbered(gap_schedule(model, steady, prior, oldest, subsets))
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
            schedule=schedule,
            update_lists=update_lists,
        )
    except GainTooLarge:
        raise too_coarse_numbers(scenario) from None
    except np.linalg.LinAlgError:
        raise too_fast(scenario) from None


def _numbered(schedule: list[Row]) -> tuple[list[FixedRow], list[list[FixedUpdate]]]:
    shared = list(dict.fromkeys(tuple(row.updates) for row in schedule))
    number = schedule.index
    return (
        [FixedRow(r.prior, number(r.after_gap), shared.index(tuple(r.updates))) for r in schedule],
        [[FixedUpdate(u.uses, fixed_matrix(u.gain), number(u.after)) for u in us] for us in shared],
    )
