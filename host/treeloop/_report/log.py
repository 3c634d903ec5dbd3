"""The CSV log of a run, written as it goes."""

from pathlib import Path
from typing import Self

import numpy as np

from treeloop._errors import InputError
from treeloop._scenario import System
from treeloop._sim.interface import Chunk


class RunLog:
    """One row a step. Floats are written with the fewest digits that read back exactly."""

    def __init__(self, path: Path, system: System) -> None:
        self.path = path
        sizes = {"x": system.states, "y": system.outputs, "u": system.inputs}
        vectors = [f"{name}{i + 1}" for name, size in sizes.items() for i in range(size)]
        self._file = path.open("wb")
        aims = [f"r{output + 1}" for output in system.law.tracked]
        self._write(",".join(["t", *vectors, "received", "delay", "locked", *aims]) + "\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self._file.close()
        except OSError:
            if exception[0] is None:
                raise

    def add(self, chunk: Chunk) -> None:
        floats = np.hstack([chunk.x, chunk.y, chunk.u]) + 0.0  # which turns -0.0 into 0.0
        columns = [
            range(chunk.start, chunk.start + len(floats)),
            *floats.T.tolist(),
            *(series.tolist() for series in (chunk.received, chunk.delay, chunk.locked)),
            *chunk.setpoint.T.tolist(),
        ]
        row = ",".join(["%r"] * len(columns)) + "\n"
        self._write("".join([row % values for values in zip(*columns, strict=True)]))

    def _write(self, text: str) -> None:
        try:
            self._file.write(text.encode())
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written: {error.strerror}. Make room, or log fewer steps."
            ) from None
