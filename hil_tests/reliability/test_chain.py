"""The exact chain against simulation and against closed forms."""

import random

import numpy as np
import pytest

from hil_tests.reliability.direct import draw_losses, firmware_until_loss
from treeloop._channel import Link
from treeloop._reliability.chain import delay_tail, mean_time_to_loss
from treeloop._reliability.search import search_block
from treeloop.codes import Code


def delays_of_a_fresh_random_code(link, k, steps):
    """Keep a basis of the wrong histories as ints, bit t·k + c for bit c of message t."""
    coin = random.Random(1)
    basis, delays = [], []
    for t, equations in enumerate(draw_losses(link, 1, steps, np.random.default_rng(1))[0].sum(1)):
        if not basis:
            origin = t
        basis += [1 << (t - origin) * k + bit for bit in range(k)]
        for _ in range(equations):
            equation = coin.getrandbits((t - origin + 1) * k)
            broken = [wrong for wrong in basis if (wrong & equation).bit_count() & 1]
            basis = [w for w in basis if w not in broken] + [w ^ broken[0] for w in broken[1:]]
        oldest = min(((wrong & -wrong).bit_length() - 1 for wrong in basis), default=None)
        delays.append(0 if oldest is None else t - origin - oldest // k + 1)
    return np.array(delays)


@pytest.mark.parametrize(
    ("link", "k"), [(Link(4, 1, 0.4), 1), (Link(7, 3, 0.3), 3), (Link(6, 2, 0.25, 3.0), 2)]
)
def test_tail_is_that_of_simulated_random_codes(link, k):
    delays = delays_of_a_fresh_random_code(link, k, 40_000)
    counted = [(delays >= d).mean() for d in range(5)]
    assert delay_tail(link, k, 4) == pytest.approx(counted, rel=0.1)


def test_tail_falls_at_the_random_coding_exponent_far_below_simulation():
    tail = delay_tail(Link(15, 1, 0.3), 3, 20)
    assert tail[20] < 1e-35
    assert tail[20] / tail[19] == pytest.approx(2**3 * 0.65**15, rel=0.01)


def test_bursts_as_long_as_chance_gives_them_are_independent_losses():
    bursty = delay_tail(Link(32, 8, 0.2, 1 / 0.8), 10, 32)
    assert bursty == pytest.approx(delay_tail(Link(32, 8, 0.2), 10, 32), rel=1e-6, abs=0)


def test_tail_does_not_depend_on_the_depth_asked_for_even_in_very_long_bursts():
    link = Link(16, 8, 0.1, 400.0)
    assert delay_tail(link, 8, 4) == pytest.approx(delay_tail(link, 8, 64)[:5], rel=0.01)


def test_first_block_sets_the_share_of_delayed_steps():
    link = Link(15, 1, 0.3)
    assert delay_tail(link, 3, 8, search_block(link, 3))[1] == pytest.approx(2.76e-4, rel=0.03)


@pytest.mark.parametrize(
    ("link", "k"),
    [(Link(15, 1, 0.3), 9), (Link(32, 8, 0.2, 4.0), 12), (Link(15, 1, 0.3), 11)],
    ids=["independent", "bursts", "past capacity"],
)
def test_time_to_loss_is_a_close_and_safe_bound_for_the_firmware(link, k):
    code = Code.draw(link.n, k, 6, seed=2)
    expected = mean_time_to_loss(link, k, 6, code.blocks[0]).steps
    counted = firmware_until_loss(code, link, 400, 300, seed=0)[1]
    assert 0.85 * expected < counted < 1.7 * expected


def test_links_that_lose_nothing_or_everything():
    assert delay_tail(Link(8, 1, 0.0), 8, 3).tolist() == [1, 0, 0, 0]
    assert mean_time_to_loss(Link(8, 1, 0.0), 8, 3).steps == np.inf
    assert delay_tail(Link(8, 1, 1.0), 2, 3).tolist() == [1, 1, 1, 1]
    assert mean_time_to_loss(Link(8, 1, 1.0), 2, 3).steps == pytest.approx(4)


def test_largest_size_gives_a_falling_tail():
    tail = delay_tail(Link(128, 8, 0.3, 10.0), 32, 64)
    assert (np.diff(tail) < 0).all()
    assert tail[-1] > 0
