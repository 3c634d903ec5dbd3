"""With the heap unlocked, as on a board, no step allocates even the frame of a call."""

import functools
import socket
import subprocess
from pathlib import Path

import pytest

from hil_tests.standalone.bench import absolute, keyed, late, lean, local, mending, relocking
from treeloop._boards.bundle import firmware_files, write_files
from treeloop._boards.interpreter import micropython_command
from treeloop._boards.wire import Codec
from treeloop_fw.hil import serial_protocol as protocol

HERE = Path(__file__).parent
ROOTS = ["treeloop_fw.standalone", "treeloop_fw.links", "treeloop_fw.scale"]


@functools.cache
def files_of(make):
    files = firmware_files(make(), ["observer", "controller"], "x64", ROOTS)
    return files | {"heap_watch.py": (HERE.parent / "heap_watch.py").read_bytes()}


def run(folder, files, program, *arguments):
    write_files(files | {"program.py": program.encode()}, folder)
    command = [*micropython_command(), "program.py", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def standalone_steps(folder, make, link):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        port = str(spare.getsockname()[1])
    program = (HERE / "unlocked_steps.py").read_text()
    printed = run(folder, files_of(make), program, link, port, make.__name__)
    return [int(number) for number in printed.split()]


@pytest.mark.parametrize(
    ("make", "link"),
    [
        (relocking, "uart"),
        (lean, "udp"),
        (keyed, "espnow"),
        (late, "uart"),
        (local, "uart"),
        (mending, "uart"),
    ],
)
@pytest.mark.exhaustive
def test_standalone_steps_allocate_nothing_through_outages_restarts_and_stalls(
    tmp_path, make, link
):
    allocated, locked_steps, stops, joins = standalone_steps(tmp_path, make, link)
    assert allocated == 0
    assert locked_steps > 300
    assert stops > 15
    assert joins == 2


@pytest.mark.exhaustive
def test_frame_that_a_locked_heap_would_hide_is_noticed(tmp_path):
    assert standalone_steps(tmp_path, absolute, "careless")[0] == 1


FLOATING_STOP = """
from treeloop_fw.actuator import Actuator

class Timer:
    PERIODIC = 1
    def init(self, mode, period, callback, hard=False):
        print("hard" if hard else "soft")

Actuator(lambda: 0.5 * len("duty"), [0], 20000, Timer(), int).guard()
"""


def test_stop_that_allocates_gets_a_soft_timer_and_a_warning(tmp_path):
    warning, kind = run(tmp_path, files_of(absolute), FLOATING_STOP).splitlines()
    assert "stop() allocates" in warning
    assert kind == "soft"


SERVE = """
import io
from heap_watch import arm, has_allocated
from treeloop_fw.start import build

server, requests = build(), open("requests.bin", "rb")
replies = open("replies.bin", "wb")
server.run(io.BytesIO(open("hello.bin", "rb").read()).readinto, replies.write)
read_requests, write = requests.readinto, replies.write
verdict = bytearray(2)

def read(block, count):
    if not verdict[0]:
        verdict[0] = 1
        arm()
    count = read_requests(block, count)
    if not count:
        verdict[1] = has_allocated()
    return count

server.run(read, write)
replies.close()
print(verdict[1])
"""


def test_serial_requests_of_every_kind_allocate_nothing(tmp_path):
    codec, bits = Codec(), [0, 0, 2**30 - 1, 2**18 - 1]
    requests = [
        [protocol.OBSERVE, 5, 9],
        [protocol.CONTROL, *bits],
        [protocol.OBSERVE + protocol.TIMED, 5, 9],
        [protocol.TELL, protocol.APPLIED, 7],
        [protocol.TELL, protocol.SETPOINT, 7],
        [protocol.TELL, protocol.LOCAL, 5, 9],
        [protocol.CORRECT_AND_CONTROL + protocol.TIMED, *bits, 7],
        [protocol.RESET, protocol.CONTROL],
    ] * 10
    frames = [
        codec.encode([kind + protocol.SEQUENCE_STEP * number, *body])
        for number, (kind, *body) in enumerate(requests, 1)
    ]
    repeated, out_of_order = frames[-1], frames[0]
    files = files_of(absolute) | {
        "hello.bin": codec.encode([protocol.HELLO, 1]),
        "requests.bin": b"".join([*frames, repeated, out_of_order]),
    }
    assert run(tmp_path, files, SERVE).split() == ["0"]
    replies = codec.decode((tmp_path / "replies.bin").read_bytes())
    kinds = [head & protocol.KIND_MASK for head, *_ in replies]
    assert (len(kinds), kinds.count(protocol.COST), kinds.count(protocol.REFUSED)) == (103, 20, 1)
