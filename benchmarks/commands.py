"""The `treeloop` command, each time in a new process."""

import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import Lines, Missing, Options, best_times, check, figure, require_native
from treeloop._studies.sweep.pools import usable_cores

# Started by this small parent: a child's peak memory begins at that of the process that forked it.
_METER = """\
import json, resource, subprocess, sys
output = subprocess.check_output(sys.argv[1:], text=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([output, used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024
_TREELOOP = (sys.executable, "-m", "treeloop")


class Usage(NamedTuple):
    cpu_seconds: float
    peak_bytes: int


def _call(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    check(done.returncode == 0, f"a command ended with status {done.returncode}: {done.stderr}")
    return done.stdout


def metered(*command: str) -> tuple[str, Usage]:
    """A command's output, and what it used."""
    if os.name != "posix":
        raise Missing("measuring a process's memory needs Linux, macOS or WSL.")
    output, seconds, peak = json.loads(_call(sys.executable, "-S", "-c", _METER, *command))
    return output, Usage(seconds, peak * _MAXRSS_BYTES)


def _run_example1(steps: int) -> Usage:
    output, used = metered(*_TREELOOP, "run", "example1", "--steps", str(steps), "--json")
    check(json.loads(output)["steps"] == steps, "the run ended early")
    return used


def long_run(options: Options) -> Lines:
    """Time a step and peak memory of `treeloop run` at 10^8 steps against 10^7."""
    require_native()
    short = options.steps(10**7)
    # Ten short runs make one long one, so both sizes meet as much of the machine's noise.
    turn = [1, *[short] * options.rounds(5), 10 * short, *[short] * options.rounds(5), 1]
    runs = [(steps, _run_example1(steps)) for steps in turn * options.rounds(2)]

    def mean_seconds(steps: int) -> float:
        return statistics.mean(used.cpu_seconds for size, used in runs if size == steps)

    sizes = (short, 10 * short)
    times = [(mean_seconds(steps) - mean_seconds(1)) / steps for steps in sizes]
    peaks = [max(used.peak_bytes for size, used in runs if size == steps) for steps in sizes]
    for steps, seconds, peak in zip(sizes, times, peaks, strict=True):
        yield figure(f"{steps:,} steps, less start-up", seconds * 1e9, "ns a step")
        yield figure(f"{steps:,} steps, peak memory", peak / 1e6, "MB")
    yield figure("change in time a step", 100 * abs(times[1] / times[0] - 1), "%", at_most=10)
    yield figure("change in peak memory", 100 * abs(peaks[1] / peaks[0] - 1), "%", at_most=10)


def sweep(options: Options) -> Lines:
    """`treeloop sweep` on two cores against one, start-up included."""
    require_native()
    if usable_cores() < 2:
        raise Missing("this needs a computer with two cores.")
    grid = ("example1", "--vary", "channel.erasure=0.1:0.4:0.1", "--seeds", "20")
    command = (*_TREELOOP, "sweep", *grid, "--steps", str(options.steps(10**6)), "--overwrite")
    with tempfile.TemporaryDirectory() as folder:
        files = {workers: Path(folder, f"{workers}.csv") for workers in (1, 2)}
        sweeps = {
            workers: functools.partial(_call, *command, f"--workers={workers}", f"--out={file}")
            for workers, file in files.items()
        }
        times = best_times(sweeps, options.rounds(3), time.perf_counter)
        alone, shared = (sorted(file.read_text().splitlines()) for file in files.values())
    check(alone == shared, "the two sweeps differ")
    yield figure("one worker", times[1], "s")
    yield figure("two workers", times[2], "s")
    yield figure("two against one", times[1] / times[2], "times", at_least=1.7)


def help_page(options: Options) -> Lines:
    """The time of `treeloop --help`."""
    contestants = {"help": functools.partial(_call, *_TREELOOP, "--help")}
    seconds = best_times(contestants, options.rounds(10), time.perf_counter)["help"]
    yield figure("treeloop --help", seconds, "s", at_most=0.3)
