"""Balances Gymnasium's MuJoCo InvertedPendulum while 30 % of the packets are lost.

pip install '.[mujoco]'
python examples/mujoco_pendulum.py
"""

import gymnasium
import numpy as np

import treeloop

EPISODES = 10
NUDGE = 1e-6


def linearised(env):
    """A and B of one step, by central differences of the simulator itself."""
    simulator = env.unwrapped

    def moved(point):
        simulator.set_state(point[:2], point[2:4])
        return simulator.step(point[4:])[0]

    env.reset(seed=0)
    slopes = [(moved(nudge) - moved(-nudge)) / (2 * NUDGE) for nudge in NUDGE * np.eye(5)]
    return np.hsplit(np.transpose(slopes), [4])


def designed_for(env):
    """The state is the cart's position, the angle and their rates. Only the first two are sent."""
    scenario = treeloop.Scenario.from_arrays(
        *linearised(env),
        np.eye(2, 4),
        dt=env.unwrapped.dt,
        input_noise={"kind": "normal", "sigma": 0.01},
        measurement_noise={"kind": "normal", "sigma": 1e-4},
        initial_bound=0.01,
        controller={"Q": [1, 10, 0.1, 0.1], "R": 1, "limit": float(env.action_space.high[0])},
        code={"n": 96},
        channel={"erasure": 0.3, "packet_bits": 24},
    )
    return treeloop.design(scenario)


def episode(env, scenario, seed):
    """Return the steps for which the pendulum stood, of at most 1,000."""
    observation, _ = env.reset(seed=seed)
    steps = 0
    with treeloop.connect(scenario, seed=seed) as loop:
        while True:
            observation, _, fallen, over, _ = env.step(loop.step(observation[:2]).u)
            steps += not fallen
            if fallen or over:
                return steps


if __name__ == "__main__":
    with gymnasium.make("InvertedPendulum-v5") as env:
        scenario = designed_for(env)
        for seed in range(EPISODES):
            print(f"episode {seed + 1}: stood for {episode(env, scenario, seed)} steps")
