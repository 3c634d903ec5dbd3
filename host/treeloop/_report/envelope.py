"""The outline of a long series, in bounded memory."""

import numpy as np
from numpy.typing import NDArray

from treeloop._arrays import Floats

_MERGES = (np.fmin, np.fmax, np.add)


class Envelope:
    """The least, greatest and mean of each column over bins of `width` rows.

    The width doubles whenever the bins run out, so a short series is kept row for row.
    """

    def __init__(self, columns: int, bins: int = 2048) -> None:
        self.rows = 0
        self.width = 1
        self._empty = np.array([np.nan, np.nan, 0.0])[:, None, None]
        self._bins = np.broadcast_to(self._empty, (3, columns, bins)).copy()

    def add(self, columns: Floats) -> None:
        """Append float[columns, rows]."""
        count, size = columns.shape[1], self._bins.shape[2]
        if not count:
            return
        while self.rows + count > size * self.width:
            for kept, merge in zip(self._bins, _MERGES, strict=True):
                kept[:, : size // 2] = merge(kept[:, 0::2], kept[:, 1::2])
            self._bins[:, :, size // 2 :] = self._empty
            self.width *= 2
        first, used = divmod(self.rows, self.width)
        starts = np.maximum(np.arange(-used, count, self.width), 0)
        for kept, merge in zip(self._bins, _MERGES, strict=True):
            touched = kept[:, first : first + len(starts)]
            merge(touched, merge.reduceat(columns, starts, axis=1), out=touched)
        self.rows += count

    @property
    def edges(self) -> NDArray[np.int64]:
        """The first row of each bin, then the number of rows."""
        return np.append(np.arange(0, self.rows, self.width), self.rows)

    def outline(self) -> tuple[Floats, Floats, Floats]:
        """The least, greatest and mean, each float[columns, bins]."""
        counts = np.diff(self.edges)
        least, greatest, total = self._bins[:, :, : len(counts)]
        return least, greatest, total / counts
