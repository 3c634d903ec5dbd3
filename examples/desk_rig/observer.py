"""The sensing board of a rig on your desk. It also plays the cart, and a radio that fades.

treeloop flash designed.toml --role observer --port PORT --app observer.py

A real observer reads its sensors in `sense`, and uses no floats there.
"""

import random
from math import cos, sin

from treeloop_fw.arena import load
from treeloop_fw.links import UdpLink
from treeloop_fw.scale import sensor_scale
from treeloop_fw.standalone import ObserverLoop

RADIO, MOTOR_WIRE = 42100, 42101  # UDP ports
DT, SUBSTEPS, FALLEN = 0.02, 10, 0.5


class FadingRadio(UdpLink):
    """Loses a fifth of the packets, in bursts of three."""

    is_faded = False

    def send(self, packet):
        self.is_faded = random.random() < (2 / 3 if self.is_faded else 1 / 12)
        if not self.is_faded:
            super().send(packet)


class Cart:
    """A hand holds the pendulum upright until the motor starts, and again after a fall."""

    def __init__(self):
        self.motor = UdpLink("127.0.0.1", MOTOR_WIRE, listen=True)
        self.pick_up()

    def pick_up(self):
        self.position = self.speed = self.spin = self.force = 0.0
        self.angle = 0.01
        self.is_held = True

    def advance(self):
        if not self.is_held:
            for _ in range(SUBSTEPS):
                self.move(DT / SUBSTEPS)
            self.speed += random.uniform(-0.004, 0.004)
            self.spin += random.uniform(-0.004, 0.004)
        if abs(self.angle) > FALLEN:
            self.pick_up()
        while count := self.motor.receive():
            self.force = int(self.motor.buffer[:count].decode().split()[-1]) / 1000
            self.is_held = self.is_held and not self.force

    def move(self, seconds):
        # A cart of 0.5 kg, and a rod of 0.2 kg whose centre is 0.3 m up.
        push = self.force - 0.1 * self.speed - 0.06 * self.spin**2 * sin(self.angle)
        torque, coupling = 0.588 * sin(self.angle), 0.06 * cos(self.angle)
        determinant = 0.7 * 0.024 - coupling**2
        self.speed += seconds * (0.024 * push + coupling * torque) / determinant
        self.spin += seconds * (coupling * push + 0.7 * torque) / determinant
        self.position += seconds * self.speed
        self.angle += seconds * self.spin


tables, cart = load("treeloop_fw/observer.bin"), Cart()
# Each sensor counts thousandths of a metre or of a radian.
position_sample = sensor_scale(tables, 0, per_count=0.001)
angle_sample = sensor_scale(tables, 1, per_count=0.001)


def sense(samples):
    cart.advance()
    samples[0] = position_sample(round(1000 * cart.position))
    samples[1] = angle_sample(round(1000 * cart.angle))


ObserverLoop(tables, FadingRadio("127.0.0.1", RADIO), sense).run()
