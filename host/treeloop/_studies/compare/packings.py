"""How each rival lays its samples over a step's n bits, and which of them a loss pattern leaves."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from treeloop._arrays import Bits, Floats, Mask
from treeloop._channel import Link
from treeloop._reliability.patterns import deficits, received_bits, state_shares, step_patterns
from treeloop._reliability.search import search_block

RIVALS = ("uncoded", "repetition", "history", "block")  # simplest first
NEVER = 255  # as a lateness

# A board's samples have 28 bits, and the search for a block code takes messages of up to 32.
SAMPLE_BITS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28)
BLOCK_BITS = 32
HISTORY_DEPTHS = (2, 3, 4, 6)
MOST_OUTPUTS_UNEVEN = 4  # with more, moving one output's bit gains little and takes long to screen


@dataclass(frozen=True)
class Packing:
    """A payload with one field for each output, which holds its last `depth` samples.

    "uncoded" sends the payload once. "repetition" and "history" repeat it to fill the step, and a
    field arrives when each of its bits does in some copy. "block" codes the whole payload.
    """

    rival: str
    bits: tuple[int, ...]  # of one sample of each output
    depth: int = 1

    def lateness(self, link: Link, of_packets: Bits) -> Bits:
        """[step, output]: how late each field is whole, or NEVER."""
        late = np.full((len(of_packets), len(self.bits)), NEVER, dtype=np.uint8)
        for steps in range(link.latency.most, link.latency.least - 1, -1):
            late[self.delivered(link, of_packets <= steps)] = steps
        return late

    def delivered(self, link: Link, received: Mask) -> Mask:
        """[step, output] from received[step, packet]."""
        payload = self.depth * sum(self.bits)
        if self.rival == "block":
            packed = np.packbits(received, axis=1)
            keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}")[:, 0]
            _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
            decoded = deficits(link, search_block(link, payload), received[distinct]) == 0
            return np.repeat(decoded[which, None], len(self.bits), axis=1)
        arrived = np.ascontiguousarray(received_bits(link, received).T)
        known = arrived[:payload]
        if self.rival != "uncoded":
            for start in range(payload, link.n, payload):
                copy = arrived[start : start + payload]
                known[: len(copy)] |= copy
        fields = np.split(known, self.depth * np.cumsum(self.bits)[:-1])
        return np.column_stack([field.all(axis=0) for field in fields])


def packings(rival: str, link: Link, outputs: int) -> list[Packing]:
    """Every packing worth trying: near-even splits of many sizes, the snug ones among them."""
    room = {"repetition": link.n - 1, "block": min(link.n, BLOCK_BITS)}.get(rival, link.n)
    found = []
    for depth in HISTORY_DEPTHS if rival == "history" else (1,):
        snug = [space // (depth * outputs) for space in (link.n, link.n // 2, link.packet_bits)]
        for size in sorted({*SAMPLE_BITS, *snug}):
            found += [
                Packing(rival, bits, depth)
                for bits in _splits(size, outputs)
                if min(bits) >= 1 and max(bits) <= SAMPLE_BITS[-1] and depth * sum(bits) <= room
            ]
    return found


def _splits(size: int, outputs: int) -> list[tuple[int, ...]]:
    if not 1 < outputs <= MOST_OUTPUTS_UNEVEN:
        return [(size,) * outputs]
    even, one = np.full(outputs, size), np.eye(outputs, dtype=int)
    shift = one - np.roll(one, 1, axis=1)
    uneven = [*(even + one), *(even + shift), *(even + 2 * shift)]
    return sorted({tuple(bits.tolist()) for bits in [even, *uneven]})


@dataclass(frozen=True)
class Deliveries:
    """A Markov chain whose outcome, each step, says which outputs' fields arrive."""

    start: Floats  # [state]
    chance: Floats  # [state, outcome]
    delivered: Mask  # [outcome, output]; the next state is the outcome modulo the states

    def outages(self, longest: int) -> Floats:
        """[output, L]: the share of steps at which a field has just been missed L times or more."""
        states = len(self.start)
        moves = self.chance.reshape(states, -1, states)
        missed = np.einsum("sft,fo->ost", moves, ~self.delivered[::states])
        shares = [np.broadcast_to(self.start, (len(missed), 1, states))]
        for _ in range(longest):
            shares.append(shares[-1] @ missed)
        return np.asarray(np.concatenate(shares, axis=1).sum(axis=2))


@lru_cache(maxsize=1024)
def deliveries(packing: Packing, link: Link) -> Deliveries:
    """Only the sets of fields that some loss pattern leaves: few of the 2^outputs, as a rule."""
    patterns, start, outputs = step_patterns(link), state_shares(link), len(packing.bits)
    flags = 1 << np.arange(outputs)
    if packing.rival == "block":
        fields = _decoded_patterns(link, sum(packing.bits)) * flags.sum()
    else:
        fields = packing.delivered(link, patterns.received) @ flags
    sets, which = np.unique(fields, return_inverse=True)
    chance = np.zeros((len(start), len(sets) * len(start)))
    np.add.at(chance, (patterns.start, which * len(start) + patterns.end), patterns.chance)
    delivered = np.repeat(sets, len(start))[:, None] & flags != 0
    return Deliveries(start, chance / chance.sum(axis=1, keepdims=True), delivered)


@lru_cache(maxsize=BLOCK_BITS)
def _decoded_patterns(link: Link, k: int) -> Mask:
    """Shared by all the splits of k bits."""
    return Packing("block", (k,)).delivered(link, step_patterns(link).received)[:, 0]
