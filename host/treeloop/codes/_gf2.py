"""Dense linear algebra over GF(2), on arrays that hold one bit a byte."""

from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Bits
from treeloop._errors import InputError


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an int, refusing floats and booleans."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} = {value!r} must be a whole number of at least {least}.")
    return int(value)


def code_size(n: int, k: int) -> tuple[int, int]:
    """The coded and message bits of a step, checked."""
    n, k = whole_number("n", n, 1), whole_number("k", k, 1)
    if k > n:
        raise InputError(f"k = {k} message bits do not fit in n = {n} coded bits; use k <= n.")
    return n, k


def as_bits(name: str, values: ArrayLike, shape: tuple[int | str, ...]) -> Bits:
    """A read-only copy of zeros and ones; a name in `shape` stands for any length."""
    wanted = f"{name} must be zeros and ones in the shape [{', '.join(map(str, shape))}]"
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{wanted}; its rows differ in length.") from None
    if array.ndim != len(shape) or any(
        isinstance(size, int) and size != given
        for size, given in zip(shape, array.shape, strict=True)
    ):
        raise InputError(f"{wanted}, not {list(array.shape)}.")
    if array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
        raise InputError(f"{wanted}; it holds other values.")
    bits = array.astype(np.uint8, order="C")
    bits.flags.writeable = False
    return bits


def multiply(left: Bits, right: Bits) -> Bits:
    """The matrix product modulo 2. Floats are exact here, and reach BLAS."""
    product = left.astype(np.float64) @ right.astype(np.float64)
    return (product.astype(np.int64) & 1).astype(np.uint8)


def divide_series(denominator: Bits, numerator: Bits) -> Bits:
    """The power series X(z) with D(z)·X(z) = N(z), to the length of N; D_0 must be I.

    X_t = N_t + D_1·X_(t-1) + ... + D_t·X_0.
    """
    length, rows, columns = numerator.shape
    later = denominator[1:length].transpose(1, 0, 2).astype(np.float32)
    later = later.reshape(rows, later.shape[1] * rows)
    # Kept newest first, so that each sum is one matrix product.
    quotient = numerator[::-1].astype(np.float32).reshape(length * rows, columns)
    for step in range(1, length):
        start = (length - step) * rows
        used = min(step * rows, later.shape[1])
        block = quotient[start - rows : start]
        block += later[:, :used] @ quotient[start : start + used]
        block %= 2
    return quotient.reshape(numerator.shape)[::-1].astype(np.uint8)


class Echelon(NamedTuple):
    """A reduced row echelon form. `work` counts the bit additions that it took."""

    rows: Bits
    pivots: list[int]
    work: int


def row_reduce(matrix: Bits, columns: int) -> Echelon:
    """Gauss-Jordan elimination with pivots from the first `columns` columns only."""
    rows = matrix.copy()
    pivots: list[int] = []
    work = 0
    for column in range(columns):
        rank = len(pivots)
        ones = np.flatnonzero(rows[:, column])
        if not ones.size or ones[-1] < rank:
            continue
        pivot = rows[ones[-1]].copy()
        rows[ones[:-1]] ^= pivot
        rows[ones[-1]] = rows[rank]
        rows[rank] = pivot
        pivots.append(column)
        work += (ones.size - 1) * (rows.shape[1] - column)
    return Echelon(rows, pivots, work)


def pivot_columns(matrix: Bits) -> list[int]:
    """The leftmost columns that span the column space."""
    return row_reduce(matrix, matrix.shape[1]).pivots


def inverse(matrix: Bits) -> Bits:
    """The inverse of a square matrix that is known to have one."""
    size = len(matrix)
    return row_reduce(np.hstack([matrix, np.eye(size, dtype=np.uint8)]), size).rows[:, size:]


def join_blocks(blocks: Bits) -> Bits:
    """The matrix made of blocks[block row, block column]."""
    down, across, rows, columns = blocks.shape
    return blocks.transpose(0, 2, 1, 3).reshape(down * rows, across * columns)
