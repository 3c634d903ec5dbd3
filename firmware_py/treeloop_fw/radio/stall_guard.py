"""A timer that makes the actuator safe when the controller's loop stops turning."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

SHORTEST_TICK_MS = 10


class StallGuard:
    """Calls `stop` at each tick that finds no `fed` since the last: two to four periods on."""

    def __init__(self, stop: "Callable[[], None]", period_us: int, timer: "Any") -> None:
        self._stop = stop
        self._tick_ms = max(SHORTEST_TICK_MS, period_us // 500)
        self._timer = timer or _spare_timer()
        self._callback = self._tick  # binding a method allocates
        self.fed = False
        self.tripped = False

    def start(self) -> None:
        if self._timer:
            mode = self._timer.PERIODIC
            self._timer.init(mode=mode, period=self._tick_ms, callback=self._callback)

    def end(self) -> None:
        if self._timer:
            self._timer.deinit()

    def _tick(self, timer: "Any") -> None:
        if not self.fed:
            self.tripped = True
            self._stop()
        self.fed = False


def _spare_timer() -> "Any":
    """A virtual timer where the port has them, else the first hardware one, else None."""
    try:
        from machine import Timer
    except ImportError:
        return None
    try:
        return Timer(-1)
    except ValueError:
        return Timer(0)
