"""The states and inputs at which a plant rests, under given set-points and constant states."""

import numpy as np

from treeloop._arrays import Floats

_RANK_TOLERANCE = 1e-9
_EQUILIBRATION_ROUNDS = 20


def resting_points(conditions: Floats, wanted: Floats, *weights: Floats) -> Floats | None:
    """Solve conditions @ v = wanted, or return None if that cannot be done for every right side.

    Where there is a choice, v'·weight·v is made least for each of the weights in turn.
    """
    rows, columns = np.ones(len(conditions)), np.ones(conditions.shape[1])
    for _ in range(_EQUILIBRATION_ROUNDS):  # so that a rank does not depend on the units
        sizes = np.abs(conditions) / rows[:, None] / columns
        rows *= np.sqrt(np.where(sizes.any(axis=1), sizes.max(axis=1), 1))
        columns *= np.sqrt(np.where(sizes.any(axis=0), sizes.max(axis=0), 1))
    inverse, free = _invert(conditions / rows[:, None] / columns)
    if len(columns) - free.shape[1] < len(rows):
        return None
    solution = inverse @ (wanted / rows[:, None])
    for weight in weights:
        values, vectors = np.linalg.eigh(weight / columns / columns[:, None])
        if free.size and values[-1] > 0:
            is_weighed = values > _RANK_TOLERANCE**1.5 * values[-1]
            root = np.sqrt(values[is_weighed] / values[-1])[:, None] * vectors.T[is_weighed]
            inverse, still_free = _invert(root @ free)
            solution, free = solution - free @ inverse @ root @ solution, free @ still_free
    return np.asarray(solution / columns[:, None])


def _invert(matrix: Floats) -> tuple[Floats, Floats]:
    """The pseudo-inverse and the null space of a matrix whose entries are at most about 1."""
    left, sizes, right = np.linalg.svd(matrix)
    rank = np.count_nonzero(sizes > _RANK_TOLERANCE)
    return right[:rank].T / sizes[:rank] @ left[:, :rank].T, right[rank:].T
