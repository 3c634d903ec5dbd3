"""A cart and pendulum between two MicroPython processes, with a bad relay, in virtual time.

Neither board may run past an event that could affect it, which makes a run independent of the
machine's load.
"""

import contextlib
import heapq
import json
import os
import socket
import struct
import subprocess
import termios
import tty
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.pico.cart import FULL_SCALE, Cart
from treeloop._boards.interpreter import micropython_command

WAIT, READ, WRITE = 0, 1, 2
DOUBLES = Path(__file__).with_name("doubles.py")


class Air:
    """A relay on loopback."""

    def __init__(self, stack):
        self.socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            self.target = spare.getsockname()
        self.addresses = {"observer": self.socket.getsockname()[1], "controller": self.target[1]}

    def collect(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                yield self.socket.recv(2000)

    def schedule(self, packets, rng):
        """Yield (delay in microseconds, bytes): 20 % dropped, some repeated, most reordered."""
        for packet in packets:
            if rng.random() >= 0.2:
                for _ in range(1 + (rng.random() < 0.1)):
                    straggler = 60_000 * rng.random() if rng.random() < 0.01 else 0
                    yield 1000 + 4000 * rng.random() + straggler, packet
        if rng.random() < 0.02:
            yield 3000, rng.bytes(rng.integers(1, 400))

    def deliver(self, data):
        self.socket.sendto(data, self.target)


class Cable:
    """A relay between two pseudo-terminals, at 115,200 baud."""

    def __init__(self, stack):
        self.ends, self.addresses = {}, {}
        for role in ("observer", "controller"):
            self.ends[role], board = os.openpty()
            stack.callback(os.close, self.ends[role])
            stack.callback(os.close, board)
            tty.setraw(board)
            mode = termios.tcgetattr(board)
            mode[6][termios.VMIN] = 0
            termios.tcsetattr(board, termios.TCSANOW, mode)
            os.set_blocking(self.ends[role], False)
            self.addresses[role] = os.ttyname(board)

    def collect(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                yield os.read(self.ends["observer"], 4096)

    def schedule(self, packets, rng):
        """Yield the bytes in uneven pieces, with one in 200 lost and one in 200 damaged."""
        data = np.frombuffer(b"".join(packets), np.uint8).copy()
        damaged = rng.random(len(data)) < 0.005
        data[damaged] = rng.integers(0, 256, damaged.sum())
        data = data[rng.random(len(data)) >= 0.005].tobytes()
        start = 0
        while start < len(data):
            end = start + rng.integers(1, 30)
            yield 87 * min(end, len(data)), data[start:end]
            start = end

    def deliver(self, data):
        os.write(self.ends["controller"], data)


class Board:
    """A process whose clock runs `rate` times as fast as true time."""

    def __init__(self, stack, folder, role, address, rate, first_tick):
        command = [*micropython_command(), DOUBLES, str(first_tick), role, str(address)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = stack.enter_context(subprocess.Popen(command, cwd=folder, **pipes))
        stack.callback(self.process.kill)
        self.rate = rate
        self.writes = []
        self.listen()

    def listen(self):
        """Run to the next request; returns False if the process ends cleanly instead."""
        while data := self.process.stdout.read(32):
            kind, local_time, self.pin, value = struct.unpack("4l", data)
            self.time = local_time / self.rate
            if kind != WRITE:
                return True
            self.writes.append((self.time, self.pin, value))
        assert self.process.wait() == 0, self.process.stderr.read().decode()
        return False

    def answer(self, value):
        os.write(self.process.stdin.fileno(), struct.pack("l", value))
        assert self.listen() == (value >= 0)


@dataclass
class Outcome:
    states: np.ndarray  # at each sample
    lamp: np.ndarray  # at each sample
    last_duty: float  # before Ctrl-C
    duty_after_ctrl_c: float
    report: dict


def apply_writes(board, cart):
    full = {cart.pins.motor: FULL_SCALE}
    cart.apply((time, pin, value / full.get(pin, 1)) for time, pin, value in board.writes)
    board.writes.clear()


def run_rig(scenario, install, relay_type, pins, steps, drift):
    """`install(role, address)` returns a board's folder. The observer is slower by `drift`."""
    rng = np.random.default_rng(1)
    cart = Cart(scenario, pins, rng)
    states, lamp, in_flight = [], [], []
    with contextlib.ExitStack() as stack:
        relay = relay_type(stack)
        folders = {role: install(role, address) for role, address in relay.addresses.items()}
        # Both clocks wrap within the first four seconds.
        controller, observer = (
            Board(stack, folders[role], role, relay.addresses[role], rate, 2**30 - lead)
            for role, rate, lead in [
                ("controller", 1 + drift / 2, 2_000_000),
                ("observer", 1 - drift / 2, 3_456_789),
            ]
        )
        while len(states) < steps and cart.is_up:
            arrival = in_flight[0][0] if in_flight else np.inf
            horizon = int(min(arrival, observer.time) * controller.rate)
            if round(controller.time * controller.rate) <= horizon:
                controller.answer(horizon)
                apply_writes(controller, cart)
            elif arrival <= observer.time:
                relay.deliver(heapq.heappop(in_flight)[1])
            else:
                now = observer.time
                cart.advance(now)
                states.append(cart.x)
                lamp.append(cart.levels[pins.lamp])
                counts = cart.readings(0.9)
                for _ in pins.sensors:
                    observer.answer(counts[pins.sensors.index(observer.pin)])
                cart.disturb()
                for delay, data in relay.schedule(list(relay.collect()), rng):
                    heapq.heappush(in_flight, (now + delay, data))
        last_duty = cart.levels[pins.motor]
        controller.answer(-1)
        observer.answer(-1)
        apply_writes(controller, cart)
    report = json.loads((folders["controller"] / "report.json").read_text())
    return Outcome(np.array(states), np.array(lamp), last_duty, cart.levels[pins.motor], report)
