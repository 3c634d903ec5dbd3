"""The cost that no code avoids: any packet that arrives brings all samples so far, exactly."""

import numpy as np

from treeloop._arrays import Floats, Mask
from treeloop._studies.compare.direct import Contest, Stretches, cost_ratio


def floor_cost(contest: Contest) -> float:
    """Over the ideal link's, on the contest's noise and losses."""
    with np.errstate(all="ignore"):
        runs = [(*_run(contest, some), some.ideal_costs) for some in contest.stretches()]
    costs, whole, ideal_costs = (np.concatenate(part) for part in zip(*runs, strict=True))
    return cost_ratio(costs, ideal_costs, whole)


def _run(contest: Contest, stretches: Stretches) -> tuple[Floats, Mask]:
    """Each stretch's cost, and whether it stayed within the plant's limits."""
    plant, system = contest.plant, contest.plant.system
    heard = stretches.received.any(axis=1).reshape(-1, contest.length).T
    x, prediction = np.split(stretches.starts, 2)
    informed = prediction  # by every sample, whether or not it has arrived
    cost, whole = np.zeros(x.shape[1]), np.ones(x.shape[1], dtype=bool)
    for step, (w, v) in enumerate(zip(stretches.process, stretches.measurement, strict=True)):
        informed = informed + plant.ideal_gain @ (system.C @ (x - informed) + v)
        estimate = np.where(heard[step], informed, prediction)
        u = plant.input(prediction, estimate)
        cost += plant.cost(x, u) * (step >= plant.settling_steps)
        x, informed, prediction = system.A @ np.array([x, informed, estimate]) + system.B @ u
        x += w
        whole &= plant.share_of_limits(x) <= 1
    return cost, whole
