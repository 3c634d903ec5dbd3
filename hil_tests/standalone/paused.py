"""A controller that pauses, and a driver that queues its packets meanwhile, in virtual time.

Run on MicroPython, it puts a `ControllerLoop` through each case of cases.json, and prints what that
drove. The tests also put exported C in the same world.
"""

import json

READ_US = 50


class TimeIsUp(Exception):
    pass


class World:
    """`case["pauses"]` has the start, length and place of each pause."""

    def __init__(self, packets, case):
        self.packets, self.case, self.pauses = packets, case, list(case["pauses"])
        self.now = self.sent = 0
        self.queue, self.drives, self.resumed = [], [], []
        self.buffer = bytearray()

    def pause_in(self, place):
        if self.is_pause_due(place):
            self.now += self.pauses.pop(0)[1]
            self.resumed.append(self.now)

    def is_pause_due(self, place):
        return self.pauses and self.pauses[0][0] <= self.now and self.pauses[0][2] == place

    def ticks_us(self):
        return self.now & 0x3FFFFFFF

    def ticks_diff(self, new, old):
        return ((new - old + 0x20000000) & 0x3FFFFFFF) - 0x20000000

    def sleep_us(self, duration):
        self.now += duration
        self.pause_in("sleep")
        if self.now > self.case["end"] or self.is_pause_due("between runs"):
            raise TimeIsUp

    def receive(self):
        case, queue = self.case, self.queue
        self.pause_in("before a read")
        self.now += READ_US
        while self.sent * case["observer_period"] <= self.now:
            if len(queue) == case["depth"] and case["drops_oldest"]:
                queue.pop(0)
            if len(queue) < case["depth"]:
                queue.append(self.packets[self.sent])
            self.sent += 1
        self.buffer = bytearray(b"".join(queue[: case["packets_a_read"]]))
        del queue[: case["packets_a_read"]]
        self.pause_in("after a read")
        return len(self.buffer)

    def drive(self, inputs, locked, delay):
        if locked:
            self.drives.append((self.now, inputs[0], delay))
        inputs[0] = 0  # the actuator is not connected
        self.pause_in("drive")

    def play(self, run):
        while self.now <= self.case["end"]:
            self.pause_in("between runs")
            try:  # noqa: SIM105
                run()
            except TimeIsUp:
                pass
        return self.drives, self.resumed


def play_in_micropython(packets, case):
    from treeloop_fw.arena import load
    from treeloop_fw.standalone import ControllerLoop

    def drive(inputs, locked):
        world.drive(inputs, locked, loop.delay)

    world = World(packets, case)
    world.pause_in("start")
    loop = ControllerLoop(load("treeloop_fw/controller.bin"), world, drive, int, clock=world)
    return world.play(loop.run)


if __name__ == "__main__":
    with open("cases.json") as file:
        packets, cases = json.load(file)
    packets = [bytes(packet) for packet in packets]
    for case in cases:
        print(json.dumps(play_in_micropython(packets, case)))
