"""The decoding delay of a random causal code, from a Markov chain.

The decoder's *deficit* is the dimension of the space of message histories that it cannot tell
from the true one. Each step adds k to it, and each received bit is a random equation that takes
one away, unless it depends on the others. So (deficit, link state) is a Markov chain.

The delay is at least d when some history in that space is wrong d or more steps back. What
survives a step is a uniformly random subspace of what was there, so the chain can follow one more
number: the chance that a random j-dimensional subspace reaches that far back. This counts a
decoded prefix that advances while the backlog never clears.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from treeloop._arrays import Bits, Floats
from treeloop._channel import Link
from treeloop._reliability.lifetime import Lifetime, at_least
from treeloop._reliability.patterns import bits_received, deficits, state_shares, step_patterns

SUBSPACE = 10  # dimensions followed; the rest would add under 2^-10 to any chance
NEGLIGIBLE = 1e-60
SURELY_INDEPENDENT = 48  # spare dimensions at which a random equation is as good as never wasted


@dataclass(frozen=True)
class _Chain:
    """Index deficit · link states + link state. Deficits past the last are clipped to it."""

    link_states: int
    arrivals: sparse.csr_array  # [to, from]
    clipped_bits: Floats  # mean deficit that a step from here loses to clipping


def delay_tail(link: Link, k: int, depth: int, first_block: Bits | None = None) -> Floats:
    """Entry d is the stationary P(delay >= d) of a code with an endless window, d = 0..depth.

    Without `first_block` this is the exact mean over codes with fair-coin entries drawn afresh at
    each step, to 0.1 % down to 1e-40. With it, a step that starts with no backlog uses that block.
    """
    return _tail(link, k, depth, _build(link, k, depth, first_block))


def mean_time_to_loss(link: Link, k: int, depth: int, first_block: Bits | None = None) -> Lifetime:
    """Mean steps from a clean start until the lock is lost; inf on a lossless link.

    A message that is `depth` steps late leaves a window of that length on the next step, whatever
    arrives then. The result is a safe (lower) bound for the codes of `delay_tail`: the larger of
    the mean spell with delay < depth, tight when losses are rare, and the mean time until a
    backlog lasts `depth` steps, tight near and past capacity.
    """
    if link.erasure == 0:
        return at_least(np.inf)
    chain = _build(link, k, depth + 1, first_block)
    late, later = map(float, _tail(link, k, depth + 1, chain)[-2:])
    # Near 1 the difference is rounding, and the other bound is the tight one.
    spell = (1 - late) / max(late - later, 1e-300) if late < 0.5 else 0.0
    return at_least(max(spell, 1 + _time_to_long_backlog(link, depth, chain)))


def time_to_late_loss(link: Link, k: int, tail: Floats, numbers: int) -> float:
    """Mean steps until latency costs the lock, if decoding has this `tail` within its window.

    Either lateness and decoding together pass the delay that the `numbers` hold, or so many packets
    come too late that the window cannot make up for them.
    """
    latency = link.latency
    if not latency.most:
        return np.inf
    spare_share = max(1 - k / (link.n * (1 - link.erasure)), 0)
    too_late = latency.most + 1 + int((len(tail) - 1) * spare_share)
    rate = latency.delayed(tail)[numbers + 1 :][:1].sum() + sum(latency.behind[too_late:][:1])
    return float(1 / min(rate, 1)) if rate else np.inf


def clean_state_shares(link: Link, first_block: Bits, depth: int) -> Floats:
    """The distribution of the link's state over the steps that end with no backlog."""
    shares, k = state_shares(link), first_block.shape[1]
    if len(shares) == 1 or link.n * (1 - link.erasure) <= k:
        return shares
    clean = _stationary(_build(link, k, depth, first_block))[: len(shares)]
    return np.asarray(clean / clean.sum())


def _rank_chances(unknowns: int, equations: int) -> Floats:
    """[m, r, rank]: the chance that r random equations in m unknowns have that rank."""
    m, r, rank = np.ogrid[: unknowns + 1, : equations + 1, : equations + 1]
    full = np.cumprod([1.0, *(1 - 0.5 ** np.arange(1, max(unknowns, equations) + 1))])
    open_, wasted = np.maximum(m - rank, 0), np.maximum(r - rank, 0)
    chance = np.ldexp(full[m] / full[open_], -np.minimum(open_ * wasted, 900))
    possible = (rank <= m) & (rank <= r) & (open_ * wasted < 900)
    return np.asarray(chance * (full[r] / full[wasted] / full[rank]) * possible)


