"""The loss patterns of one step, their chances, and what a block of the code makes of them.

A link's state is the fate of its last packet (0 received, 1 lost). A link with independent
losses has the one state 0.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from treeloop._arrays import Bits, Floats, Ints, Mask
from treeloop._channel import Link
from treeloop.codes._random import random_words

MOST_PACKETS_LISTED = 15
SAMPLED_PATTERNS = 16384


def packet_sizes(link: Link) -> Ints:
    """Bits in each packet; the last may be short."""
    return np.diff(np.arange(0, link.n, link.packet_bits), append=link.n)


def packet_moves(link: Link) -> Floats:
    """[lost, state, next state]: the chance that the next packet is received (0) or lost (1)."""
    if link.mean_burst is None or link.erasure in (0, 1):
        return np.array([[[1.0 - link.erasure]], [[link.erasure]]])
    starts, ends = link.onset, link.recovery
    return np.array([[[1 - starts, 0], [ends, 0]], [[0, starts], [0, 1 - ends]]])


def state_shares(link: Link) -> Floats:
    """The stationary distribution of the link's state."""
    if packet_moves(link).shape[1] == 1:
        return np.ones(1)
    return np.array([1 - link.erasure, link.erasure])


@lru_cache(maxsize=8)
def _bits_to_come(link: Link) -> Floats:
    """[packet, bits, state, end state]: the chance of that many bits from this packet on."""
    arrives, lost = packet_moves(link)
    table = np.zeros((link.packets + 1, link.n + 1, *lost.shape))
    table[-1, 0] = np.eye(len(lost))
    for packet, size in reversed(list(enumerate(packet_sizes(link)))):
        table[packet] = lost @ table[packet + 1]
        table[packet, size:] += arrives @ table[packet + 1, :-size]
    return table


def bits_received(link: Link) -> Floats:
    """[bits, state, end state]: the chance that a step delivers that many bits."""
    return np.array(_bits_to_come(link)[0])


def draw_patterns(link: Link, start: Ints, bits: Ints, uniform: Floats) -> tuple[Mask, Ints]:
    """Packets received and end states, drawn given each step's start state and bits delivered."""
    moves = packet_moves(link).sum(axis=2)
    to_come = _bits_to_come(link).sum(axis=3)
    after_loss = moves.shape[1] - 1
    received = np.empty(uniform.shape, dtype=bool)
    state = start
    for packet, size in enumerate(packet_sizes(link)):
        lost = moves[1, state] * to_come[packet + 1, bits, after_loss]
        arrives = moves[0, state] * to_come[packet + 1, bits - size, 0] * (bits >= size)
        received[:, packet] = uniform[:, packet] * (lost + arrives) >= lost
        bits = bits - size * received[:, packet]
        state = np.where(received[:, packet], 0, after_loss)
    return received, state


@dataclass(frozen=True)
class Patterns:
    """Loss patterns that stand for all of a step's, each with its chance given `start`."""

    received: Mask
    start: Ints
    end: Ints
    chance: Floats

    def moves(self, chosen: Mask) -> Floats:
        """[state, end state]: the chance that a step is one of the chosen patterns."""
        states = int(self.start.max()) + 1
        cells = self.start * states + self.end
        totals = np.bincount(cells[chosen], self.chance[chosen], states * states)
        return totals.reshape(states, states).astype(np.float64)


@lru_cache(maxsize=8)
def step_patterns(link: Link) -> Patterns:
    """Every pattern of a step, or with many packets a sample for each count of bits received."""
    moves = packet_moves(link).sum(axis=2)
    states = moves.shape[1]
    if link.packets <= MOST_PACKETS_LISTED:
        start, number = np.divmod(np.arange(states << link.packets), 1 << link.packets)
        lost = number[:, None] >> np.arange(link.packets) & 1
        before = np.column_stack([start, lost * (states - 1)])
        chance = moves[lost, before[:, :-1]].prod(axis=1)
        return Patterns(lost == 0, start, before[:, -1], chance)
    counts = bits_received(link).sum(axis=2)
    bits, start = np.nonzero(counts)
    each = SAMPLED_PATTERNS // len(bits)
    bits, start = np.repeat(bits, each), np.repeat(start, each)
    uniform = random_words("patterns", 0, len(bits) * link.packets) / 2**32
    received, end = draw_patterns(link, start, bits, uniform.reshape(len(bits), -1))
    return Patterns(received, start, end, counts[bits, start] / each)


def pack_rows(block: Bits) -> Ints:
    """Each row of a block as one number; bit c is column c."""
    return np.asarray(block.astype(np.int64) @ (1 << np.arange(block.shape[-1])))


def unpack_rows(rows: Ints, k: int) -> Bits:
    """The inverse of `pack_rows`."""
    return np.asarray(rows[..., None] >> np.arange(k) & 1, dtype=np.uint8)


def received_bits(link: Link, received: Mask) -> Mask:
    """[..., n] from [..., packets]."""
    return np.repeat(received, packet_sizes(link), axis=-1)


def deficits(link: Link, block: Bits, received: Mask) -> Ints:
    """For each pattern, the message bits that the received rows of `block` leave open."""
    rows = pack_rows(block).astype(np.uint32) * received_bits(link, received)
    every = np.arange(len(rows))
    missing = np.zeros(len(rows), dtype=np.int64)
    for column in range(block.shape[1]):
        has_column = rows & np.uint32(1 << column) != 0
        pivot = has_column.argmax(axis=1)
        missing += ~has_column[every, pivot]
        rows ^= has_column * rows[every, pivot, None]
    return missing
