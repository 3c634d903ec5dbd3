"""A standalone program with its own cart and link, in virtual time. The motor's wire breaks."""

import random
import time

from treeloop_fw.arena import load
from treeloop_fw.scale import actuator_scale, sensor_scale
from treeloop_fw.standalone import ControllerLoop, ObserverLoop

A, B, BREAKS_AT, ENDS_AT = globals()["A"], globals()["B"], 700, 2000
PERIOD, SENSED, NOISE, LEAST_US, JITTER_US = globals().get(
    "RIG", (10_000, (0, 2), [0.002] * 4, 0, 0)
)
tables = load("treeloop_fw/controller.bin")
samples_of = [sensor_scale(tables, output, 1e-6) for output in (0, 1)]
millinewtons_for = actuator_scale(tables, 0, 1e-3, -10_000, 10_000)


class Rig:
    def __init__(self):
        self.now = self.step = self.force = self.held = 0
        self.x, self.buffer, self.sent = [0.0] * 4, b"", []

    def ticks_us(self):
        return self.now

    def ticks_diff(self, new, old):
        return new - old

    def ticks_add(self, ticks, delta):
        return ticks + delta

    def sleep_us(self, duration):
        self.now += duration
        if self.step > ENDS_AT:
            with open("ended", "w"):
                time.sleep(0.01)
        if self.now >= PERIOD * self.step:
            force, self.held = self.held, self.force if self.step < BREAKS_AT else 0
            moved = [sum(a * x for a, x in zip(row, self.x)) for row in A]  # noqa: B905
            self.x = [x + b * force + random.uniform(-w, w) for x, b, w in zip(moved, B, NOISE)]  # noqa: B905
            self.x = [max(-1.5, min(x, 1.5)) for x in self.x]
            self.step += 1
            observer.run(1)

    def sense(self, samples):
        for output in (0, 1):
            reading = self.x[SENSED[output]] + random.uniform(-0.001, 0.001)
            samples[output] = samples_of[output](round(1e6 * reading))

    def send(self, packet):
        if self.step % 7:
            self.sent.append((self.now + LEAST_US + JITTER_US * random.random(), bytes(packet)))

    def receive(self):
        self.buffer = b"".join(packet for due, packet in self.sent if due <= self.now)
        self.sent = [each for each in self.sent if each[0] > self.now]
        return len(self.buffer)

    def drive(self, inputs, locked):
        self.force = millinewtons_for(inputs[0]) / 1000

    def stop(self):
        self.force = 0
        if self.step > ENDS_AT:
            with open("stopped", "w"):
                pass


random.seed(1)
rig = Rig()
observer = ObserverLoop(load("treeloop_fw/observer.bin"), rig, rig.sense, clock=rig)
observer._begin()
observer._begin = lambda: None  # each run goes on with that stream
ControllerLoop(tables, rig, rig.drive, rig.stop, clock=rig).run()
