"""Giving up the lock, which is how the controller answers every fault."""

from treeloop_fw.layout import state
from treeloop_fw.subset import Words, kernel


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
