"""The real server and the real client, joined by a scripted cable under a virtual clock."""

import io

from treeloop._boards.handshake import greet
from treeloop._boards.session import Session
from treeloop_fw.controller import Controller
from treeloop_fw.hil import serial_protocol as protocol
from treeloop_fw.hil.server import Server
from treeloop_fw.hil.services import serve_controller, serve_observer
from treeloop_fw.observer import Observer


class Clock:
    """Stands in for the `time` module of the host and of the board."""

    def __init__(self):
        self.now = 0.0

    def perf_counter(self):
        self.now += 1e-5
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def ticks_us(self):
        return int(self.perf_counter() * 1e6)

    def ticks_diff(self, end, start):
        return end - start


class Cable:
    """A port. `to_board` and `to_host` may harm the bytes, and `delay()` holds a reply back."""

    label = "bench"

    def __init__(self, tables, clock, roles=("observer", "controller")):
        self.tables, self.clock, self.roles = tables, clock, roles
        self.to_board = self.to_host = lambda data: data
        self.delay = lambda: 0
        self.pending = []
        self.boot()

    def boot(self):
        parts = {
            "observer": (protocol.OBSERVE, Observer, serve_observer),
            "controller": (protocol.CONTROL, Controller, serve_controller),
        }
        roles = {
            bit: (node(self.tables.memory(role)), service)
            for role, (bit, node, service) in parts.items()
            if role in self.roles
        }
        self.server = Server(roles, b"on the bench", self.clock)

    def write(self, data):
        request, reply = io.BytesIO(self.to_board(data)), bytearray()
        self.server.run(
            lambda buffer, count: request.readinto(memoryview(buffer)[:count]),
            lambda buffer, count: reply.extend(buffer[:count]),
        )
        self.pending.append((self.clock.now + self.delay(), self.to_host(bytes(reply))))

    def read(self, wait=True):
        data = b""
        while self.pending and self.pending[0][0] <= self.clock.now:
            data += self.pending.pop(0)[1]
        if wait and not data:
            self.clock.sleep(0.001)
        return data

    def session(self):
        session = Session(self)
        greet(session)
        return session
