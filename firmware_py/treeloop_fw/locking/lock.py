"""Giving up the lock, which is how the controller answers every fault."""

from treeloop_fw import fault
from treeloop_fw.coding.decoder import rejoin
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel

# Too far below zero to grow into a flag: a run of ones counts only from the next zero.
_MID_RUN = -100


@kernel
def lose_lock(m: Words, cause: int) -> None:
    if m[state.FILTERING]:
        m[state.FAULT] = cause
    m[state.LOCKED] = 0
    m[state.CURRENT] = 0
    m[state.FILTERING] = 0
    m[state.MOVED] = 0
    m[state.UNPREDICTED] = 0
    m[state.CLEAN] = 0
    if m[config.RELOCK] and cause == fault.CONTRADICTION:
        rejoin(m)
    if cause == fault.CONTRADICTION or cause == fault.LEFT_WINDOW:
        lose_thread(m)


@kernel
def lose_thread(m: Words) -> None:
    """The decoded messages have a gap: go on after it, and look for the next flag."""
    m[state.UNFILTERED] = m[state.UNDECODED]
    m[state.UNREAD] = m[state.UNDECODED]
    m[state.FLAG_SEEN] = 0
    m[state.ONES] = _MID_RUN
