"""The compiled encoder and decoder on a stream of random messages."""

import numpy as np

from benchmarks.harness import Lines, Options, best_times, check, require_native
from treeloop._arena.coding import decoder_memory, encoder_memory
from treeloop._arena.words import pack_bits
from treeloop._report.table import text_table
from treeloop._sim.runtime import kernels
from treeloop.codes import Code
from treeloop_fw import fault
from treeloop_fw.coding.history import record_of
from treeloop_fw.layout import config, state

_CHECKED_STEPS = 20_000


class Stream:
    """Messages and losses drawn beforehand, so that only the coding is timed."""

    def __init__(self, code: Code, erasure: float, steps: int) -> None:
        random = np.random.default_rng(0)
        self.code, self.steps = code, steps
        self.received = random.random((steps, code.n), dtype=np.float32) >= erasure
        self.masks = pack_bits(self.received)
        self.messages = pack_bits(random.integers(2, size=(steps, code.k), dtype=np.uint8))
        self.delays = np.zeros(steps, dtype=np.int32)
        self._restarts = np.zeros(steps, dtype=np.uint8)
        self._restarts[0] = 1
        self._sender, self._receiver = encoder_memory(code), decoder_memory(code)

    def run(self, start: int = 0, stop: int | None = None) -> None:
        """Encode and decode, and fill in `delays`."""
        buffers = (self.messages, self.masks, self._restarts, self.delays)
        views = [buffer[start:stop].reshape(-1).data for buffer in buffers]
        kernels("native").code_steps(self._sender, self._receiver, *views, len(views[-1]))

    def restart_after_losses(self) -> int:
        """Begin afresh whenever a message leaves the window, and return how often that is.

        A decoder that has lost does no more work, which would flatter it near capacity.
        """
        start = 0
        while start < self.steps:
            stop = start + 4 * self.code.window
            self.run(start, stop)
            (lost,) = np.nonzero(self.delays[start:stop] > self.code.window)
            start = start + int(lost[0]) + 1 if len(lost) else stop
            if len(lost) and start < self.steps:
                self._restarts[start] = 1
        return int(np.count_nonzero(self.delays > self.code.window))

    def check_messages(self, steps: int = _CHECKED_STEPS) -> None:
        """Go step by step, and compare each message that is released with the one sent."""
        memory, waiting = self._receiver, 0
        for step in range(min(steps, self.steps)):
            self.run(step, step + 1)
            delay = int(self.delays[step])
            for age in range(delay, waiting + 1):
                place = record_of(memory, age) + memory[config.MESSAGE_FIELD]
                sent = self.messages[step - age].tolist()
                decoded = memory[place : place + len(sent)].tolist()
                check(decoded == sent, f"treeloop decoded message {step - age} wrongly")
            check(memory[state.FAULT] != fault.CONTRADICTION, "treeloop met a contradiction")
            waiting = 0 if delay > self.code.window else delay


def growth(options: Options) -> Lines:
    """Encoding and decoding as n, k, the window and the erasure rate grow."""
    require_native()
    shapes = [(n, 3, 32, 0.3) for n in (15, 30, 60, 128)]
    shapes += [(128, k, 32, 0.3) for k in (8, 16, 32)]
    shapes += [(15, 3, window, 0.3) for window in (8, 16, 64)]
    shapes += [(15, 3, 32, erasure) for erasure in (0, 0.5, 0.6, 0.7, 0.75, 0.78, 0.8)]
    streams, losses = {}, {}
    for shape in shapes:
        n, k, window, erasure = shape
        streams[shape] = Stream(Code.draw(n, k, window, seed=1), erasure, options.steps(50_000))
        losses[shape] = streams[shape].restart_after_losses()
        streams[shape].check_messages(options.steps(2000))
    times = best_times({shape: stream.run for shape, stream in streams.items()}, options.rounds(7))
    yield from text_table(
        ("n", "k", "window", "erasure", "ns a step", "mean delay", "messages lost"),
        (
            (
                *shape,
                f"{times[shape] / s.steps * 1e9:,.0f}",
                f"{s.delays.mean():.3f}",
                losses[shape],
            )
            for shape, s in streams.items()
        ),
    )
