"""The parts of an arena that both kinds of sample have."""

import numpy as np

from treeloop._arena.builder import ArenaBuilder
from treeloop._arena.coding import NO_BUDGET, add_elimination, add_history
from treeloop._arena.fixed_point import FixedPoint
from treeloop._arena.limits import Limits
from treeloop._arena.work import Prices
from treeloop._channel.latency import Latency
from treeloop._scenario import Scenario
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config, rows
from treeloop_fw.radio.streams import MOST_STEPS_LATE

_POLICIES = {
    "zero": config.OUTPUT_SAFE,
    "hold": config.OUTPUT_HELD,
    "estimate": config.OUTPUT_ESTIMATED,
}


def add_decoder(arena: ArenaBuilder, scenario: Scenario, prices: Prices, replay: int = 0) -> None:
    """`replay` is how many steps the filter may have to go back."""
    code, system = prices.code, scenario.system
    history = code.window + 3 + replay
    if late := arena[config.MOST_LATE]:
        history = max(history, late + MOST_STEPS_LATE + 1)  # for the flight recorder
    if arena[config.REJOINS] and (budget := scenario.controller.budget):
        history += code.window + prices.steps_to_join(budget)
    if not arena[config.COPY_COUNT]:
        add_elimination(arena, code)
    add_history(arena, code, history, system.inputs, system.outputs)


def add_latency(arena: ArenaBuilder, latency: Latency) -> None:
    arena[config.LEAST_LATE], arena[config.MOST_LATE] = latency.least, latency.most
    if latency.low is not None:
        arena[config.HAS_LATENCY], arena[config.LATE_ROOM] = 1, round(256 * latency.slack)


def add_model(arena: ArenaBuilder, fixed: FixedPoint) -> None:
    model = fixed.model
    arena[config.DYNAMICS_AT] = arena.table(fixed.dynamics.words)
    arena.buffer(config.CHECKPOINT_AT, model.states + max(model.outputs, len(model.K)))
    arena.buffer(config.SCRATCH_AT, model.states)
    arena.buffer(config.EXPECTED_AT, model.outputs)
    if fixed.estimator != "cuboid":
        arena[config.OUTPUT_MAP_AT] = arena.table(fixed.output_map.words)


def add_control(
    arena: ArenaBuilder, scenario: Scenario, fixed: FixedPoint, limits: Limits, prices: Prices
) -> None:
    arena[config.STATES] = fixed.model.states  # with those of the integral action
    notes = arena[config.NOTES_FIELD] = fixed.model.states + scenario.system.inputs
    for vector in (config.FORECAST_AT, config.ESTIMATE_AT, config.PREVIEW_AT):
        arena.buffer(vector, notes)
    arena[config.FEEDBACK_AT] = arena.table(fixed.feedback.words)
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


def new_arena(scenario: Scenario, fixed: FixedPoint, first_table: int) -> ArenaBuilder:
    arena, system, model = ArenaBuilder(first_table), scenario.system, fixed.model
    units = np.clip(np.concatenate([model.output_units, model.input_units]), 1e-37, 1e38)
    reals = np.column_stack([units, np.concatenate([system.trim.y, system.trim.u])]).ravel()
    arena[config.UNITS_AT] = arena.table(reals.astype("<f4").view("<u2"))
    arena[config.PERIOD_US] = min(round((system.dt or 0) * 1e6), LARGEST)
    arena[config.PACKET_BITS] = min(scenario.channel.packet_bits, scenario.code.n)
    arena[config.LEAN] = int(scenario.channel.is_lean)
    arena[config.KEYED] = int(scenario.channel.keyed)
    arena[config.BAUD] = scenario.channel.baud or 0
    arena[config.STATES] = system.states
    arena[config.INPUTS] = system.inputs
    arena[config.OUTPUTS] = system.outputs

    starts = np.cumsum([0, *(scenario.quantizer.bits or ())])
    sensors = np.zeros((system.outputs, rows.SENSOR_WORDS), dtype=int)
    sensors[:, rows.FIELD_START] = starts[:-1]
    sensors[:, rows.FIELD_BITS] = fixed.bits
    sensors[:, rows.BIN_SHIFT] = np.log2(fixed.filter.widths).astype(int)
    arena[config.SENSORS_AT] = arena.table(sensors.ravel())
    return arena
