"""Talk to a stand-in board as a user's tools do."""

import subprocess
import sys
import time

import serial

PATIENCE = 30  # seconds; only a failing test waits this long


def mpremote(board, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", board.port, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0, done
    return done.stdout.decode()


def connect(board):
    return serial.Serial(board.port, timeout=PATIENCE)


def expect(port, ending):
    data = port.read_until(ending)
    assert data.endswith(ending), data
    return data


def start(port, source):
    """Start a program from the raw REPL."""
    port.write(b"\r\x03\r\x01")
    expect(port, b"raw REPL; CTRL-B to exit\r\n>")
    port.write(source.encode() + b"\x04")
    expect(port, b"OK")


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
