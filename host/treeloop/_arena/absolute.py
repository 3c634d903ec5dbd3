"""Absolute samples in whole counts, and the gap filter's tables."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from treeloop._arena.builder import ArenaBuilder
from treeloop._arena.copies import kind_of, separable_outputs
from treeloop._arena.fixed_point import RESOLUTIONS, FixedPoint, feedback_of, rounding_cost
from treeloop._arena.matrices import FixedMatrix, GainTooLarge, fixed_matrix
from treeloop._arena.refusals import too_coarse_numbers, too_fast
from treeloop._arena.units import choose_units
from treeloop._arrays import Floats, Ints
from treeloop._estimation.gaps import Row, gap_schedule, patience_of
from treeloop._estimation.kalman import deviations, error_covariances
from treeloop._estimation.loads import controller_model
from treeloop._estimation.model import Filter, Model
from treeloop._estimation.spacing import Spacing, even_octave, steady_filter
from treeloop._scenario import Scenario
from treeloop.codes import Code
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config, rows

_PRICE_OF_ROUNDING = 1.002
# An innovation beyond this many deviations waits for a second one. An observer's restart garbles
# the samples of a tree code, while only a wrong bit does so to any other.
_LIKELY_DEVIATIONS, _LIKELY_UNDER_TREE = 30, 5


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


@dataclass(frozen=True)
class AbsolutePoint(FixedPoint):
    """In counts. The widths of `filter` are the finest bins', and `updates` has the steady gain."""

    spacing: Spacing
    outermost: Ints  # fewer than the bits allow, where the sensor or the numbers end first
    patience: int
    schedule: list[FixedRow]
    update_lists: list[list[FixedUpdate]]

    @property
    def ranges(self) -> Floats:
        return self.spacing.end_of(self.outermost)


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
        if rounding_cost(model, fit) <= _PRICE_OF_ROUNDING:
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
    subsets = separable_outputs(code, scenario.quantizer.bits or (), scenario.channel.packet_bits)
    try:
        schedule, update_lists = _numbered(gap_schedule(model, steady, prior, patience, subsets))
        return AbsolutePoint(
            estimator="kalman",
            tracking=False,
            resolution=resolution,
            model=model,
            filter=replace(steady, widths=spacing.steps),
            bits=spacing.bits,
            dynamics=fixed_matrix(np.hstack([model.A, model.B])),
            output_map=fixed_matrix(model.C),
            feedback=feedback_of(scenario, model),
            updates=[fixed_matrix(steady.gain)],
            acquisition=None,
            shared_start=False,
            growth=model.w,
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


def add_spacings(arena: ArenaBuilder, fixed: AbsolutePoint) -> None:
    table = np.zeros((fixed.model.outputs, rows.SPACING_WORDS), dtype=int)
    table[:, rows.OCTAVE_BINS] = fixed.spacing.octave_bins
    table[:, rows.OUTERMOST] = fixed.outermost
    arena[config.ABSOLUTE] = 1
    arena[config.SPACINGS_AT] = arena.table(table.ravel())


def add_gap_filter(arena: ArenaBuilder, fixed: AbsolutePoint, code: Code) -> None:
    model, schedule = fixed.model, fixed.schedule
    gates = np.full(len(schedule), float(_LIKELY_UNDER_TREE))
    if kind_of(code) != "tree":
        gates[: rows.BLIND_ROWS], gates[rows.BLIND_ROWS :] = LARGEST, _LIKELY_DEVIATIONS
    width = arena[config.STAGE_WORDS] = rows.LIKELY + model.outputs
    first = arena[config.SCHEDULE_AT] = arena.table([0] * (width * len(schedule)))
    places = range(first, first + width * len(schedule), width)
    lists = []
    for updates in fixed.update_lists:
        entries = [(u.uses, arena.table(u.gain.words), places[u.after]) for u in updates]
        lists.append(arena.table([*np.ravel(entries), 0]))
    for place, row, gate in zip(places, schedule, gates, strict=True):
        arena[place + rows.AFTER_GAP] = places[row.after_gap]
        arena[place + rows.UPDATES] = lists[row.updates]
        spread = deviations(model.C @ row.prior @ model.C.T + model.V)
        for output, likely in enumerate(gate * spread + fixed.spacing.steps):
            arena[place + rows.LIKELY + output] = int(min(likely, LARGEST))
