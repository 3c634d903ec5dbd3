"""Encoding and decoding at n = 15, k = 3, beside the M4RI library."""

import ctypes
import functools
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.coding import Stream
from benchmarks.harness import (
    Lines,
    Missing,
    Options,
    best_times,
    check,
    figure,
    require_native,
    tables_of,
)
from treeloop.codes import Code

# In the order of m4ri_peer.c.
_ROUTINES = ("mzd_echelonize", "mzd_echelonize_m4ri", "mzd_echelonize_pluq", "mzd_echelonize_naive")


def _compile_driver(code: Code) -> ctypes.CDLL:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    sizes = [f"-DN={code.n}", f"-DK={code.k}", f"-DWINDOW={code.window}"]
    source = str(Path(__file__).with_name("m4ri_peer.c"))
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "m4ri_peer.so"))
        command = [*compiler, "-O3", "-shared", "-fPIC", *sizes, source, "-lm4ri", "-o", library]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True)
        except (OSError, subprocess.CalledProcessError) as error:
            said = getattr(error, "stderr", None) or f"{compiler[0]} did not run"
            raise Missing(
                "M4RI and a C compiler are needed. Run: apt install libm4ri-dev gcc, or brew "
                f"install m4ri. ({said.splitlines()[0]})"
            ) from None
        return ctypes.CDLL(library)


def m4ri(options: Options) -> Lines:
    """Encoding and decoding against M4RI on the same equations."""
    require_native()
    stream = Stream(tables_of("example1").code, erasure=0.3, steps=options.steps(30_000))
    stream.check_messages()
    driver = _compile_driver(stream.code)
    driver.set_code(np.ascontiguousarray(stream.code.blocks).ctypes)
    decoded, delays = np.zeros((2, stream.steps), dtype=np.int32)
    arrays = [each.ctypes for each in (stream.messages, stream.masks, decoded, delays)]
    stream.run()
    contestants: dict[str, Callable[[], object]] = {"treeloop": stream.run}
    for number, name in enumerate(_ROUTINES):
        contestants[name] = functools.partial(driver.code_steps, number, *arrays, stream.steps)
        decoded[:] = delays[:] = -1
        contestants[name]()
        check(np.array_equal(delays, stream.delays), f"{name} and treeloop differ in delay")
        done = stream.steps - delays[-1]
        check(np.array_equal(decoded[:done], stream.messages[:done, 0]), f"{name} decoded wrongly")

    times = best_times(contestants, options.rounds(15))
    for name, seconds in times.items():
        yield figure(name, seconds / stream.steps * 1e9, "ns a step")
    fastest = min(times[name] for name in _ROUTINES)
    yield figure("against M4RI's fastest routine", fastest / times["treeloop"], "times", at_least=4)
