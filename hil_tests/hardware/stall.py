"""Runs on the controller's board: stalls, and times the guard's call of `stop`."""

import time
from array import array

from treeloop_fw.actuator import Actuator

PERIOD_US = 20000
stopped_at = array("i", [0, 0])  # how often, and when first


def stop():
    if not stopped_at[0]:
        stopped_at[1] = time.ticks_ms()
    stopped_at[0] += 1


def time_to_stop(stall):
    """Milliseconds from the start of the stall until `stop`, and until its end."""
    actuator = Actuator(stop, array("i", [0]), PERIOD_US, None, int)
    try:
        actuator.guard()
        stopped_at[0] = 0
        start = time.ticks_ms()
        stall()
        end = time.ticks_ms()
    finally:
        actuator.release()
    return time.ticks_diff(stopped_at[1], start), time.ticks_diff(end, start)