def _build(link: Link, k: int, depth: int, first_block: Bits | None) -> _Chain:
    counts = bits_received(link)
    states = counts.shape[1]
    last = k * (depth + 1) + 2 * SUBSPACE  # a deficit this large means a delay past `depth`
    plenty = link.n + SURELY_INDEPENDENT
    ranks = np.einsum("mrq,rst->mqst", _rank_chances(plenty, link.n), counts, optimize=True)
    moves = ranks[np.minimum(np.arange(last + 1) + k, plenty)]
    if first_block is not None:
        patterns = step_patterns(link)
        missing = deficits(link, first_block, patterns.received)
        moves[0, : k + 1] = [patterns.moves(missing == k - rank) for rank in range(k + 1)]
    moves /= moves.sum(axis=(1, 3), keepdims=True)
    deficit, rank, state, end = cells = np.nonzero(moves > NEGLIGIBLE)
    chance, after, source = moves[cells], deficit + k - rank, deficit * states + state
    size = (last + 1) * states
    target = np.minimum(after, last) * states + end
    clipped = np.bincount(source, chance * np.maximum(after - last, 0), size)
    arrivals = sparse.csr_array((chance, (target, source)), shape=(size, size))
    return _Chain(states, arrivals, clipped.astype(np.float64))


def _stationary(chain: _Chain) -> Floats:
    """Solve for the visits between two visits to the first state.

    The matrix is diagonally dominant, so tiny chances keep their relative precision.
    """
    inner = chain.arrivals[1:, 1:].tocoo()
    offsets = inner.row - inner.col
    below, above = max(int(offsets.max()), 0), max(-int(offsets.min()), 0)
    bands = np.zeros((below + above + 1, inner.shape[0]))
    bands[above + offsets, inner.col] = -inner.data
    bands[above] += 1
    entries = chain.arrivals[1:, [0]].toarray().ravel()
    visits = np.append(1.0, linalg.solve_banded((below, above), bands, entries))
    return np.asarray(visits / visits.sum())


def _projections(k: int, deficits: int) -> Floats:
    """[deficit, j - 1, i - 1]: the chance that a random j-dimensional subspace of the old deficit
    and k new bits projects onto i dimensions of the old."""
    whole = 2.0 ** (np.arange(deficits)[:, None] + k)
    inside = np.minimum(2.0 ** (np.arange(SUBSPACE + 1) + k), whole)
    table = np.zeros((deficits, SUBSPACE + 1, SUBSPACE + 1))
    table[:, 0, 0] = 1
    for j in range(SUBSPACE):
        # The next basis vector avoids the span so far, and may still project into its image.
        stays = np.maximum(inside - 2.0**j, 0) / np.maximum(whole - 2.0**j, 1)
        table[:, j + 1] = table[:, j] * stays
        table[:, j + 1, 1:] += (table[:, j] * (1 - stays))[:, :-1]
    return table[:, 1:, 1:]


def _tail(link: Link, k: int, depth: int, chain: _Chain) -> Floats:
    tail = np.ones(depth + 1)
    spare = link.n * (1 - link.erasure) - k
    if link.erasure == 0:
        tail[1:] = 0
    if link.erasure == 0 or spare <= 1e-9:
        return tail
    shares = _stationary(chain)
    # Clipped bits would have drained at `spare` a step, all that time with a delay past `depth`.
    draining = shares @ chain.clipped_bits / spare
    size = int(np.flatnonzero(shares > NEGLIGIBLE)[-1]) + 1
    arrivals = chain.arrivals[:size, :size]
    deficit = np.arange(size) // chain.link_states
    small = deficit[deficit < SURELY_INDEPENDENT]
    projections = _projections(k, SURELY_INDEPENDENT)[small]
    is_subspace = np.arange(SUBSPACE) < deficit[:, None]
    whole_space = np.arange(size), np.clip(deficit - 1, 0, SUBSPACE - 1)
    reaches_back = shares[:size, None] * is_subspace
    for delay in range(1, depth + 1):
        tail[delay] = (reaches_back[whole_space].sum() + draining) / (1 + draining)
        reaches_back[: len(small), :, None] = projections @ reaches_back[: len(small), :, None]
        reaches_back = arrivals @ reaches_back * is_subspace
    return tail


def _time_to_long_backlog(link: Link, depth: int, chain: _Chain) -> float:
    """Mean steps until `depth` steps in a row end with a deficit, by renewal at each clearing."""
    states = chain.link_states
    open_cycles = np.eye(chain.arrivals.shape[0], states)  # a column for each start state
    steps, cleared = np.zeros(states), np.zeros((states, states))
    for _ in range(depth):
        steps += open_cycles.sum(axis=0)
        open_cycles = chain.arrivals @ open_cycles
        cleared += open_cycles[:states].T
        open_cycles[:states] = 0
    lost = np.maximum(open_cycles.sum(axis=0), 1e-300)
    if states == 1:
        return float(steps[0] / lost[0])
    # (I - cleared)·times = steps, written out so that no chance is found by subtraction.
    switches = np.array([cleared[0, 1], cleared[1, 0]])
    determinant = max(lost[0] * lost[1] + lost @ switches[::-1], 1e-300)
    times = (steps * (lost + switches)[::-1] + switches * steps[::-1]) / determinant
    return float(state_shares(link) @ times)
