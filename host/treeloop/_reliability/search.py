"""Search for a causal code that suits a link.

A wrong message history goes unnoticed when every packet in which its codeword differs is lost.
The search lowers the sum of those chances, a block at a time: the first block sets the share of
steps that end with a delay, and each later one the next entry of the delay tail.

The result must be the same on every machine. So the random bits come from SHAKE-256, the number
of moves is fixed, chances are only multiplied and added element by element, and sums are integers.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Bits, Floats, Ints, Mask
from treeloop._channel import Link
from treeloop._reliability.mds import mds_block
from treeloop._reliability.patterns import pack_rows, packet_moves, state_shares, unpack_rows
from treeloop.codes import Code
from treeloop.codes._gf2 import code_size, whole_number
from treeloop.codes._random import random_words

SEARCHED_BLOCKS = 4
LARGEST_K_FIRST_BLOCK = 12  # every message is listed, for every move
LARGEST_K_LATER_BLOCKS = 7  # every pair of messages is
LIST_LENGTH = 4096  # histories scored in a move, over all the searches run side by side
FIRST_BLOCK_MOVES = 1500
LATER_BLOCK_MOVES = 240
DRAWS_FOR_LARGE_K = 24


@dataclass(frozen=True)
class _Histories:
    """Wrong message histories, about to meet the block that is being chosen."""

    first: Ints  # the oldest message, which that block multiplies
    others: Mask  # [n, history]: what the newer messages add to this step's coded bits
    unnoticed: Floats  # [link state, history]: the chance of having come this far


@lru_cache(maxsize=64)
def search_code(link: Link, k: int, window: int) -> Code:
    """A good code for this link and packet layout; always the same one.

    Blocks past the first few, and always the last half, are fair coin flips.
    """
    n, k = code_size(link.n, k)
    rows = _random_rows(f"search/{n}/{k}", k, whole_number("window", window, 1), n)
    rows[0] = pack_rows(search_block(link, k))
    if k <= LARGEST_K_LATER_BLOCKS and link.packets > 1 and window >= 4:
        _improve_later_blocks(_searchable(link), k, rows[: min(SEARCHED_BLOCKS, window // 2)])
    return Code(unpack_rows(rows, k))


@lru_cache(maxsize=256)
def search_block(link: Link, k: int) -> Bits:
    """The n × k block that most often gives the message from one step's packets alone."""
    block = mds_block(link, k)
    if block is not None:
        rows = pack_rows(block)
    elif k <= LARGEST_K_FIRST_BLOCK:
        histories = _first_messages(link, np.arange(1, 1 << k))
        rows = _anneal(_searchable(link), k, histories, FIRST_BLOCK_MOVES, "first")
    else:
        rows = _best_systematic_draw(_searchable(link), k)
    interchangeable = link.packet_bits == 1 and link.mean_burst is None
    block = unpack_rows(
        _independent_first(rows, link.n if interchangeable else link.packet_bits), k
    )
    block.flags.writeable = False
    return block


def _searchable(link: Link) -> Link:
    """A link that loses nothing, or everything, cannot tell codes apart."""
    if 1e-3 <= link.erasure <= 0.99:
        return link
    return Link(link.n, link.packet_bits, min(max(link.erasure, 1e-3), 0.99), link.mean_burst)


def _random_rows(label: str, k: int, count: int, n: int) -> Ints:
    words = random_words(label, 0, count * n).astype(np.int64)
    return np.asarray(words.reshape(count, n) & ((1 << k) - 1))


def _coded_bits(rows: Ints, messages: Ints) -> Mask:
    """[n, ..., message] from rows[..., n]."""
    return np.asarray(np.bitwise_count(np.moveaxis(rows, -1, 0)[..., None] & messages) & 1, bool)


def _first_messages(link: Link, messages: Ints) -> _Histories:
    start = np.repeat(state_shares(_searchable(link))[:, None], len(messages), axis=1)
    return _Histories(messages, np.zeros((link.n, len(messages)), dtype=bool), start)


def _through_packet(moves: Floats, chances: Floats, differs: ArrayLike) -> Floats:
    """Carry chances[state, ...] over one packet, which must be lost where the codeword differs."""
    arrives, lost = moves
    either, states = lost + arrives, range(len(lost))
    return np.array(
        [
            sum(chances[s] * np.where(differs, lost[s, t], either[s, t]) for s in states)
            for t in states
        ]
    )


def _through_step(link: Link, chances: Floats, coded: Mask) -> Floats:
    moves = packet_moves(link)
    for start in range(0, link.n, link.packet_bits):
        differs = coded[start : start + link.packet_bits].any(axis=0)
        chances = _through_packet(moves, chances, differs)
    return chances


def _total(chances: Floats) -> Floats:
    """Sum over the link states and the last axis, in a fixed order."""
    return np.asarray(np.cumsum(sum(chances), axis=-1)[..., -1])


def _walsh_hadamard(values: Ints) -> Ints:
    """Along the last axis, entry r becomes the sum over m of (-1)^(r·m)·values[m]."""
    for _ in range(values.shape[-1].bit_length() - 1):
        even, odd = values[..., 0::2], values[..., 1::2]
        values = np.concatenate([even + odd, even - odd], axis=-1)
    return values


