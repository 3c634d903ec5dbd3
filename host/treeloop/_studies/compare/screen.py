"""A quick guess at the cost and lifetime of thousands of tunings, to find the few worth running.

It takes all noise as normal, and an outage of one output as an outage of all.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from treeloop._arrays import Floats
from treeloop._channel import Link
from treeloop._studies.compare.loops import Tuning
from treeloop._studies.compare.packings import Packing, deliveries
from treeloop._studies.compare.plant import Plant

# Steps run from 1/64 to 64 times the innovation on a perfect link, four to a doubling.
COARSENESS = 2.0 ** (np.arange(-24, 25) / 4)
LONGEST_OUTAGE = 96
RECOVERABLE_CLIPPING = 1.5  # how far past its range an absolute sample is guessed to do no harm


@dataclass(frozen=True, eq=False)
class Family:
    """Settings that differ only in one factor on all their steps: an entry of `COARSENESS`."""

    packing: Packing
    modulo: bool
    steps: Floats  # [output, coarseness]
    cost: Floats  # over the ideal link's
    lifetime: Floats

    def tuning(self, coarseness: int) -> Tuning:
        return Tuning(self.packing, self.modulo, tuple(self.steps[:, coarseness].tolist()))


@dataclass(frozen=True)
class _Outages:
    """Moments after each length of outage, for each coarseness."""

    steps: Floats  # [output, coarseness]
    cost: Floats  # [outage, coarseness]
    innovation: Floats  # [output, outage, coarseness], a deviation
    sample: Floats  # the same for the sample itself, at the peak of the recovery


@lru_cache(maxsize=256)
def _outages(plant: Plant, lean: tuple[float, ...]) -> _Outages:
    """`lean` is the log2 of a factor on each output's step."""
    system = plant.system
    steps = (plant.innovation * np.exp2(lean))[:, None] * COARSENESS
    errors = [plant.settled(steps)]
    for _ in range(LONGEST_OUTAGE + 1):
        # Scaled down, a covariance that no range could hold still fits a float.
        grown = plant.predict(errors[-1])
        errors.append(grown / np.maximum(1, np.abs(grown).max(axis=(0, 1)) / 1e150))
    predicted = np.concatenate(errors[1:], axis=2)
    acted_on = predicted if plant.delay else np.concatenate(errors[:-1], axis=2)
    shape = (system.outputs, LONGEST_OUTAGE + 1, len(COARSENESS))

    # An error, once seen, passes through the closed loop and may overshoot.
    rows, peak = system.C, np.zeros(shape)
    unseen = plant.acted_on(predicted).reshape(system.states**2, -1)
    for _ in range(min(plant.settling_steps, 60)):
        squares = (rows[:, :, None] * rows[:, None]).reshape(system.outputs, -1)
        rows, peak = rows @ plant.closed, np.maximum(peak, (squares @ unseen).reshape(shape))
    usual = plant.closed_loop_variance(system.C, plant.acted_on(errors[0]))
    usual += system.measurement.variance[:, None]
    ideal = plant.mean_square(system.Q, system.R, plant.acted_on(plant.ideal))
    return _Outages(
        steps=steps,
        cost=plant.mean_square(system.Q, system.R, acted_on).reshape(shape[1:]) / ideal,
        innovation=np.sqrt(np.abs(plant.output_variance(predicted).reshape(shape)) + 1e-300),
        sample=np.sqrt(np.abs(usual[:, None] + peak - peak[:, :1]) + 1e-300),
    )


def families(plant: Plant, link: Link, packing: Packing) -> list[Family]:
    """Absolute and modulo samples, with steps from equally fine to equally far from overload."""
    at_least = deliveries(packing, link).outages(LONGEST_OUTAGE + 2)
    ages = -np.diff(at_least)
    ending = np.maximum(-np.diff(ages), 0)  # outages of exactly each length, per step
    bits, even = np.array(packing.bits), _outages(plant, (0.0,) * len(packing.bits))
    found = []
    for modulo in (False, True):
        need = (even.innovation if modulo else even.sample)[:, 4, len(COARSENESS) // 2]
        short = np.log2(need / plant.innovation) - bits
        for lean in sorted({tuple(np.round(f * (short - short.mean())) / 2) for f in (0, 1, 2)}):
            moments = _outages(plant, lean)
            edge = (moments.steps * (2.0 ** bits[:, None] - 1) / 2)[:, None]
            if modulo:
                gaps = np.maximum(np.arange(LONGEST_OUTAGE + 1) - packing.depth + 1, 0)
                margin = edge / moments.innovation[:, gaps]
            else:
                margin = RECOVERABLE_CLIPPING * edge / moments.sample
            overload = special.erfc(margin / np.sqrt(2))
            rate = np.einsum("ol,olc->c", ending, overload) + ages[:, -1] @ overload[:, -1]
            survived = ages[:, :-1, None] * (1 - overload).clip(0) ** 4
            survived = survived.sum(axis=0) + 1e-300 * (np.arange(LONGEST_OUTAGE + 1) == 0)[:, None]
            cost = (survived * moments.cost).sum(axis=0) / survived.sum(axis=0)
            rate += at_least[:, -1] @ overload[:, -1]
            found.append(Family(packing, modulo, moments.steps, cost, 1 / rate.clip(1e-300, 1)))
    return found
