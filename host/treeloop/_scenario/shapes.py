"""From a scenario's lists to read-only arrays of the right size."""

from collections.abc import Sequence

import numpy as np

from treeloop._arrays import Floats
from treeloop._scenario.values import Matrix, Problem


def frozen(values: object) -> Floats:
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def shaped(key: str, matrix: Matrix, rows: int, columns: int, meaning: str) -> Floats:
    found = len(matrix), len(matrix[0])
    if found != (rows, columns):
        way_out = "Transpose it" if found == (columns, rows) else "Correct its shape"
        raise Problem(
            key,
            f"is {found[0]} x {found[1]}, and must be {rows} x {columns} ({meaning}). {way_out}.",
        )
    return frozen(matrix)


def spread(key: str, values: Sequence[float], size: int, noun: str) -> Floats:
    """One value for each component, from one for all or one each."""
    if len(values) not in (1, size):
        raise Problem(key, f"has {len(values)} entries. Give one, or one per {noun} ({size}).")
    return frozen(np.broadcast_to(values, size))


def one_each(key: str, values: Sequence[float], size: int, noun: str) -> Floats:
    if len(values) != size:
        raise Problem(key, f"has length {len(values)}. Give one number per {noun} ({size}).")
    return frozen(values)
