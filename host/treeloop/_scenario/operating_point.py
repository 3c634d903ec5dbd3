"""Where the plant is held, where it starts, and what its actuators can give."""

from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Floats
from treeloop._scenario.plant_schema import ControllerTable, InputRange, PlantTable
from treeloop._scenario.shapes import frozen, one_each, spread
from treeloop._scenario.values import LARGEST, Problem


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """`x`, `u` and `y` are the trim. The rest are counted from it, as all is inside the loop."""

    x: Floats
    u: Floats
    y: Floats
    start: Floats
    lowest_input: Floats
    highest_input: Floats
    safe_input: Floats

    @property
    def is_zero(self) -> bool:
        return not (self.x.any() or self.u.any() or self.y.any())


def operating_point(
    plant: PlantTable, controller: ControllerTable, C: Floats, inputs: int
) -> OperatingPoint:
    outputs, states = C.shape
    x = one_each("plant.trim_state", plant.trim_state or [0] * states, states, "state")
    u = spread("plant.trim_input", plant.trim_input or [0], inputs, "input")
    y = one_each("plant.trim_output", plant.trim_output or list(C @ x), outputs, "output")
    start = one_each("plant.initial_state", plant.initial_state or list(x), states, "state")

    limit = controller.limit or InputRange()
    if isinstance(limit, InputRange):
        low = spread("controller.limit.low", limit.low or [-LARGEST], inputs, "input")
        high = spread("controller.limit.high", limit.high or [LARGEST], inputs, "input")
    else:
        high = spread("controller.limit", limit, inputs, "input")
        low = -high
    for index in np.flatnonzero((u <= low) | (u >= high)):
        raise Problem(
            "controller.limit",
            f"leaves u{index + 1} no room on one side of its trim, {u[index]:g}. Widen it, or set "
            "plant.trim_input to the input that holds the plant.",
        )
    safe = spread(
        "controller.safe", controller.safe or list(np.clip(0, low, high)), inputs, "input"
    )
    if ((safe < low) | (safe > high)).any():
        raise Problem("controller.safe", "lies outside controller.limit. Correct one of them.")
    return OperatingPoint(x, u, y, *map(frozen, (start - x, low - u, high - u, safe - u)))
