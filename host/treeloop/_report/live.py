"""The run's end of `run --live`: it writes each step to a ring, and never waits for the window.

The window is a process of its own at the lowest priority, which reads the ring from a mapped file.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from treeloop._report.live_window import FRAME_SECONDS, READY
from treeloop._scenario import Scenario
from treeloop._sim.interface import Chunk

RING_STEPS = 1000
# Ctrl-C is for the run. A session of its own would get an equal share of Linux's processors.
_OWN_GROUP = None if sys.platform == "win32" else 0


class LiveView:
    """A row of the ring is the step, x, u, the tracked y, their set-points, losses and lock."""

    def __init__(
        self, scenario: Scenario, ring: np.ndarray, window: "subprocess.Popen[str]"
    ) -> None:
        self._scenario, self._ring, self._window = scenario, ring, window
        self.frame_steps = max(1, int(FRAME_SECONDS / (scenario.system.dt or FRAME_SECONDS / 16)))

    def add(self, chunk: Chunk) -> None:
        steps = np.arange(chunk.start, chunk.start + len(chunk.u))[-RING_STEPS:]
        tracked = chunk.y[-RING_STEPS:, self._scenario.system.law.tracked]
        x, u, aims, received, locked = (
            each[-RING_STEPS:]
            for each in (chunk.x, chunk.u, chunk.setpoint, chunk.received, chunk.locked)
        )
        lost = 1 - received / self._scenario.code.n
        self._ring[steps % RING_STEPS] = np.column_stack([steps, x, u, tracked, aims, lost, locked])

    @property
    def is_open(self) -> bool:
        return self._window.poll() is None

    def wait(self) -> None:
        self._window.wait()


@contextmanager
def live_view(scenario: Scenario) -> Iterator[LiveView | None]:
    """Give the view once its window is up, or None if none can be opened."""
    system, signals = scenario.system, scenario.system.signals
    layout = {
        "title": Path(scenario.name).name,
        "dt": system.dt,
        "states": [signal.label for signal in signals.x],
        "inputs": [signal.label for signal in signals.u],
        "tracked": [signals.y[output].label for output in system.law.tracked],
    }
    columns = 3 + system.states + system.inputs + 2 * len(system.law.tracked)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "ring.npy")
        np.save(path, np.full((RING_STEPS, columns), np.nan))
        command = [sys.executable, "-m", "treeloop._report.live_window", str(path)]
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, process_group=_OWN_GROUP
        ) as window:
            try:
                assert window.stdin
                assert window.stdout
                print(json.dumps(layout), file=window.stdin, flush=True)
                is_up = window.stdout.readline().strip() == READY
                yield LiveView(scenario, np.load(path, mmap_mode="r+"), window) if is_up else None
            finally:
                window.kill()
