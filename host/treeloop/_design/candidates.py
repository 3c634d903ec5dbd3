"""Every way to spend the message bits that the scenario leaves open, with its cost and its risk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from treeloop._design.sampling import Sampler, Sampling
from treeloop._errors import InputError
from treeloop._filters.model import Floats
from treeloop._link import link_of
from treeloop._odds.chain import delay_tail, mean_time_to_loss
from treeloop._odds.search import search_block
from treeloop._scenario import MAX_K, MAX_WINDOW, Scenario
from treeloop._tables.plan import Plan
from treeloop._tables.ranges import Outages, Recovery, deepest_delay
from treeloop._tables.tables import frames_of, outages_of

_MOST_RELOCK_BITS = 8
# The chain speaks of the mean over codes, so ours must clear the target with room.
_SAFETY = 30
_SHORTEST_WINDOW = 8
# More bits for the samples are not tried once the last one saved less than this share.
_NEGLIGIBLE_GAIN = 0.002


@dataclass(frozen=True, eq=False)
class Candidate:
    keys: dict[str, Any]
    plan: Plan
    sample_bits: int
    k: int
    window: int
    cost: float
    time_to_loss: float
    # Whether the numbers' range, not the window, limits the time to loss.
    range_limited: bool
    recovery: Recovery | None


class Explorer:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._link = link_of(scenario)
        self.sampler = Sampler(scenario)
        self.refusal: InputError | None = None
        self._tails: dict[int, Floats] = {}
        self._times: dict[tuple[int, int], float] = {}

    def candidates(self, k: int | None) -> list[Candidate]:
        """All that work with this k, or with any if it is None."""
        scenario, link = self._scenario, self._link
        relock = bool(scenario.code.relock)
        # Below capacity, and under relock with a spare equation to notice faults by.
        most = k or min(MAX_K, max(int(np.ceil(link.n * (1 - link.erasure))) - 1, 1))
        most = link.n if k is None and link.erasure == 0 and not relock else most
        most = min(most, MAX_K, link.n - relock)
        found = []
        for sampling in self._samplings(k, most - relock):
            if isinstance(sampling.proven, InputError):
                self.refusal = sampling.proven
                continue
            keys, plan = sampling.proven
            used = sum(sampling.bits)
            sizes = range(used + relock, min(used + _MOST_RELOCK_BITS * relock, most) + 1)
            deepest = deepest_delay(plan.model, plan.filter)
            outages = outages_of(plan) if relock else None
            for size in [k] if k else sizes:
                found.append(self._candidate(sampling, keys, plan, size, deepest, outages))
        return found

    def _samplings(self, k: int | None, most: int) -> Iterator[Sampling]:
        given, relock = self._scenario.quantizer.bits, self._scenario.code.relock
        if given is not None:
            if sum(given) <= most and (sampling := self.sampler.with_bits(given)):
                yield sampling
            return
        least = 1 if k is None else k - _MOST_RELOCK_BITS if relock else k
        last = np.inf
        for total in range(max(least, 1), most + 1):
            if sampling := self.sampler.with_total(total):
                yield sampling
                proven = not isinstance(sampling.proven, InputError)
                if proven and sampling.costs[0] > last * (1 - _NEGLIGIBLE_GAIN):
                    return
                last = sampling.costs[0]

    def _candidate(
        self,
        sampling: Sampling,
        keys: dict[str, Any],
        plan: Plan,
        k: int,
        deepest: int,
        outages: Outages | None,
    ) -> Candidate:
        window = self._scenario.code.window or self._window(k, deepest)
        depth = max(min(window, deepest), 1)
        tail = self._tail(k)[: depth + 1]
        cost = float(sampling.costs[0] + tail[1:] @ np.diff(sampling.costs[: depth + 1]))
        used = sum(sampling.bits)
        frames = frames_of(plan, k - used)
        recovery = outages and frames and outages.recovery(frames, self._link, k, window)
        time = self._time(k, depth)
        return Candidate(keys, plan, used, k, window, cost, time, deepest < window, recovery)

    def _window(self, k: int, deepest: int) -> int:
        """The shortest that meets the target, since a longer one takes longer to join."""
        low, high = 1, min(max(deepest, 1), MAX_WINDOW)
        target = _SAFETY * self._scenario.design.mean_time_to_loss
        # The tail alone gives a close first guess, which saves most runs of the chain.
        low = min(max(int(np.count_nonzero(self._tail(k) * target > 1)) - 1, low), high)
        while low < high and self._time(k, low) < target:
            low += 1
        return max(low, _SHORTEST_WINDOW)

    def _tail(self, k: int) -> Floats:
        if k not in self._tails:
            code = self._scenario.code
            searched = code.seed is None and code.generator is None
            block = search_block(self._link, k) if searched else None
            self._tails[k] = delay_tail(self._link, k, MAX_WINDOW, block)
        return self._tails[k]

    def _time(self, k: int, depth: int) -> float:
        if (k, depth) not in self._times:
            self._times[k, depth] = mean_time_to_loss(self._link, k, depth)
        return self._times[k, depth]
