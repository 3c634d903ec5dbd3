"""Requests to one board: in order, one at a time, each repeated until it is answered."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from treeloop._boards.port import LOW_LINES_HINT, Port
from treeloop._boards.wire import Codec
from treeloop._errors import BoardError
from treeloop_fw.hil import serial_protocol as protocol

PATIENCE = 4.0  # seconds that a request may stay unanswered
SHORTEST_WAIT = 0.02
LONGEST_WAIT = 0.25
BYTES_IN_FLIGHT = 255  # the smallest input buffer of a board holds 260
PRESUMED_LOST = 1.0  # seconds after which unanswered bytes no longer count as in flight
PROMPT = ">>> "


@dataclass
class RunningStats:
    """The mean and the maximum of a series, in constant memory."""

    count: int = 0
    total: float = 0
    largest: float = 0
    latest: float = 0

    def add(self, value: float) -> None:
        self.count += 1
        self.total += value
        self.largest = max(self.largest, value)
        self.latest = value

    @property
    def mean(self) -> float:
        return self.total / max(self.count, 1)

    def as_json(self, scale: float = 1) -> dict[str, float | None]:
        if not self.count:
            return {"mean": None, "max": None}
        return {"mean": self.mean * scale, "max": self.largest * scale}


@dataclass
class Exchange:
    """A request and, once it has come, its answer. Times are from `time.perf_counter`."""

    head: int
    body: Sequence[int]
    frame: bytes
    submitted: float
    sent: float | None = None
    answer: list[int] | None = None
    round_trip: float = 0.0

    @property
    def kind(self) -> int:
        return self.head & protocol.KIND_MASK


class Session:
    def __init__(self, port: Port, patience: float | None = None) -> None:
        self.port = port
        self.patience = patience or PATIENCE
        self.codec = Codec()
        self.queue: deque[Exchange] = deque()
        self.retries = 0
        self.echoes = 0
        self.round_trips = {protocol.OBSERVE: RunningStats(), protocol.CONTROL: RunningStats()}
        self.costs: deque[list[int]] = deque(maxlen=64)  # bodies of COST frames not yet taken
        self._sequence = 0
        self._usual_round_trip = 0.0
        self._wait = SHORTEST_WAIT
        self._last_write = 0.0
        self._in_flight = 0
        self._damaged_before = 0

    def ask(self, kind: int, body: Sequence[int]) -> list[int]:
        """Make a request and wait for the body of its reply."""
        exchange = self.submit(kind, body)
        while exchange.answer is None:
            self.poll()
        return exchange.answer

    def submit(self, kind: int, body: Sequence[int]) -> Exchange:
        """Queue a request; `poll` fills in its answer."""
        head = self._sequence + kind
        self._sequence = (self._sequence + protocol.SEQUENCE_STEP) & protocol.SEQUENCE_MASK
        exchange = Exchange(head, body, self.codec.encode([head, *body]), time.perf_counter())
        self.queue.append(exchange)
        if len(self.queue) == 1:
            self._begin(exchange)
        return exchange

    def poll(self, wait: bool = True) -> None:
        """Take in what has arrived, and repeat or give up on a request that is overdue."""
        now = time.perf_counter()  # taken first, so a pause of the host is not held against it
        if data := self.port.read(wait):
            for head, *body in self.codec.decode(data):
                self._accept(head, body)
        if not self.queue:
            return
        exchange = self.queue[0]
        if exchange.sent is not None and now - exchange.sent > self.patience:
            raise self.silence()
        if now - self._last_write > self._wait:
            self._repeat(exchange, now)

    def take_costs(self, stats: dict[int, RunningStats]) -> None:
        """Add the times that the board has reported to `stats`, by role bit."""
        while self.costs:
            microseconds, role_bit = self.costs.popleft()
            stats[role_bit].add(microseconds)

    def _begin(self, exchange: Exchange) -> None:
        exchange.sent = self._last_write = time.perf_counter()
        self._wait = max(SHORTEST_WAIT, 4 * self._usual_round_trip)
        self._in_flight = len(exchange.frame)
        self._damaged_before = self.codec.damaged
        self.port.write(exchange.frame)

    def _repeat(self, exchange: Exchange, now: float) -> None:
        if exchange.kind != protocol.HELLO and PROMPT in self.codec.text:
            raise self.silence()
        if self._in_flight + len(exchange.frame) > BYTES_IN_FLIGHT:
            if now - self._last_write < PRESUMED_LOST:
                return
            self._in_flight = 0
        self.retries += 1
        self._in_flight += len(exchange.frame)
        self._wait = max(self._wait, min(1.5 * self._wait, LONGEST_WAIT))
        self._last_write = now
        self.port.write(exchange.frame)

    def _accept(self, head: int, body: list[int]) -> None:
        kind = head & protocol.KIND_MASK
        if not head & protocol.REPLY:
            self.echoes += 1
        elif kind == protocol.COST:
            self.costs.append(body)
        elif self.queue and (head ^ self.queue[0].head) & protocol.SEQUENCE_MASK == 0:
            exchange = self.queue[0]
            if exchange.kind == protocol.HELLO:
                # A port may replay old output when it is opened; the nonce tells it apart.
                if kind == protocol.HELLO and body[:1] == list(exchange.body):
                    self._finish(exchange, kind, body)
            elif kind == protocol.REFUSED:
                raise self._refusal(body)
            else:
                self._finish(exchange, kind, body)

    def _finish(self, exchange: Exchange, kind: int, body: list[int]) -> None:
        now = time.perf_counter()
        exchange.answer = body
        exchange.round_trip = now - (exchange.sent or now)
        if kind in self.round_trips:
            self.round_trips[kind].add(exchange.round_trip)
            # Timed from the last repeat, or each loss would lengthen the wait for the next.
            self._usual_round_trip += (now - self._last_write - self._usual_round_trip) / 8
        self.codec.forget_text()
        self.queue.popleft()
        if self.queue:
            self._begin(self.queue[0])

    def _refusal(self, body: list[int]) -> BoardError:
        if body[:1] == [protocol.NO_SESSION]:
            cause = (
                "the board restarted during the run and lost its state. Check its power supply, "
                "its cable and any watchdog, then run again."
            )
        elif body[:1] == [protocol.OUT_OF_ORDER]:
            cause = "the board is at another step. Is a second program using it?"
        else:
            cause = "the board does not know this request. Run `treeloop flash` on it again."
        return BoardError(f"{self.port.label}: {cause}")

    def silence(self) -> BoardError:
        """Why the board does not answer, as far as its output tells."""
        text = self.codec.text
        if "KeyboardInterrupt" in text:
            cause = (
                "the board's program was interrupted by Ctrl-C, or by a byte damaged into one. "
                "Run again; `treeloop doctor` tests the link."
            )
        elif error := last_error(text):
            cause = f"the board's program stopped with {error}"
        elif PROMPT in text:
            cause = (
                "the board is at the REPL: it restarted or its program was stopped. Run again, "
                "and `treeloop flash` it if this repeats."
            )
        elif self.echoes:
            cause = "the port sends back what it is sent. Is its TX wired to its RX?"
        elif self.codec.damaged > self._damaged_before:
            cause = (
                f"only damaged frames came for {self.patience:g} s. Check the cable; "
                "`treeloop doctor` tests the link."
            )
        else:
            cause = (
                f"no answer for {self.patience:g} s. The board has stalled, runs another program "
                "or loses bytes: reset it, or try `treeloop doctor` and `treeloop flash`."
            )
            if self.queue and self.queue[0].kind == protocol.HELLO:
                cause += f" {LOW_LINES_HINT}"
        return BoardError(f"{self.port.label}: {cause}")


def last_error(text: str) -> str | None:
    """The exception that ends the last traceback in a board's output, once it is complete."""
    _, found, rest = text.rpartition("Traceback (most recent call last):")
    if found:
        for line in rest.split("\n")[1:-1]:
            if line.strip() and not line.startswith(" "):
                return printable(line.strip())
    return None


def printable(text: str) -> str:
    """A board's text without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)
