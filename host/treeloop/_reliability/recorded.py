"""What a trace itself shows of delays. The chain that is fitted to it hides clustered losses."""

from collections.abc import Callable
from functools import lru_cache
from math import gcd

import numpy as np

from treeloop._arrays import Floats, Ints, Mask
from treeloop._channel import Link
from treeloop._reliability.patterns import packet_sizes

_LEAST_STEPS = 20_000
_MOST_PACKETS_REPEATED = 4_000_000


def steps_to_replay(link: Link) -> int:
    """The whole trace, and again from each place in a step where its repeats begin."""
    sent = link.trace.sent if link.trace else 0
    every_phase = min(sent // gcd(sent, link.packets), _MOST_PACKETS_REPEATED // link.packets)
    return max(every_phase, -(-sent // link.packets), _LEAST_STEPS)


@lru_cache(maxsize=4)
def _patterns(link: Link) -> tuple[Mask, Ints]:
    """The distinct rows of received[step, packet], and which of them each step has."""
    assert link.trace
    received = np.resize(link.trace.received, (steps_to_replay(link), link.packets))
    packed = np.packbits(received, axis=1)
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return received[first], which


def with_recorded_misses(tail: Floats, link: Link, is_known: Callable[[Mask], Mask]) -> Floats:
    """Raise P(d or more steps in a row give no message) to what the link's trace shows, if any."""
    if link.trace is None:
        return tail
    distinct, which = _patterns(link)
    return np.maximum(tail, _tail_of_runs(~is_known(distinct)[which], len(tail)))


def recorded_delays(link: Link, k: int, depth: int) -> Floats:
    """P(delay >= d) up to `depth` on the link's trace, for a code that wastes no equation."""
    if link.trace is None:
        return np.zeros(depth + 1)
    distinct, which = _patterns(link)
    owed = np.cumsum((k - distinct @ packet_sizes(link))[which])
    return _tail_of_runs(owed > np.minimum.accumulate(np.minimum(owed, 0)), depth + 1)


def recorded_time_to_loss(link: Link, k: int, depth: int) -> float:
    """Mean steps until such a code's delay reaches `depth`; inf with no trace."""
    tail = recorded_delays(link, k, depth + 1)
    if tail[depth] == 0:
        return np.inf
    return float(max((1 - tail[depth]) / max(tail[depth] - tail[-1], tail[depth] / 1e3), depth))


def _tail_of_runs(is_late: Mask, size: int) -> Floats:
    """The share of steps that end a run of d or more. Past the longest, it falls as it has been."""
    places = np.arange(len(is_late))
    ages = places - np.maximum.accumulate(np.where(is_late, -1, places))
    seen = np.cumsum(np.bincount(ages)[::-1])[::-1] / len(ages)
    longest = len(seen) - 1
    decay = (seen[-1] / seen[1]) ** (1 / (longest - 1)) if longest > 1 else 0.0
    return np.concatenate([seen, seen[-1] * decay ** np.arange(1, size)])[:size]
