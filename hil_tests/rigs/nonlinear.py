"""Two rigs from their mechanics, which share nothing with the scenarios' matrices."""

from dataclasses import dataclass

import numpy as np

GRAVITY = 9.81


@dataclass(frozen=True)
class Furuta:
    """Quanser's QUBE-Servo 2: arm angle, pendulum angle from upright, their rates; volts."""

    length: float = 0.129
    slides = 2  # the state that friction opposes

    def __call__(self, x, volts):
        _, angle, arm_rate, rate = x
        mass, arm, half = 0.024, 0.085, self.length / 2
        rod = mass * self.length**2 / 3
        sin, cos = np.sin(angle), np.cos(angle)
        torque = 0.042 * (volts - 0.042 * arm_rate) / 8.4 - 1.5e-3 * arm_rate
        swing = mass * arm * half
        on_arm = torque - 2 * rod * sin * cos * arm_rate * rate - swing * sin * rate**2
        on_rod = mass * GRAVITY * half * sin + rod * sin * cos * arm_rate**2 - 5e-4 * rate
        around = 5.7e-5 + mass * arm**2 + rod * sin**2
        return np.array([arm_rate, rate, *solve(around, -swing * cos, rod, on_arm, on_rod)])


@dataclass(frozen=True)
class Cart:
    """The Michigan tutorials' cart: position, speed, angle from upright, its rate; newtons."""

    slides = 1

    def __call__(self, x, force):
        _, speed, angle, rate = x
        swing, rod = 0.2 * 0.3, 0.006 + 0.2 * 0.3**2
        on_cart = force - 0.1 * speed - swing * np.sin(angle) * rate**2
        on_rod = swing * 9.8 * np.sin(angle)
        push, turn = solve(0.7, -swing * np.cos(angle), rod, on_cart, on_rod)
        return np.array([speed, push, rate, turn])


def solve(first, coupling, second, one, other):
    """The accelerations under a symmetric 2 x 2 matrix of inertia."""
    determinant = first * second - coupling**2
    return (second * one - coupling * other) / determinant, (
        first * other - coupling * one
    ) / determinant


@dataclass(frozen=True)
class Flaws:
    """Friction, dead zone and load are in the input's units. The load comes at 2 s."""

    load: float = 0.0
    friction: float = 0.0
    dead_zone: float = 0.0
    strength: float = 1.0
    is_late: bool = False  # by half a step
    start_angle: float | None = None


def runs_held(rig, flaws, system, controllers, seconds=8.0):
    """Run a rig for each `step(y) -> u`, side by side. Returns how many never tilt past 45°."""
    random, count = np.random.default_rng(0), len(controllers)
    angle = int(system.C[1].argmax())
    x = system.initial_bound[:, None] * random.uniform(-1, 1, (4, count))
    if flaws.start_angle is not None:
        x[:] = 0
        x[angle] = np.radians(flaws.start_angle)
    # Encoders have 2048 counts a turn, and the cart's pulley is 4 cm across.
    count_of = 2 * np.pi / 2048 * np.array([[0.02 if isinstance(rig, Cart) else 1], [1]])
    u, held, h = np.zeros(count), np.ones(count, dtype=bool), system.dt / 2
    for step in range(round(seconds / system.dt)):
        y = np.rint(system.C @ x / count_of) * count_of
        last, u = u, np.array([act(each)[0] for act, each in zip(controllers, y.T, strict=True)])
        for asked in (last if flaws.is_late else u, u):
            given = flaws.strength * (asked - asked.clip(-flaws.dead_zone, flaws.dead_zone))
            given += flaws.load * (step * system.dt >= 2) - flaws.friction * np.sign(x[rig.slides])
            x = x + h * rig(x + h / 2 * rig(x, given), given)
        x += system.process.bound[:, None] / 2 * random.uniform(-1, 1, x.shape)
        held &= np.abs(x[angle]) < np.pi / 4
        x *= held
    return int(held.sum())
