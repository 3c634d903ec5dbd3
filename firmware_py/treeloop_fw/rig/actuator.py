"""What the actuator has now, and a timer that calls the user's `stop` when the loop stalls."""

import sys
from array import array

from treeloop_fw.rig.handover import transfer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from treeloop_fw.subset import Words

SHORTEST_TICK_MS = 9
LONG_MS = 600000  # a stall this long may soon bring `ticks_us` round

_ticking: "list[Actuator | None]" = [None]  # whose timer was started last, if it still runs


class Actuator:
    """`inputs` are what it has now, and `locked` says whether the controller vouches for them.

    The timer trips at each tick that finds no `fed` since the last. A tick is a little under
    two periods, so that `stop` has been called within four. A stall of LONG_MS also calls
    `on_long_stall`.
    """

    def __init__(
        self,
        stop: "Callable[[], None]",
        safe: "Words",
        period_us: int,
        timer: "Any",
        on_long_stall: "Callable[[], None]",
    ) -> None:
        self._stop = stop
        self._tick_ms = max(SHORTEST_TICK_MS, 19 * period_us // 10000)
        self._timer = timer or _spare_timer()
        self._callback = self._tick  # binding a method allocates
        self._on_long_stall = on_long_stall
        self._stalled_ms = 0
        self._hard = self._is_guarding = False
        # An ESP32's clock stops after 255 calls of `init` (MicroPython 1.28), so its timer runs on.
        self._keeps_timer = sys.platform == "esp32"
        self._safe = safe
        self.inputs = array("i", safe)
        self.locked = False
        self.fed = False
        self.tripped = False
        if weakness := self._try_hard_timer():
            print("treeloop: %s. Only a watchdog stops the actuator then." % weakness)

    def stop(self) -> None:
        self.tripped = self.locked = False
        self._stop()
        transfer(self.inputs, 0, self._safe, 0, len(self.inputs))

    def guard(self) -> None:
        self.fed = self._is_guarding = True
        if self._timer and _ticking[0] is not self:
            self._start_timer()
            _ticking[0] = self

    def release(self) -> None:
        self.stop()
        self._is_guarding = False
        if self._timer and not self._keeps_timer:
            self._timer.deinit()
            _ticking[0] = None

    def _start_timer(self) -> None:
        _ticking[0] = None
        timer = self._timer
        tick = self._tick_ms
        if self._hard:
            timer.init(mode=timer.PERIODIC, period=tick, callback=self._callback, hard=True)
        else:
            timer.init(mode=timer.PERIODIC, period=tick, callback=self._callback)

    def _try_hard_timer(self) -> "str | None":
        """Returns, if there is none to be had, which stalls the timer cannot interrupt."""
        if not self._timer:
            return "this board has no machine.Timer that can call stop() in a stall"
        cause = "stop() allocates, which a hard timer forbids"
        self._hard = not _allocates(self._stop)
        if self._hard:
            try:
                self._start_timer()
                self._timer.deinit()
                return None
            except (TypeError, ValueError):  # an older MicroPython, or an ESP32
                cause = "this MicroPython has no hard timer"
                self._hard = False
        return cause + ", so a stall in viper code or in a blocking call delays stop()"

    def _tick(self, timer: "Any") -> None:
        if self.fed or not self._is_guarding:
            self._stalled_ms = 0
        else:
            self.tripped = True
            self.locked = False
            self._stop()
            if self._stalled_ms < LONG_MS:
                self._stalled_ms += self._tick_ms
            else:
                self._on_long_stall()
        self.fed = False


def _allocates(function: "Callable[[], None]") -> bool:
    if sys.implementation.name != "micropython":
        return False
    import micropython

    micropython.heap_lock()
    try:
        function()
    except MemoryError:
        return True
    finally:
        micropython.heap_unlock()
    return False


def _spare_timer() -> "Any":
    """A virtual timer where the port has them, else the first hardware one, else None."""
    try:
        from machine import Timer
    except ImportError:
        return None
    # An older ESP32 makes a timer of any number, and a C3 then crashes in its `init`.
    is_virtual_safe = sys.platform != "esp32" or sys.implementation.version >= (1, 25)
    for number in (-1, 0) if is_virtual_safe else (0,):
        try:
            timer = Timer(number)
        except ValueError:  # there is no such timer, or on an nRF the radio has it
            continue
        if not hasattr(timer, "init"):  # an nRF's
            break
        if number == 0:
            print(
                "treeloop: the stall guard takes Timer(0). If your program uses that, pass timer=."
            )
        return timer
    return None