def _anneal(link: Link, k: int, histories: _Histories, moves: int, label: str) -> Ints:
    """The best block met in several noisy descents. A move replaces one row by the best of all
    2^k, which one Walsh-Hadamard transform scores together. `histories.first` is sorted."""
    n, width = link.n, link.packet_bits
    searches = max(1, LIST_LENGTH // max(len(histories.first), 1 << k))
    sweeps = max(2, min(moves // n, 3 * n * k))  # a tiny block needs few
    rows = _random_rows(f"search/{label}/{n}/{k}", k, searches, n)
    rows[0, :k] = 1 << np.arange(k)
    jitter = random_words(f"search/{label}/jitter", 0, (searches << k) + sweeps * n) / 2**32
    coded = _coded_bits(rows, histories.first) ^ histories.others[:, None]
    messages, groups = np.unique(histories.first, return_index=True)
    forward, backward = packet_moves(link), packet_moves(link).transpose(0, 2, 1)
    best_rows, best = rows[0].copy(), np.inf
    for sweep in range(sweeps + 1):
        after = [np.ones((len(histories.unnoticed), 1, 1))]
        for start in range((link.packets - 1) * width, -1, -width):
            after.append(_through_packet(backward, after[-1], coded[start : start + width].any(0)))
        before = histories.unnoticed[:, None]
        totals = _total(before * after.pop())
        if totals.min() < best:
            best_rows, best = rows[totals.argmin()].copy(), totals.min()
        if sweep == sweeps:
            break
        heat = max(0.0, 0.4 - 0.5 * (sweep % 25 + 1) / min(sweeps, 25))
        for start in range(0, n, width):
            packet = coded[start : start + width]
            rest = after.pop()
            # A packet in which the codeword does not differ may also arrive.
            at_stake = sum(rest * _through_packet(forward * [[[1]], [[0]]], before, False))
            for row in range(start, start + len(packet)):
                coded[row] = False
                stakes = np.where(packet.any(axis=0), 0.0, at_stake)
                scale = 2.0**40 / np.maximum(stakes.max(axis=1, keepdims=True), 1e-280)
                whole = (stakes * scale).astype(np.int64)
                signed = np.zeros((searches, 1 << k), dtype=np.int64)
                flipped = np.where(histories.others[row], -whole, whole)
                signed[:, messages] = np.add.reduceat(flipped, groups, axis=1)
                missed = whole.sum(axis=1, keepdims=True) + _walsh_hadamard(signed) + 1
                noise = jitter[sweep * n + row :][: searches << k].reshape(searches, -1)
                rows[:, row] = (missed * (1 + (heat + 1e-9) * noise)).argmin(axis=1)
                coded[row] = _coded_bits(rows[:, [row]], histories.first)[0] ^ histories.others[row]
            before = _through_packet(forward, before, packet.any(axis=0))
    return np.asarray(best_rows)


def _best_systematic_draw(link: Link, k: int) -> Ints:
    """In a systematic block the light codewords come from light messages, which are few."""
    light = [sum(1 << bit for bit in bits) for w in (1, 2, 3) for bits in combinations(range(k), w)]
    histories = _first_messages(link, np.array(light))
    draws = _random_rows(f"search/draw/{link.n}/{k}", k, DRAWS_FOR_LARGE_K, link.n)
    draws[:, :k] = 1 << np.arange(k)
    chances = _through_step(link, histories.unnoticed[:, None], _coded_bits(draws, histories.first))
    return np.asarray(draws[_total(chances).argmin()])


def _improve_later_blocks(link: Link, k: int, rows: Ints) -> None:
    """Choose rows[1:] in turn, each against the histories most likely to be still unnoticed."""
    paths = np.arange(1, 1 << k)[:, None]  # [history, step], oldest message first
    start = _first_messages(link, paths[:, 0]).unnoticed
    unnoticed = _through_step(link, start, _coded_bits(rows[0], paths[:, 0]))
    for age in range(1, len(rows)):
        likeliest = np.argsort(-np.asarray(sum(unnoticed)), kind="stable")
        kept = np.repeat(np.sort(likeliest[: max(LIST_LENGTH >> k, 1 << k)]), 1 << k)
        paths = np.column_stack([paths[kept], np.arange(len(kept)) % (1 << k)])
        newer = [_coded_bits(rows[age - step], paths[:, step]) for step in range(1, age + 1)]
        histories = _Histories(paths[:, 0], np.bitwise_xor.reduce(newer), unnoticed[:, kept])
        rows[age] = _anneal(link, k, histories, LATER_BLOCK_MOVES, f"block{age}")
        coded = _coded_bits(rows[age], histories.first) ^ histories.others
        unnoticed = _through_step(link, histories.unnoticed, coded)


def _independent_first(rows: Ints, group: int) -> Ints:
    """Within each group, put the rows that raise the rank where the decoder looks first."""
    basis: list[int] = []
    redundant = []
    for row in rows.tolist():
        for vector in basis:
            row = min(row, row ^ vector)
        redundant.append(row == 0)
        basis.append(row)
    return rows[np.lexsort((redundant, np.arange(len(rows)) // group))]
