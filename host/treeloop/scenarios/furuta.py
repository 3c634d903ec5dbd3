"""The rotary pendulum of furuta.toml, from its mechanics. Each rig is a function f(t, x, u)."""

from collections.abc import Callable, Sequence
from math import cos, sin, tanh

GRAVITY = 9.81
RESISTANCE, MOTOR_CONSTANT = 8.4, 0.042
ARM, ARM_INERTIA, ARM_DAMPING = 0.085, 5.7e-5, 1.5e-3
ROD_MASS, ROD_DAMPING = 0.024, 5e-4
CREEP = 0.01  # rad/s; dry friction builds up over this rate, which keeps the motion smooth

Rig = Callable[[float, Sequence[float], Sequence[float]], list[float]]


def rig(strength: float = 1, load: float = 0, friction: float = 0, length: float = 0.129) -> Rig:
    """`load` and `friction` are in volts at the motor."""
    rod, swing = ROD_MASS * length**2 / 3, ROD_MASS * ARM * length / 2

    def motion(t: float, x: Sequence[float], u: Sequence[float]) -> list[float]:
        _, angle, arm_rate, rate = x
        s, c = sin(angle), cos(angle)
        volts = strength * u[0] + load - friction * tanh(arm_rate / CREEP)
        torque = MOTOR_CONSTANT * (volts - MOTOR_CONSTANT * arm_rate) / RESISTANCE
        on_arm = torque - (ARM_DAMPING + 2 * rod * s * c * rate) * arm_rate - swing * s * rate**2
        on_rod = (ROD_MASS * GRAVITY * length / 2 + rod * c * arm_rate**2) * s - ROD_DAMPING * rate
        around, coupling = ARM_INERTIA + ROD_MASS * ARM**2 + rod * s**2, swing * c
        determinant = around * rod - coupling**2
        return [
            arm_rate,
            rate,
            (rod * on_arm + coupling * on_rod) / determinant,
            (around * on_rod + coupling * on_arm) / determinant,
        ]

    return motion


ideal = rig()
loaded = rig(strength=0.9, load=0.3)
worn = rig(strength=0.9, load=0.3, friction=0.2)
