"""A Pico's boot.py that watches the heap for as long as GP28 is high, whatever main.py does.

GP2 rises when the watch begins, and GP3 when it is over. GP4 then says whether it saw anything.
"""

import heap_watch
from machine import ADC, Pin, Timer

switch = ADC(Pin(28))
watching, done, allocated = (Pin(number, Pin.OUT, value=0) for number in (2, 3, 4))
WAITING, WATCHING, DONE = 0, 1, 2
phase = WAITING


def look(timer):
    global phase
    is_on = switch.read_u16() > 32768
    if phase == WAITING and is_on:
        phase = WATCHING
        heap_watch.arm()
        watching.on()
    elif phase == WATCHING and not is_on:
        phase = DONE
        allocated.value(heap_watch.has_allocated())
        done.on()


watch_timer = Timer(period=100, callback=look)
