"""The cost that no code avoids: any packet that arrives brings all samples so far, exactly."""

import numpy as np

from treeloop._arrays import Bits, Floats, Ints, Mask
from treeloop._studies.compare.direct import Contest, Stretches, cost_ratio
from treeloop._studies.compare.packings import NEVER


def floor_cost(contest: Contest) -> float:
    """Over the ideal link's, on the contest's noise and losses."""
    with np.errstate(all="ignore"):
        runs = [(*_run(contest, some), some.ideal_costs) for some in contest.stretches()]
    costs, whole, ideal_costs = (np.concatenate(part) for part in zip(*runs, strict=True))
    return cost_ratio(costs, ideal_costs, whole)


def _run(contest: Contest, stretches: Stretches) -> tuple[Floats, Mask]:
    """Each stretch's cost, and whether it stayed within the plant's limits."""
    plant, system = contest.plant, contest.plant.system
    news = _age_of_news(stretches.lateness.min(axis=1)).reshape(-1, contest.length).T
    x, prediction = np.split(stretches.starts, 2)
    # By every sample but the newest few, whether or not it has arrived.
    informed, every = np.tile(prediction, (plant.most_late + 1, 1, 1)), np.arange(x.shape[1])
    cost, whole = np.zeros(x.shape[1]), np.ones(x.shape[1], dtype=bool)
    for step, (w, v) in enumerate(zip(stretches.process, stretches.measurement, strict=True)):
        newest = informed[0] + plant.ideal_gain @ (system.C @ (x - informed[0]) + v)
        informed = np.concatenate([newest[None], informed[:-1]])
        estimate = np.where(news[step] >= 0, informed[news[step], :, every].T, prediction)
        u = plant.input(prediction, estimate)
        cost += plant.cost(x, u) * (step >= plant.settling_steps)
        x, prediction, informed = (
            system.A @ each + system.B @ u for each in (x, estimate, informed)
        )
        x += w
        whole &= plant.share_of_limits(x) <= 1
    return cost, whole


def _age_of_news(lateness: Bits) -> Ints:
    """For each step, the age of the newest step that it brings word of; -1 if it brings no news."""
    steps = np.arange(len(lateness))
    sent = np.flatnonzero((lateness != NEVER) & (steps + lateness < len(steps)))
    newest = np.full(len(steps), -1)
    np.maximum.at(newest, sent + lateness[sent], sent)
    newest = np.maximum.accumulate(newest)
    return np.where(np.diff(newest, prepend=-1) > 0, steps - newest, -1)
