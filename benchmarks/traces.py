"""Reading the largest traces, each in a new process."""

import hashlib
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.commands import metered
from benchmarks.harness import Lines, Options, check, figure
from treeloop._arrays import Mask

_SIZE = 200_000_000
_LOSS = 0.1
_PACKETS_A_BLOCK = 1000
_LOGS = {
    "a lone counter": ("seq\n", "{0}\n"),
    "CSV, 3 columns": ("millis,seq,rssi\n", "{1},{0},-{2}\n"),
    "CSV, 8 columns": (
        "time;gateway;type;node;seq;sf;rssi;snr\n",
        "{1};roof;up;a7;{0};7;-{2};-4,5\n",
    ),
    "CSV, all quoted": ('"time","seq","rssi"\n', '"{1}","{0}","-{2}"\n'),
    "serial monitor": ("", "12:01:01.123 -> Received packet {0} RSSI -{2}\n"),
    "JSON Lines": ("", '{{"at":{1},"uplink":{{"f_cnt":{0},"rx":[{{"rssi":-{2}}}]}}}}\n'),
}
_READ = """\
import hashlib, sys, treeloop
from treeloop._channel import trace_of
channel = {"kind": "trace", "file": sys.argv[1]}
trace = trace_of(treeloop.load_scenario("example1").replace({"channel": channel}))
trace.report()
print(hashlib.sha256(trace.received).hexdigest())
"""
_REFUSE = """\
import sys, treeloop
try:
    treeloop.load_scenario(sys.argv[1])
except treeloop.InputError as error:
    print(error)
"""


def sizes(options: Options) -> Lines:
    """Time and peak memory to read 200 MB of each form of trace, start-up included."""
    size = options.steps(_SIZE)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for form in ("plain", *_LOGS):
            fates = (
                _write_log(path, size, *_LOGS[form]) if form in _LOGS else _write_plain(path, size)
            )
            digest, used = metered(sys.executable, "-c", _READ, str(path))
            check(digest.strip() == hashlib.sha256(fates.data).hexdigest(), f"{form} was misread")
            yield figure(f"{form}, {len(fates):,} packets", used.cpu_seconds, "s", at_most=30)
            yield figure("  peak memory", used.peak_bytes / 1e6, "MB", at_most=1000)
        path.write_text(".".join("a" * 20_000) + " = 1\n")
        refusal, used = metered(sys.executable, "-c", _REFUSE, str(path))
        check("dotted parts" in refusal, "the long key was not refused")
        yield figure("refusing a scenario's key of 20,000 parts", used.cpu_seconds, "s")
        yield figure("  peak memory", used.peak_bytes / 1e6, "MB")


def _write_plain(path: Path, size: int) -> Mask:
    fates = np.random.default_rng(0).integers(0, 100, size, dtype=np.uint8) >= 100 * _LOSS
    path.write_bytes((fates.view(np.uint8) + ord("0")).data)
    return fates


def _write_log(path: Path, size: int, heading: str, row: str) -> Mask:
    """As many packets as fit in `size` bytes."""
    rng, blocks = np.random.default_rng(0), list[Mask]()
    with path.open("w") as file:
        written = file.write(heading)
        while True:
            fates = rng.random(_PACKETS_A_BLOCK) >= _LOSS
            fates[[0, -1]] = True
            numbers = (np.flatnonzero(fates) + len(blocks) * _PACKETS_A_BLOCK).tolist()
            text = "".join(row.format(number, 20 * number, 60 + number % 37) for number in numbers)
            if written + len(text) > size:
                return np.concatenate(blocks)
            written += file.write(text)
            blocks.append(fates)
