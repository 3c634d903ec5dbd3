"""Paces the loop by the wall clock and goes on without an answer that is late."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from treeloop._arena import Role, Tables
from treeloop._arena.words import join_words
from treeloop._boards.handshake import ROLE_BITS
from treeloop._boards.nodes import SerialNodes
from treeloop._boards.port import READ_SLICE
from treeloop._boards.session import PATIENCE, Exchange, RunningStats, Session
from treeloop._boards.wire import fold_signs
from treeloop._errors import BoardError
from treeloop._sim.interface import Command
from treeloop_fw.hil import serial_protocol as protocol

OBSERVER_SHARE = 0.5  # of the period; the controller has until its end
HOST_SLACK = 0.25  # of the period; a step that starts later than this moves the schedule
_MOST_WORDS_BESIDE_INPUTS = 7  # of a codeword, in one frame


class RealTimeNodes(SerialNodes):
    """A late observer is an erased step; a late controller leaves the old input on the plant.

    Each board still gets every step, in order, so that its stream stays whole and it catches up.
    """

    def __init__(self, tables: Tables, sessions: dict[Role, Session], period: float) -> None:
        super().__init__(tables, sessions)
        self.period = period
        self.missed = dict.fromkeys(ROLE_BITS, 0)
        self.host_overruns = 0
        self._on_board = {bit: RunningStats() for bit in ROLE_BITS.values()}  # microseconds
        self._start: float | None = None
        self._deadline = 0.0
        self._observer_late = deque[bool](maxlen=tables.latency.most + 1)  # the newest first
        self._controller_late = False
        self._applied = Command(tables.limits.safe, 0, False)

    def observe(self, sample: Sequence[int], last_input: Sequence[int]) -> int:
        start = self._await_next_step()
        self._deadline = start + self.period
        request = self.steps.observe_request(sample, last_input)
        answer = self._ask(
            "observer", protocol.OBSERVE, request, start + OBSERVER_SHARE * self.period
        )
        self._observer_late.appendleft(answer is None)
        return join_words(answer or [])

    def file_late(self, late: int, codeword: int, received: int) -> None:
        if not self._observer_late[late]:
            super().file_late(late, codeword, received)

    def control(self, codeword: int, received: int) -> Command:
        kind = protocol.CONTROL
        request = self.steps.control_request(codeword, 0 if self._observer_late[0] else received)
        if self._controller_late and self.steps.words > _MOST_WORDS_BESIDE_INPUTS:
            applied = [protocol.APPLIED, *fold_signs(self._applied.inputs)]
            self.sessions["controller"].submit(protocol.TELL, applied)
        elif self._controller_late:
            kind = protocol.CORRECT_AND_CONTROL
            request += fold_signs(self._applied.inputs)
        answer = self._ask("controller", kind, request, self._deadline)
        self._controller_late = answer is None
        if answer is not None:
            self._applied = self.steps.command(answer)
        return self._applied

    def reset(self, role: Role) -> None:
        self.sessions[role].submit(protocol.RESET, [ROLE_BITS[role]])
        if role == "controller":
            self._controller_late = False  # a restarted controller knows of no earlier input

    def _await_next_step(self) -> float:
        start = time.perf_counter() if self._start is None else self._start + self.period
        self._serve_until(start, None)
        now = time.perf_counter()
        if now - start > HOST_SLACK * self.period:
            self.host_overruns += 1
            start = now
        self._start = start
        return start

    def _ask(self, role: Role, kind: int, body: list[int], deadline: float) -> list[int] | None:
        session = self.sessions[role]
        exchange = session.submit(kind + protocol.TIMED, body)
        self._serve_until(deadline, exchange)
        if exchange.answer is None:
            self.missed[role] += 1
            behind = exchange.submitted - session.queue[0].submitted
            # Longer than the session's patience, so that a silent board is named as silent.
            if behind > 1.5 * PATIENCE:
                raise BoardError(
                    f"{session.port.label}: the board is {behind:.0f} s behind and cannot hold a "
                    f"period of {self.period * 1e3:g} ms. `treeloop doctor` gives its fastest "
                    "loop; raise plant.dt or leave out --realtime."
                )
        return exchange.answer

    def _serve_until(self, deadline: float, awaited: Exchange | None) -> None:
        """Keep every board's queue moving until the deadline, or until `awaited` is answered."""
        while awaited is None or awaited.answer is None:
            left = deadline - time.perf_counter()
            busy = [session for session in self.distinct_sessions if session.queue]
            for session in busy:
                session.poll(wait=len(busy) == 1 and left > READ_SLICE)
                session.take_costs(self._on_board)
            if left <= 0:
                return
            if not busy:
                time.sleep(left)

    def report(self) -> dict[str, Any]:
        timing: dict[str, Any] = {"period": self.period, "host_overruns": self.host_overruns}
        for role, bit in ROLE_BITS.items():
            timing[role] = {
                "missed_deadlines": self.missed[role],
                "round_trip": self.sessions[role].round_trips[bit].as_json(),
                "on_board": self._on_board[bit].as_json(1e-6),
            }
        return super().report() | {"realtime": timing}

    def describe(self) -> list[str]:
        lines = [
            f"real time: period {self.period * 1e3:g} ms, "
            f"{self.host_overruns:,} steps started late on this computer"
        ]
        for role, bit in ROLE_BITS.items():
            trip, board = self.sessions[role].round_trips[bit], self._on_board[bit]
            lines.append(
                f"{role}: {self.missed[role]:,} missed deadlines; round trip "
                f"{trip.mean * 1e3:.2f} ms (worst {trip.largest * 1e3:.2f}), on the board "
                f"{board.mean / 1e3:.3f} ms (worst {board.largest / 1e3:.3f})"
            )
        return lines + super().describe()
