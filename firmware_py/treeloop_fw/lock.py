"""Giving up the lock, which is how the controller answers every fault."""

from treeloop_fw.decoder import rejoin
from treeloop_fw.layout import (
    CLEAN,
    CONTRADICTION,
    CURRENT,
    FAULT,
    FILTERING,
    FLAG_SEEN,
    LEFT_WINDOW,
    LOCKED,
    MOVED,
    ONES,
    RELOCK,
    UNDECODED,
    UNFILTERED,
    UNPREDICTED,
    UNREAD,
)
from treeloop_fw.subset import Words, kernel

# Too far below zero to grow into a flag: a run of ones counts only from the next zero.
_MID_RUN = -100


@kernel
def lose_lock(m: Words, fault: int) -> None:
    if m[FILTERING]:
        m[FAULT] = fault
    m[LOCKED] = 0
    m[CURRENT] = 0
    m[FILTERING] = 0
    m[MOVED] = 0
    m[UNPREDICTED] = 0
    m[CLEAN] = 0
    if m[RELOCK] and fault == CONTRADICTION:
        rejoin(m)
    if fault == CONTRADICTION or fault == LEFT_WINDOW:
        lose_thread(m)


@kernel
def lose_thread(m: Words) -> None:
    """The decoded messages have a gap: go on after it, and look for the next flag."""
    m[UNFILTERED] = m[UNDECODED]
    m[UNREAD] = m[UNDECODED]
    m[FLAG_SEEN] = 0
    m[ONES] = _MID_RUN
