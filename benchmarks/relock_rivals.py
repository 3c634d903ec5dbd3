"""Two ways to regain the lock, side by side: `python -m benchmarks.relock_rivals`.

Spread digits are the firmware's. The rival widens the lattice until it covers the sample, and then
narrows it again. The observer cannot know when that is needed, so it does so on a timetable.

The rival is a floating-point model of the same fixed-gain filter. Its link loses nothing and tells
the controller each width for free, while the digits pay for their bits on the scenario's link. Its
timetable is set to notice a fault as soon as the digits do.
"""

import numpy as np

from treeloop import Scenario, load_scenario
from treeloop._arena import Tables, build_tables
from treeloop._arrays import Floats
from treeloop._design import complete
from treeloop._sim.loop import Simulation

STEPS = 400_000
TRIALS = 200
KICKS = 200
WARM_UP = 400
# In periods of the lattice: about where an outage leaves the plant.
FAR = 30


def firmware_cost(tables: Tables) -> float:
    simulation = Simulation(tables, seed=0)
    for _ in simulation.run(STEPS):
        pass
    return float(simulation.summary()["lqr_cost"])


def one_period(tables: Tables) -> Floats:
    """A state that moves every output by one period of its lattice."""
    periods = tables.fixed.filter.widths * 2.0**tables.fixed.bits * tables.output_units
    return np.asarray(np.linalg.pinv(tables.scenario.system.C) @ periods)


def steps_to_notice(tables: Tables) -> float:
    """The mean wait after a kick of one lattice period, which the indices cannot show."""
    waits = []
    for seed in range(KICKS):
        simulation = Simulation(tables, seed)
        for _ in simulation.run(WARM_UP + seed % 31):
            pass
        simulation.kick(one_period(tables))
        (chunk,) = simulation.run(2 * (tables.wrong_lock_steps or 0))
        waits.append(int(np.argmin(chunk.locked)) + 1)
    return float(np.mean(waits))


def widening(
    scenario: Scenario, period: int | None, hold: int, start: Floats, steps: int
) -> tuple[float, float]:
    """The model's cost from a known start, and the share of trials that unwrap a sample wrongly.

    The lattice widens every `period` steps, for `hold` steps. A wrong bin is counted and put right.
    """
    system, random = scenario.system, np.random.default_rng(0)
    A, B, C = system.A, system.B, system.C
    step, bins = np.array(scenario.quantizer.step), 2.0 ** np.array(scenario.quantizer.bits)
    gain = np.array(scenario.estimator.gain)
    x = estimate = np.tile(start, (TRIALS, 1))
    levels, costs, wrapped = np.zeros((TRIALS, system.outputs)), [], np.zeros(TRIALS, dtype=bool)
    for t in range(steps):
        u = -estimate @ system.K.T
        costs.append(np.mean(np.sum(x @ system.Q * x, axis=1) + np.sum(u @ system.R * u, axis=1)))
        y = x @ C.T + system.measurement.from_uniform(random.random(levels.shape))
        is_wide = period is not None and t % period < hold
        if is_wide:
            levels = np.ceil(np.log2(np.maximum(2 * np.abs(y) / (bins * step), 1)))
        else:
            levels = np.maximum(levels - 1, 0)
        widths = step * 2**levels
        innovation = (np.floor(y / widths) + 0.5) * widths - estimate @ C.T
        if not is_wide:
            wrapped |= (np.abs(innovation) > bins * widths / 2).any(axis=1)
        estimate = (estimate + innovation @ gain.T) @ A.T + u @ B.T
        x = x @ A.T + u @ B.T + system.process.from_uniform(random.random(x.shape))
    return float(np.mean(costs)), float(wrapped.mean())


def main() -> None:
    print("                        cost when quiet   widening, far from rest")
    print("plant      steps to notice  digits  widening        cost  wrong bins")
    for name in ("pendulum", "faults", "reactor", "cartstick"):
        quiet = {"event": None, "plant.initial_bound": 0}
        designed = complete(load_scenario(name).replace({**quiet, "code.relock": True}))
        digits = build_tables(designed)
        assert digits.snapshots
        bare = {"code.relock": False, "code.generator": None}
        bare_k = digits.code.k - digits.snapshots.relock_bits
        plain = build_tables(complete(designed.replace({**bare, "code.k": bare_k})))
        wait, hold = steps_to_notice(digits), digits.snapshots.snapshot_steps
        # A fault waits half a period on average, and shows in the first wide sample.
        periods = max(round(2 * wait) - 1, hold + 1), None
        far = FAR * one_period(digits)
        (at_rest, _), (usual, _) = (widening(designed, p, hold, 0 * far, 2000) for p in periods)
        (returning, wrong), (direct, _) = (widening(designed, p, hold, far, 400) for p in periods)
        print(
            f"{name:10} {wait:15.1f} {firmware_cost(digits) / firmware_cost(plain) - 1:+7.1%} "
            f"{at_rest / usual - 1:+9.1%} {returning / direct - 1:+11.1%} {wrong:11.0%}"
        )


if __name__ == "__main__":
    main()
