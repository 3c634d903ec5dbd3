"""Checks on what callers hand to the theory's functions."""

import numpy as np
from numpy.typing import ArrayLike

from treeloop._arrays import Floats
from treeloop._errors import InputError


def fraction(name: str, value: float) -> float:
    """A probability or a rate."""
    if not 0 <= value <= 1:
        raise InputError(f"{name} = {value} must lie between 0 and 1.")
    return float(value)


def positive(name: str, value: float) -> float:
    """A finite number above zero."""
    if not 0 < value < np.inf:
        raise InputError(f"{name} = {value} must be a finite number above 0.")
    return float(value)


def numbers(name: str, values: ArrayLike) -> Floats:
    """A copy of `values` as finite floats."""
    try:
        array = np.asarray(values).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of equal length.") from None
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be one or more finite numbers.")
    return array


def square(name: str, values: ArrayLike) -> Floats:
    """A square matrix; one number counts as 1 × 1."""
    matrix = np.atleast_2d(numbers(name, values))
    if matrix.shape != (len(matrix), len(matrix)):
        raise InputError(f"{name} must be a square matrix, not of shape {list(matrix.shape)}.")
    return matrix


def vector(name: str, values: ArrayLike, size: int) -> Floats:
    """Exactly `size` numbers, as a row or a column."""
    array = numbers(name, values).ravel()
    if array.size != size:
        raise InputError(f"{name} has {array.size} numbers; it needs {size}.")
    return array


def half_widths(name: str, values: ArrayLike, size: int) -> Floats:
    """One bound for all components, or one for each."""
    array = numbers(name, values)
    bounds = np.full(size, array.item()) if array.size == 1 else vector(name, array, size)
    if (bounds < 0).any():
        raise InputError(f"{name} is a half-width, so it cannot be negative.")
    return bounds
