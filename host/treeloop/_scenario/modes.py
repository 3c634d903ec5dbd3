"""Which modes of a plant its sensors cannot see, whatever the units of states and outputs."""

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Floats

_RANK_TOLERANCE = 1e-10
_MARGINAL = 1 - 1e-9  # a mode at least this large does not die out by itself
_INVOLVED = 1e-4
_EQUILIBRATION_ROUNDS = 30


def _motion(A: Floats) -> Floats:
    """A - I at unit size: it has the eigenvectors of A, and stays well spread as dt shrinks."""
    motion = A - np.eye(len(A))
    size = float(np.abs(np.linalg.eigvals(np.abs(motion))).max())
    return motion / size if size > 1e-12 else motion


def visibility(A: Floats, C: Floats) -> Floats:
    """How strongly each state reaches the outputs; visibility * x does not depend on its units."""
    motion = np.abs(_motion(A))
    reach = np.abs(C)
    for _ in range(len(A) - 1):
        reach = np.abs(C) + reach @ motion
    weights = np.ones(len(A))
    for _ in range(_EQUILIBRATION_ROUNDS):
        rows = (reach / weights).max(axis=1, keepdims=True)
        columns = (reach / np.where(rows > 0, rows, 1)).max(axis=0)
        weights = np.where(columns > 0, columns, 1)
    return weights


def hidden_modes(A: Floats, C: Floats) -> NDArray[np.complex128]:
    """The eigenvalues of A that y = C x does not show, by the orthogonal staircase.

    Given (A', B') they are those that the inputs cannot move.
    """
    # States with no path to an output have no natural units, so they are split off exactly.
    wired = np.abs(np.sign(C)) @ np.linalg.matrix_power(np.eye(len(A)) + (A != 0), len(A))
    linked = wired.any(axis=0)
    apart = np.linalg.eigvals(A[~linked][:, ~linked])
    if not linked.any():
        return apart.astype(np.complex128)
    return np.concatenate([apart, _cancelled_modes(A[linked][:, linked], C[:, linked])])


def lasting_hidden_mode(A: Floats, C: Floats) -> tuple[float, list[int]] | None:
    """The magnitude and the states of the largest hidden mode, unless it dies out."""
    modes = hidden_modes(A, C)
    if np.abs(modes).max(initial=0) < _MARGINAL:
        return None
    mode, weights = modes[np.abs(modes).argmax()], visibility(A, C)
    shifted = (A - mode * np.eye(len(A))) * weights[:, None] / weights
    rows = np.vstack([shifted, C / weights])
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    shape = np.abs(np.linalg.svd(rows / np.maximum(lengths, _RANK_TOLERANCE**0.5))[2][-1])
    return float(abs(mode)), np.flatnonzero(shape > _INVOLVED * shape.max()).tolist()


def _cancelled_modes(A: Floats, C: Floats) -> NDArray[np.complex128]:
    weights = visibility(A, C)
    rescale = weights[:, None] / weights
    motion = _motion(A) * rescale
    fresh = C / weights
    lengths = np.linalg.norm(fresh, axis=1, keepdims=True)
    fresh = fresh / np.where(lengths > 0, lengths, 1)
    unseen = np.eye(len(A))
    while len(unseen):
        _, sizes, directions = np.linalg.svd(fresh @ unseen.T)
        rank = int((sizes > _RANK_TOLERANCE).sum())
        if rank == 0:
            break
        fresh, unseen = directions[:rank] @ unseen @ motion, directions[rank:] @ unseen
    return np.linalg.eigvals(unseen @ (A * rescale) @ unseen.T).astype(np.complex128)
