"""Matrices in the format of treeloop_fw.control.fixed, and what that format gets wrong."""

from dataclasses import dataclass

import numpy as np

from treeloop._arrays import Floats
from treeloop_fw.control.fixed import FRACTION_BITS, HALF_BITS, LOW_HALF, MAX_EXPONENT, NUMBER_BITS


class GainTooLarge(Exception):
    """A row would overflow on numbers of a few counts."""


@dataclass(frozen=True)
class FixedMatrix:
    """`error` bounds, in counts, how far each row's result can be from the real matrix's."""

    words: list[int]
    error: Floats
    rows: int
    terms: int


def fixed_matrix(matrix: Floats, largest: Floats | None = None) -> FixedMatrix:
    """`largest` bounds the numbers in each column, if they stay short of full scale."""
    scale = np.ones(matrix.shape[1]) if largest is None else largest / 2**NUMBER_BITS
    words, errors, terms = [len(matrix)], [], 0
    for row in matrix:
        exponent = max(0, int(np.ceil(np.log2(max(np.abs(row).sum(), 1)))))
        if np.abs(_coefficients(row, exponent)).sum() > 1 << NUMBER_BITS:
            exponent += 1
        if exponent > MAX_EXPONENT:
            raise GainTooLarge
        coefficients = _coefficients(row, exponent)
        columns = np.flatnonzero(coefficients).tolist()
        words += [exponent, 3 * len(columns)]
        for column in columns:
            coefficient = int(coefficients[column])
            words += [column, coefficient >> HALF_BITS, coefficient & LOW_HALF]
        terms += len(columns)
        # The coefficients' error on the largest numbers, two floors a term, and the last rounding.
        misplaced = np.abs(coefficients * 2.0**exponent - row * 2.0**NUMBER_BITS) @ scale
        rounding = len(columns) * 2.0 ** (exponent - FRACTION_BITS + 1) + 0.5
        is_exact = exponent <= FRACTION_BITS and (row == np.rint(row)).all()
        errors.append(0.0 if is_exact else misplaced + rounding)
    return FixedMatrix(words, np.array(errors), len(matrix), terms)


def _coefficients(row: Floats, exponent: int) -> Floats:
    return np.rint(np.ldexp(row, NUMBER_BITS - exponent))
