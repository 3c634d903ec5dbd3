"""Writing a fixed-point design and a code into the two nodes' arenas."""

import struct

import numpy as np

from treeloop._arena.absolute import AbsolutePoint, add_gap_filter, add_spacings
from treeloop._arena.builder import ArenaBuilder
from treeloop._arena.coding import NO_BUDGET, add_elimination, add_encoder, add_history
from treeloop._arena.copies import is_copies
from treeloop._arena.fixed_point import FixedPoint
from treeloop._arena.limits import limits_of
from treeloop._arena.snapshots import Snapshots
from treeloop._arena.work import Prices
from treeloop._scenario import Scenario
from treeloop.codes import Code
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config, rows
from treeloop_fw.locking.snapshot_writer import FLAG_ONES
from treeloop_fw.subset import Words

_POLICIES = {
    "zero": config.OUTPUT_SAFE,
    "hold": config.OUTPUT_HELD,
    "estimate": config.OUTPUT_ESTIMATED,
}
_ANY_INNOVATION = 2 * LARGEST


def observer_arena(
    scenario: Scenario, fixed: FixedPoint, code: Code, snapshots: Snapshots | None, fingerprint: int
) -> Words:
    arena = _common(scenario, fixed, code, snapshots, fingerprint)
    if fixed.tracking:
        _add_filter(arena, fixed, code)
    if snapshots:
        arena.buffer(config.DIGITS_AT, snapshots.payload(planes=1))
        arena.buffer(config.SNAPSHOT_AT, snapshots.longest_to_send * snapshots.relock_bits)
    return arena.memory()


def controller_arena(
    scenario: Scenario,
    fixed: FixedPoint,
    code: Code,
    snapshots: Snapshots | None,
    fingerprint: int,
    prices: Prices,
) -> Words:
    arena, system = _common(scenario, fixed, code, snapshots, fingerprint), scenario.system
    history = code.window + 3
    if arena[config.REJOINS] and (budget := scenario.controller.budget):
        history += code.window + prices.steps_to_join(budget)
    if snapshots:
        # A replay goes back to a snapshot's first sample.
        history += snapshots.longest_to_send + snapshots.snapshot_steps
        arena[config.PAYLOAD_BITS] = snapshots.payload(snapshots.most_planes)
        arena.buffer(config.SNAPSHOT_AT, arena[config.PAYLOAD_BITS] + FLAG_ONES)
    if not arena[config.COPY_COUNT]:
        add_elimination(arena, code)
    add_history(arena, code, history, system.inputs, system.outputs)
    _add_filter(arena, fixed, code)
    arena[config.STATES] = fixed.model.states  # with those of the integral action
    notes = arena[config.NOTES_FIELD] = fixed.model.states + system.inputs
    for vector in (config.FORECAST_AT, config.ESTIMATE_AT, config.PREVIEW_AT):
        arena.buffer(vector, notes)
    if isinstance(fixed, AbsolutePoint):
        for vector in (config.CHECKPOINT_AT, config.FORECAST_AT):
            arena.buffer(vector, notes + rows.AGES + system.outputs)

    arena[config.FEEDBACK_AT] = arena.table(fixed.feedback.words)
    limits = limits_of(scenario, fixed)
    arena[config.INPUT_LIMITS_AT] = arena.table(limits.highest + limits.lowest)
    arena[config.SAFE_INPUTS_AT] = arena.table(limits.safe)
    arena[config.SETPOINTS] = len(limits.setpoints)
    arena[config.SETPOINT_LIMITS_AT] = arena.table(limits.setpoints)
    arena[config.LOOP_DELAY] = scenario.controller.delay
    arena[config.WHILE_UNLOCKED] = _POLICIES[scenario.controller.unlocked]
    arena[config.SHARED_START] = int(fixed.shared_start)
    arena[config.BUDGET] = scenario.controller.budget or NO_BUDGET
    arena[config.PRICE_OF_SHORTCUT] = prices.shortcut
    arena[config.PRICE_OF_OPENING] = prices.opening
    arena[config.PRICE_OF_RELEASE] = prices.release
    arena[config.PRICE_OF_COLLECTING] = prices.collecting
    arena[config.PRICE_OF_FILTERING] = prices.filtering
    arena[config.PRICE_OF_FORECAST] = prices.forecast
    arena[config.PRICE_OF_READING] = prices.reading
    arena[config.PRICE_OF_SNAPSHOT] = prices.snapshot
    return arena.memory()


