"""Writing a plan and a code into the two nodes' arenas."""

import struct

import numpy as np

from treeloop._scenario import Scenario
from treeloop._tables.coding import NO_BUDGET, add_decoder, add_encoder
from treeloop._tables.frames import Frames
from treeloop._tables.image import Image
from treeloop._tables.plan import Plan
from treeloop._tables.work import Prices
from treeloop.codes import Code
from treeloop_fw import layout
from treeloop_fw.beacon import FLAG_ONES
from treeloop_fw.fixed import LARGEST
from treeloop_fw.subset import Words

_POLICIES = {
    "zero": layout.OUTPUT_ZERO,
    "hold": layout.OUTPUT_HELD,
    "estimate": layout.OUTPUT_ESTIMATED,
}
_ANY_INNOVATION = 2 * LARGEST


def observer_arena(
    scenario: Scenario, plan: Plan, code: Code, frames: Frames | None, fingerprint: int
) -> Words:
    image = _common(scenario, plan, frames, fingerprint)
    add_encoder(image, code)
    if plan.tracking:
        _add_filter(image, plan)
    if frames:
        image.buffer(layout.DIGITS_AT, frames.payload(planes=1))
        image.buffer(layout.FRAME_AT, frames.longest_steps * frames.relock_bits)
    return image.memory()


def controller_arena(
    scenario: Scenario,
    plan: Plan,
    code: Code,
    frames: Frames | None,
    fingerprint: int,
    prices: Prices,
) -> Words:
    image, system = _common(scenario, plan, frames, fingerprint), scenario.system
    history = code.window + 3
    if frames:
        # A replay goes back over a snapshot and its frame. Under a budget it falls further behind.
        history += frames.longest_steps + frames.snapshot_steps
        if budget := scenario.controller.budget:
            history += code.window + prices.steps_to_join(budget)
        image[layout.PAYLOAD_BITS] = frames.payload(frames.most_planes)
        image.buffer(layout.FRAME_AT, image[layout.PAYLOAD_BITS] + FLAG_ONES)
    add_decoder(image, code, history, system.inputs, system.outputs if frames else 0)
    _add_filter(image, plan)
    for vector in (layout.FORECAST_AT, layout.ESTIMATE_AT, layout.PREVIEW_AT):
        image.buffer(vector, system.states + system.inputs)

    image[layout.FEEDBACK_AT] = image.table(plan.feedback.words)
    image[layout.INPUT_LIMITS_AT] = image.table(input_limits(scenario, plan))
    image[layout.LOOP_DELAY] = scenario.controller.delay
    image[layout.WHILE_UNLOCKED] = _POLICIES[scenario.controller.unlocked]
    image[layout.SHARED_START] = int(plan.shared_start)
    image[layout.BUDGET] = scenario.controller.budget or NO_BUDGET
    image[layout.PRICE_OF_SHORTCUT] = prices.shortcut
    image[layout.PRICE_OF_OPENING] = prices.opening
    image[layout.PRICE_OF_RELEASE] = prices.release
    image[layout.PRICE_OF_FILTERING] = prices.filtering
    image[layout.PRICE_OF_FORECAST] = prices.forecast
    image[layout.PRICE_OF_READING] = prices.reading
    image[layout.PRICE_OF_FRAME] = prices.frame
    return image.memory()


def input_limits(scenario: Scenario, plan: Plan) -> list[int]:
    limit = scenario.system.input_limit
    counts = np.floor((np.inf if limit is None else limit) / plan.model.input_units)
    return [int(count) for count in np.minimum(counts, LARGEST)]


def _common(scenario: Scenario, plan: Plan, frames: Frames | None, fingerprint: int) -> Image:
    image, system, model = Image(), scenario.system, plan.model
    image[layout.FINGERPRINT] = fingerprint
    units = np.clip(np.concatenate([model.output_units, model.input_units]), 1e-37, 1e38)
    halves = struct.unpack(f"<{2 * len(units)}H", struct.pack(f"<{len(units)}f", *units))
    image[layout.UNITS_AT] = image.table(halves)
    image[layout.PERIOD_US] = min(round((system.dt or 0) * 1e6), LARGEST)
    image[layout.PACKET_BITS] = min(scenario.channel.packet_bits, scenario.code.n)
    image[layout.STATES] = system.states
    image[layout.INPUTS] = system.inputs
    image[layout.OUTPUTS] = system.outputs
    image[layout.TRACKING] = int(plan.tracking)
    image[layout.CUBOID] = int(plan.estimator == "cuboid")

    starts = np.cumsum([0, *(scenario.quantizer.bits or ())])
    sensors = np.zeros((system.outputs, layout.SENSOR_WORDS), dtype=int)
    sensors[:, layout.FIELD_START] = starts[:-1]
    sensors[:, layout.FIELD_BITS] = plan.bits
    sensors[:, layout.BIN_SHIFT] = np.log2(plan.filter.widths).astype(int)
    image[layout.SENSORS_AT] = image.table(sensors.ravel())
    if frames:
        image[layout.RELOCK] = frames.relock_bits
        image[layout.RELOCK_START] = int(starts[-1])
        image[layout.SNAPSHOT_STEPS] = frames.snapshot_steps
    return image


def _add_filter(image: Image, plan: Plan) -> None:
    model = plan.model
    image[layout.DYNAMICS_AT] = image.table(plan.dynamics.words)
    image.buffer(layout.CHECKPOINT_AT, model.states + max(model.outputs, len(model.K)))
    image.buffer(layout.SCRATCH_AT, model.states)
    image.buffer(layout.EXPECTED_AT, model.outputs)
    if plan.estimator == "cuboid":
        image[layout.SPREAD_AT] = image.table(plan.updates[0].words)
        image[layout.GROWTH_AT] = image.table(plan.growth)
        image[layout.FIRST_RADIUS_AT] = image.table(model.x0)
        image[layout.SENSOR_NOISE] = int(model.v[0])
        image.buffer(layout.RADIUS_AT, model.states)
        return

    image[layout.OUTPUT_MAP_AT] = image.table(plan.output_map.words)
    reaches = plan.acquisition.reaches if plan.acquisition else plan.filter.reach[None]
    schedule = np.zeros((len(plan.updates), layout.STAGE_WORDS), dtype=int)
    schedule[:, layout.GAIN] = [image.table(update.words) for update in plan.updates]
    schedule[:, layout.BIN_WIDTH : layout.BIN_WIDTH + model.outputs] = plan.filter.widths
    # The innovation is measured to the middle of the sample's bin.
    innovations = np.minimum(np.ceil(reaches + plan.filter.widths / 2) + 1, _ANY_INNOVATION)
    if plan.acquisition:
        innovations[: plan.acquisition.snapshot_steps] = _ANY_INNOVATION
    schedule[:, layout.REACH : layout.REACH + model.outputs] = innovations
    image[layout.SCHEDULE_AT] = image.table(schedule.ravel())
    image[layout.STEADY_STAGE] = image[layout.SCHEDULE_AT] + schedule[:-1].size
