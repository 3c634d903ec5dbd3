"""How far the inputs and the set-points may go, in counts from the trim."""

from typing import NamedTuple

import numpy as np

from treeloop._arena.fixed_point import FixedPoint
from treeloop._arrays import Floats
from treeloop._scenario import Scenario
from treeloop_fw.control.fixed import LARGEST

# What set-points may take of the samples' range and the numbers'. The way there needs the rest.
_SHARE_OF_SAMPLES, _SHARE_OF_NUMBERS = 0.9, 1 / 8


class Limits(NamedTuple):
    highest: list[int]
    lowest: list[int]
    safe: list[int]
    setpoints: list[int]


def limits_of(scenario: Scenario, fixed: FixedPoint, sample_ranges: Floats) -> Limits:
    system, model = scenario.system, fixed.model
    trim, law = system.trim, system.law

    def counts(values: Floats) -> list[int]:
        return [int(count) for count in np.clip(np.trunc(values), -LARGEST, LARGEST)]

    inputs = trim.highest_input, trim.lowest_input, trim.safe_input
    highest, lowest, safe = (counts(each / model.input_units) for each in inputs)

    x = law.state_targets * model.output_units[law.tracked]
    y = system.C @ x / model.output_units[:, None]
    u = law.N * model.output_units[law.tracked] / model.input_units[:, None]
    numbers = np.vstack([np.linalg.solve(model.basis[: len(x), : len(x)], x), y, u])
    use = np.abs(numbers).max(axis=0) / (_SHARE_OF_NUMBERS * LARGEST)
    use = np.maximum(use, np.abs(y.T / sample_ranges).max(axis=1) / _SHARE_OF_SAMPLES)
    return Limits(highest, lowest, safe, counts(1 / use))
