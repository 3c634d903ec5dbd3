"""The loop is compiled twice, and either side of the common shape it does what its source does."""

import numpy as np
import pytest

from hil_tests.loops import COLUMNS, run, tables_with
from treeloop._sim.noise import Draws


@pytest.mark.parametrize(
    ("name", "n", "packet_bits"),
    [("example1", 30, 1), ("example1", 31, 1), ("example1", 128, 7), ("pendulum", 30, 4)],
)
def test_native_equals_python_and_counts_the_bits_that_arrived(name, n, packet_bits):
    tables = tables_with(name, {"code.n": n, "channel.packet_bits": packet_bits})
    native, python = (run(tables, 300, target=target) for target in ("native", "python"))
    for column in COLUMNS:
        assert np.array_equal(getattr(native, column), getattr(python, column))
    bits = np.repeat(Draws(tables.scenario, 0).arrivals(300)[0], packet_bits, axis=1)[:, :n]
    assert np.array_equal(native.received, bits.sum(axis=1))
