"""Runs on MicroPython, and notices any allocation with the heap unlocked.

A call's frame is freed as the call returns, so the heap's size alone would not show it. With a
threshold of 0 it starts a collection, and that takes away litter which was left for it.
"""

import gc
from array import array

in_use = array("i", [0])


def litter():
    for _ in range(64):
        bytearray(64)


def arm():
    gc.threshold(-1)
    gc.collect()
    litter()
    gc.threshold(0)
    in_use[0] = gc.mem_alloc()


def has_allocated():
    return gc.mem_alloc() != in_use[0]
