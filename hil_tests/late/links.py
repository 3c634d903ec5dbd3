"""Late links, and the rotary pendulum that they are tried on."""

import functools

import numpy as np

from benchmarks.pico.cart import Cart
from hil_tests.loops import ABSOLUTE_LOOPS, bare, case
from treeloop._design import complete
from treeloop._kinds import build_tables
from treeloop.scenarios.furuta import ideal

# The cost of a float, time-varying Kalman filter that files each sample at its own step, over
# 300,000 steps with no limit on the input.
FLOAT_FILTER = {"late": 0.0569, "jitter": 0.0631, "long_tail": 0.0653}

# One for each way to decode, and for each quantiser.
LOOPS = {
    **{kind: ABSOLUTE_LOOPS[kind] for kind in ("uncoded", "history", "block", "tree", "integral")},
    "lattice": lambda: bare("pendulum").replace({"quantizer.kind": "lattice"}),
    "relock": lambda: bare("roomy", relock=True).replace({"quantizer.kind": "lattice"}),
    "tracking": lambda: bare("pendulum").replace({"quantizer.kind": "tracking"}),
    "mixed": ABSOLUTE_LOOPS["mixed"],
    "local, coded": lambda: ABSOLUTE_LOOPS["tree"]().replace({"plant.local_outputs": [2]}),
}


@functools.cache
def tables_on(link, *changes):
    return build_tables(complete(case(link).replace(dict(changes))))


def disordered(scenario, folder, seed, least=0, most=4):
    """The scenario on a recorded link whose packets overtake each other."""
    rng, dt = np.random.default_rng(seed), scenario.plant.dt or 0.01
    latencies = 1e3 * dt * (scenario.controller.delay + rng.uniform(least - 1, most, 4000)).clip(0)
    rows = [f"{seq},{ms:.4f}" for seq, ms in enumerate(latencies) if rng.random() > 0.05]
    (path := folder / f"link{seed}.csv").write_text("\n".join(["seq,latency_ms", *rows]))
    channel = {"kind": "trace", "file": str(path), "packet_bits": scenario.channel.packet_bits}
    latency = {"column": "latency_ms", "unit": "ms"}
    return scenario.replace({"plant.dt": dt, "channel": channel | {"latency": latency}})


def arrivals(scenario, rng):
    """Each packet's latency in microseconds, or None if it is lost, without treeloop's channel."""
    channel, stated, ahead = scenario.channel, scenario.channel.latency, 0.0
    recovery, is_lost = 1 / channel.mean_burst, False
    onset = recovery * channel.erasure / (1 - channel.erasure)
    while True:
        is_lost = rng.random() < (1 - recovery if is_lost else onset)
        if isinstance(stated, float):
            own = stated
        elif stated.tail:
            own = stated.low + rng.exponential(stated.tail)
        else:
            own = rng.uniform(stated.low, stated.high)
        ahead = max(own, ahead - scenario.plant.dt + 1e-6)
        yield None if is_lost else 1e6 * ahead


class Furuta(Cart):
    """From its mechanics, in continuous time, with all the noise that the scenario allows."""

    ANGLE = 1

    def __init__(self, scenario, pins, rng):
        super().__init__(scenario, pins, rng)
        self.x, self.costs, self.kicks = np.zeros(4), [], []

    def advance(self, time):
        if time > self.time:
            h, x, u = (time - self.time) / 1e6, self.x, [self.force]
            slopes = [np.array(ideal(0, x, u))]
            for share in (0.5, 0.5, 1):
                slopes.append(np.array(ideal(0, x + share * h * slopes[-1], u)))
            self.x, self.time = x + h / 6 * np.dot([1, 2, 2, 1], slopes), time

    def readings(self, noise):
        return super().readings(1)

    def disturb(self):
        self.kicks.append(self.system.process.bound * self.rng.uniform(-1, 1, 4))
        self.x = self.x + self.kicks[-1]
        self.costs.append(self.x**2 @ [5, 1, 1, 1] + self.force**2)

    @property
    def cost(self):
        return np.mean(self.costs[200:])
