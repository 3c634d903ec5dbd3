"""Runs on MicroPython: both standalone loops over a real link class, with the heap unlocked.

It prints whether anything was allocated, the steps under lock, the stops and the streams joined.
"""

import io
import select
import sys
from array import array

import micropython
from heap_watch import arm, has_allocated

from treeloop_fw.arena import load
from treeloop_fw.links import EspNowLink, UartLink, UdpLink
from treeloop_fw.scale import NO_READING, actuator_scale, sensor_scale
from treeloop_fw.standalone import ControllerLoop, ObserverLoop

PERIOD, FIRST, LAST = 20000, 2, 400
LOCKED, STOPS, ALLOCATED = 0, 1, 2
results = array("i", [0, 0, -1])


class Wire(io.IOBase):
    """A UART, and an ESP-NOW driver and its modules."""

    MAX_DATA_LEN = 250
    STA_IF = 0

    def __init__(self):
        self.data = bytearray(256)
        self.size = 0

    def write(self, packet):
        for byte in packet:
            self.data[self.size] = byte
            self.size += 1

    def any(self):
        return self.size

    def readinto(self, buffer, count):
        while self.size:
            self.size -= 1
            buffer[self.size] = self.data[self.size]
        return count

    def send(self, address, packet, sync):
        self.write(packet)

    def recvinto(self, parts, timeout):
        return self.readinto(parts[1], self.size)

    def ioctl(self, request, flags):
        return flags & select.POLLOUT if request == 3 else -1

    def make(self, *_, **__):
        return self

    ESPNow = WLAN = active = disconnect = config = add_peer = make


class World:
    """The clock and the timer. It steps the observer, which restarts once and is cut off twice."""

    PERIODIC = 1

    def __init__(self):
        self.now = self.step = self.boot = 0
        self.tick = None
        self.key = bytes(16)

    def next_boot(self):
        self.boot += 1
        return self.boot

    def ticks_us(self):
        return self.now

    def ticks_diff(self, new, old):
        return new - old

    def init(self, mode, period, callback, hard=False):
        self.tick = callback

    def deinit(self):
        pass

    def ticks_add(self, ticks, delta):
        return ticks + delta

    def sleep_us(self, duration):
        self.now += duration
        if self.now >= self.step * PERIOD:
            self.step += 1
            self.act()

    def act(self):
        if self.step == FIRST:
            arm()
        elif self.step == LAST:
            results[ALLOCATED] = has_allocated()
            raise KeyboardInterrupt
        elif self.step == 250:
            begin_stream()
        elif self.step == 350:  # a stall
            self.tick(self)
            self.tick(self)
        micropython.heap_lock()  # so that the frame of `run`, which a program calls once, is free
        observer.run(1)

    def send(self, packet):
        if sys.argv[3] == "mending" and self.step % 3 == 0:
            packet[self.step % 5] ^= self.step & 255
        if not 100 < self.step < 106 and not 190 < self.step < 250:
            sender.send(packet)


def sense(samples):
    samples[0] = sample_for(world.step & 3)


def sense_locally(samples):
    samples[1] = NO_READING if world.step & 7 == 0 else 0


def drive(inputs, locked):
    duty_for(inputs[0])
    inputs[0] = 0
    results[LOCKED] += locked


def drive_with_a_large_frame(inputs, locked):
    a = b = c = d = e = f = g = h = i = j = inputs
    drive(a or b or c or d or e or f or g or h or i or j, locked)


def stop():
    results[STOPS] += 1


if sys.argv[1] == "udp":
    receiver = UdpLink("127.0.0.1", int(sys.argv[2]), listen=True)
    sender = UdpLink("127.0.0.1", int(sys.argv[2]))
elif sys.argv[1] == "espnow":
    sys.modules["espnow"] = sys.modules["network"] = Wire()
    sender = receiver = EspNowLink()
else:
    sender = receiver = UartLink(Wire())
world, tables = World(), load("treeloop_fw/controller.bin")
sample_for = sensor_scale(tables, 0, 1e-4)
duty_for = actuator_scale(tables, 0, 1e-4, -65535, 65535)
observer = ObserverLoop(load("treeloop_fw/observer.bin"), world, sense, clock=world, keystore=world)
chosen_drive = drive_with_a_large_frame if sys.argv[1] == "careless" else drive
local = sense_locally if sys.argv[3] == "local" else None
controller = ControllerLoop(
    tables, receiver, chosen_drive, stop, sense=local, timer=world, clock=world, keystore=world
)
begin_stream, observer._begin = observer._begin, micropython.heap_unlock
begin_stream()
try:
    controller.run()
except KeyboardInterrupt:
    print(results[ALLOCATED], results[LOCKED], results[STOPS], controller.report()["joins"])
