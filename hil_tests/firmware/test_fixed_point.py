"""Products in fixed point keep the error that the host's proofs assume."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from treeloop._arena.builder import ArenaBuilder
from treeloop._arena.matrices import fixed_matrix
from treeloop_fw.control.fixed import LARGEST, multiply
from treeloop_fw.layout import state


class Small(int):
    """An int that refuses to grow past what a 32-bit MicroPython holds without allocating."""

    def __new__(cls, value):
        assert -(2**30) <= value < 2**30
        return super().__new__(cls, value)


for _name in ("add", "sub", "mul", "and", "lshift", "rshift"):
    for _side in (f"__{_name}__", f"__r{_name}__"):
        setattr(Small, _side, lambda a, b, _side=_side: Small(getattr(int, _side)(a, b)))


def product(matrix, vector):
    arena = ArenaBuilder()
    places = arena.table(matrix.words), arena.table(vector), arena.table([0] * matrix.rows)
    memory = [Small(word) for word in arena.memory()]
    multiply(memory, *places)
    return memory[places[2] :], memory[state.OVERFLOWED]


coefficients = st.one_of(st.floats(-1, 1), st.floats(-1e5, 1e5), st.integers(-1000, 1000))
numbers = st.one_of(st.sampled_from([-LARGEST, LARGEST]), st.integers(-LARGEST, LARGEST))


@settings(max_examples=400)
@given(st.lists(st.tuples(coefficients, numbers), min_size=1, max_size=28), st.booleans())
def test_product_is_within_its_stated_error_or_reports_overflow(terms, fits):
    real = np.array([[coefficient for coefficient, _ in terms]], dtype=float)
    shrink = 1 + np.abs(real).sum() if fits else 1
    vector = [int(number / shrink) for _, number in terms]
    matrix = fixed_matrix(real)
    (result,), overflowed = product(matrix, vector)
    exact = sum(Fraction(a) * b for a, b in zip(real[0], vector, strict=True))
    if overflowed:
        assert abs(exact) > LARGEST / 2
        assert result == np.sign(float(exact)) * LARGEST
    else:
        assert abs(int(result) - exact) <= matrix.error[0]
        assert abs(result) <= LARGEST


@pytest.mark.parametrize("sign", [1, -1])
def test_the_most_terms_of_29_bits_stay_small_ints(sign):
    matrix = fixed_matrix(np.full((1, 28), sign * ((2**28 // 28 | 16383) - 16384) / 2**28))
    assert product(matrix, [2**29 - 1] * 28) == ([sign * LARGEST], 1)
    assert product(matrix, [-(2**29)] * 28) == ([-sign * LARGEST], 1)