def _common(
    scenario: Scenario, fixed: FixedPoint, code: Code, snapshots: Snapshots | None, fingerprint: int
) -> ArenaBuilder:
    arena, system, model = ArenaBuilder(), scenario.system, fixed.model
    arena[config.FINGERPRINT] = fingerprint
    units = np.clip(np.concatenate([model.output_units, model.input_units]), 1e-37, 1e38)
    reals = np.column_stack([units, np.concatenate([system.trim.y, system.trim.u])]).ravel()
    halves = struct.unpack(f"<{2 * len(reals)}H", struct.pack(f"<{len(reals)}f", *reals))
    arena[config.UNITS_AT] = arena.table(halves)
    arena[config.PERIOD_US] = min(round((system.dt or 0) * 1e6), LARGEST)
    arena[config.PACKET_BITS] = min(scenario.channel.packet_bits, scenario.code.n)
    arena[config.LEAN] = int(scenario.channel.is_lean)
    arena[config.KEYED] = int(scenario.channel.keyed)
    arena[config.BAUD] = scenario.channel.baud or 0
    absolute = isinstance(fixed, AbsolutePoint)
    arena[config.PATIENCE] = fixed.patience if isinstance(fixed, AbsolutePoint) else code.window
    arena[config.REJOINS] = int(absolute or snapshots is not None)
    arena[config.STATES] = system.states
    arena[config.INPUTS] = system.inputs
    arena[config.OUTPUTS] = system.outputs
    arena[config.TRACKING] = int(fixed.tracking)
    arena[config.CUBOID] = int(fixed.estimator == "cuboid")

    starts = np.cumsum([0, *(scenario.quantizer.bits or ())])
    sensors = np.zeros((system.outputs, rows.SENSOR_WORDS), dtype=int)
    sensors[:, rows.FIELD_START] = starts[:-1]
    sensors[:, rows.FIELD_BITS] = fixed.bits
    sensors[:, rows.BIN_SHIFT] = np.log2(fixed.filter.widths).astype(int)
    arena[config.SENSORS_AT] = arena.table(sensors.ravel())
    if snapshots:
        arena[config.RELOCK] = snapshots.relock_bits
        arena[config.RELOCK_START] = int(starts[-1])
        arena[config.SNAPSHOT_STEPS] = snapshots.snapshot_steps
    if isinstance(fixed, AbsolutePoint):
        add_spacings(arena, fixed)
    add_encoder(arena, code, as_copies=absolute and is_copies(code))
    return arena


def _add_filter(arena: ArenaBuilder, fixed: FixedPoint, code: Code) -> None:
    model = fixed.model
    arena[config.DYNAMICS_AT] = arena.table(fixed.dynamics.words)
    arena.buffer(config.CHECKPOINT_AT, model.states + max(model.outputs, len(model.K)))
    arena.buffer(config.SCRATCH_AT, model.states)
    arena.buffer(config.EXPECTED_AT, model.outputs)
    if fixed.estimator == "cuboid":
        arena[config.SPREAD_AT] = arena.table(fixed.updates[0].words)
        arena[config.GROWTH_AT] = arena.table(fixed.growth)
        arena[config.FIRST_RADIUS_AT] = arena.table(model.x0)
        arena[config.SENSOR_NOISE] = int(model.v[0])
        arena.buffer(config.RADIUS_AT, model.states)
        return

    arena[config.OUTPUT_MAP_AT] = arena.table(fixed.output_map.words)
    if isinstance(fixed, AbsolutePoint):
        add_gap_filter(arena, fixed, code)
        return
    reaches = fixed.acquisition.reaches if fixed.acquisition else fixed.filter.reach[None]
    gains = [arena.table(update.words) for update in fixed.updates]
    # The innovation is measured to the middle of the sample's bin.
    innovations = np.minimum(np.ceil(reaches + fixed.filter.widths / 2) + 1, _ANY_INNOVATION)
    if fixed.acquisition:
        innovations[: fixed.acquisition.snapshot_steps] = _ANY_INNOVATION
    widths = np.tile(fixed.filter.widths, (len(gains), fixed.tracking))
    schedule = np.column_stack([gains, innovations, widths])
    arena[config.STAGE_WORDS] = schedule.shape[1]
    arena[config.SCHEDULE_AT] = arena.table(schedule.ravel())
    arena[config.STEADY_STAGE] = arena[config.SCHEDULE_AT] + schedule[:-1].size
