"""Products in fixed point keep the error that the host's proofs assume."""

from fractions import Fraction

import numpy as np
import pytest

from treeloop._tables.image import Image
from treeloop._tables.matrices import fixed_matrix
from treeloop_fw import layout
from treeloop_fw.fixed import LARGEST, multiply


class Small(int):
    """An int that refuses to grow past what a 32-bit MicroPython holds without allocating."""

    def __new__(cls, value):
        assert -(2**30) <= value < 2**30
        return super().__new__(cls, value)


for _name in ("add", "sub", "mul", "and", "lshift", "rshift"):
    for _side in (f"__{_name}__", f"__r{_name}__"):
        setattr(Small, _side, lambda a, b, _side=_side: Small(getattr(int, _side)(a, b)))


def product(matrix, vector):
    image = Image()
    places = image.table(matrix.words), image.table(vector), image.table([0] * matrix.rows)
    memory = [Small(word) for word in image.memory()]
    multiply(memory, *places)
    return memory[places[2] :], memory[layout.OVERFLOWED]


@pytest.mark.parametrize("seed", range(30))
def test_product_is_within_its_stated_error_or_reports_overflow(seed):
    random = np.random.default_rng(seed)
    for _ in range(20):
        columns = int(random.integers(1, 17))
        real = random.normal(size=(1, columns)) * 10 ** random.uniform(-4, 5)
        real = np.rint(real) if seed % 5 == 0 else real
        largest = int(random.choice([LARGEST, LARGEST / (1 + np.abs(real).sum()), 100]))
        vector = random.choice([-largest, largest, random.integers(largest + 1)], columns)
        matrix = fixed_matrix(real)
        (result,), overflowed = product(matrix, vector)
        exact = sum(Fraction(a) * int(b) for a, b in zip(real[0], vector, strict=True))
        if overflowed:
            assert abs(exact) > LARGEST / 2
            assert result == np.sign(float(exact)) * LARGEST
        else:
            assert abs(int(result) - exact) <= matrix.error[0]
            assert abs(result) <= LARGEST


@pytest.mark.parametrize("sign", [1, -1])
def test_sixteen_terms_of_29_bits_stay_small_ints(sign):
    matrix = fixed_matrix(np.full((1, 16), sign * (2**24 - 1) / 2**28))
    assert product(matrix, [2**29 - 1] * 16) == ([sign * LARGEST], 1)
    assert product(matrix, [-(2**29)] * 16) == ([-sign * LARGEST], 1)
