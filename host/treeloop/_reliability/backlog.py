"""Many decoders of one code side by side, reduced to what decides their delay.

The code is linear, so the delay does not depend on the messages. It depends on the *doubts*: a
basis of the wrong histories that fit all received bits. Each doubt is held as its age (steps since
it first differs) and its future (what it adds to the coming codewords), youngest first. An
equation removes the youngest doubt that it contradicts, which leaves the ages of the others alone,
and the delay is the age of the oldest.

Futures are kept for the youngest `FOLLOWED` doubts. Any beyond those, in the depth of a long
burst, are given fair coin flips when their turn comes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Ints, Mask
from treeloop.codes import Code

Packed = NDArray[np.uint64]

FOLLOWED = 32  # with k <= 32, one word can name the doubts that make up a sum
SPARE_DOUBTS = 12  # so many more than n that a step's equations never reach past them


def _pack(bits: NDArray[np.generic]) -> Packed:
    """[..., n] bits to [..., words]."""
    padding = [(0, 0)] * (bits.ndim - 1) + [(0, -bits.shape[-1] % 64)]
    octets = np.packbits(np.pad(bits, padding).astype(bool), axis=-1, bitorder="little")
    return np.ascontiguousarray(octets).view("<u8").astype(np.uint64)


@dataclass(frozen=True)
class Backlogs:
    n: int
    fresh: Packed  # [k, step, word]: the futures of a new message's bits
    ages: NDArray[np.int16]  # [decoder, doubt], 0 past a decoder's last doubt
    futures: Packed  # [decoder, doubt, step, word]

    @classmethod
    def empty(cls, code: Code, depth: int, decoders: int) -> "Backlogs":
        """Decoders that know every message so far; exact until a delay reaches `depth`."""
        fresh = _pack(code.blocks[:depth].transpose(2, 0, 1))
        futures = np.zeros((decoders, 0, *fresh.shape[1:]), dtype=np.uint64)
        return cls(code.n, fresh, np.zeros((decoders, 0), dtype=np.int16), futures)

    @property
    def delays(self) -> Ints:
        return np.asarray(self.ages.max(axis=1, initial=0), dtype=np.int64)

    @property
    def deficits(self) -> Ints:
        return np.asarray(np.count_nonzero(self.ages, axis=1))

    @property
    def doubts_in_play(self) -> int:
        """How many doubts the next step can touch, its own included."""
        return len(self.fresh) + min(int(self.ages.shape[1]), FOLLOWED + self.n + SPARE_DOUBTS)

    def take(self, chosen: Ints | Mask) -> "Backlogs":
        ages = self.ages[chosen]
        width = int(np.count_nonzero(ages.any(axis=0)))
        return Backlogs(self.n, self.fresh, ages[:, :width], self.futures[chosen, :width])

    def step(
        self, parents: Ints, received: Mask, rng: np.random.Generator
    ) -> tuple["Backlogs", Mask]:
        """Give row i of received[:, n] to a copy of decoder parents[i].

        Returns the copies that still have doubts, and a mask of which those are.
        """
        k, steps, words = self.fresh.shape
        older = self.ages[parents]
        ages = np.hstack([np.ones((len(parents), k), np.int16), older + (older > 0)])
        followed, in_play = k + self.futures.shape[1], self.doubts_in_play

        # [plane, doubt, decoder]: this step's received words, then the doubts that it sums.
        planes = np.empty((words + 1, in_play, len(parents)), dtype=np.uint64)
        planes[:words, :k] = self.fresh[:, 0].T[..., None]
        planes[:words, k:followed] = self.futures[parents, :, 0].T
        planes[:, followed:] = _coin_flips(rng, planes[:, followed:].shape)
        planes[:words] &= _pack(received).T[:, None]
        planes[words, :followed] = np.uint64(1) << np.arange(followed, dtype=np.uint64)[:, None]
        planes *= ages[:, :in_play].T > 0
        ages[:, :in_play] *= ~_eliminate(planes).T

        alive = np.asarray(ages.any(axis=1))
        ages, parents = ages[alive], parents[alive]
        order = np.argsort(ages == 0, axis=1, kind="stable")
        order = order[:, : np.count_nonzero(ages, axis=1).max(initial=0)]
        kept = order[:, :FOLLOWED]
        sums = np.take_along_axis(planes[words].T[alive], np.minimum(kept, in_play - 1), axis=1)
        futures = np.zeros((*kept.shape, steps, words), dtype=np.uint64)
        for doubt in range(followed):
            decoder, slot = np.nonzero(sums >> np.uint64(doubt) & np.uint64(1))
            source = self.fresh[doubt] if doubt < k else self.futures[parents[decoder], doubt - k]
            futures[decoder, slot, :-1] ^= source[..., 1:, :]
        unfollowed = kept >= followed
        futures[unfollowed] = _coin_flips(rng, (int(unfollowed.sum()), steps, words))
        return Backlogs(self.n, self.fresh, np.take_along_axis(ages, order, axis=1), futures), alive


def _coin_flips(rng: np.random.Generator, shape: tuple[int, ...]) -> Packed:
    return rng.integers(0, 2**64, shape, dtype=np.uint64)


def _eliminate(planes: Packed) -> Mask:
    """Reduce each doubt by the younger ones, in place. Returns those that a bit contradicts."""
    contradicted = np.zeros(planes.shape[1:], dtype=bool)
    for word in range(len(planes) - 1):
        for doubt in range(planes.shape[1]):
            seen = planes[word, doubt]
            if not seen.any():
                continue
            shares_pivot = planes[word, doubt:] & (seen & -seen) != 0
            contradicted[doubt] |= shares_pivot[0]
            planes[word:, doubt:] ^= planes[word:, doubt, None] * shares_pivot
    return contradicted
