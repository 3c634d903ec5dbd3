"""Runs on MicroPython: a keyed controller hears a file of reads, and prints what it drove."""

import sys

from treeloop_fw.arena import load
from treeloop_fw.standalone import ControllerLoop

PERIOD, READS_A_STEP, STEPS = 20000, int(sys.argv[2]), int(sys.argv[3])


class World:
    def __init__(self):
        self.file = open(sys.argv[1], "rb")  # noqa: SIM115
        self.now = self.reads = self.bytes = 0

    def ticks_us(self):
        return self.now

    def ticks_diff(self, new, old):
        return new - old

    def sleep_us(self, duration):
        self.now += duration
        if self.now > STEPS * PERIOD:
            raise KeyboardInterrupt

    def receive(self):
        while self.reads * PERIOD <= self.now * READS_A_STEP and (head := self.file.read(2)):
            self.reads += 1
            if size := int.from_bytes(head, "little"):
                self.buffer = self.file.read(size)
                self.bytes += size
                return size
        return 0

    def drive(self, inputs, locked):
        print("drive", self.now, inputs[0], locked)
        inputs[0] = 0


world = World()
loop = ControllerLoop(load("treeloop_fw/controller.bin"), world, world.drive, int, clock=world)
try:
    loop.run()
except KeyboardInterrupt:
    print(world.bytes, loop.report()["forged"])
