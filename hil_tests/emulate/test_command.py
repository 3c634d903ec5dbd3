"""`treeloop emulate` names its port, and takes its MicroPython with it when it goes."""

import os
import select
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from hil_tests.emulate.terminal import PATIENCE, mpremote
from treeloop._boards import interpreter
from treeloop._boards.emulator import StandIn, chip
from treeloop._errors import BoardError


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.exhaustive
def test_command_prints_its_port_and_leaves_no_process(tmp_path, stop):
    # The board holds a FIFO open, so its end of file shows that the process has gone.
    os.mkfifo(tmp_path / "alive")
    alive = os.open(tmp_path / "alive", os.O_RDONLY | os.O_NONBLOCK)
    command = [sys.executable, "-m", "treeloop", "emulate", "--root", tmp_path, "--split"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulate:
        try:
            board = SimpleNamespace(port=emulate.stdout.readline().strip())
            busy = "import time\nwhile True: time.sleep(1)"
            mpremote(board, "exec", "f = open('alive', 'w')", "exec", "--no-follow", busy)
        finally:
            emulate.send_signal(stop)
        assert emulate.wait(PATIENCE) == (-stop if stop == signal.SIGKILL else 0)
    assert select.select([alive], [], [], PATIENCE)[0]
    assert os.read(alive, 1) == b""
    os.close(alive)


def test_interpreter_comes_from_path_when_there_is_no_wheel(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "micropython_unix", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(BoardError, match="no `micropython` on PATH"):
        interpreter.micropython_command()
    (tmp_path / "micropython").touch(0o755)
    assert interpreter.micropython_command() == [str(tmp_path / "micropython")]


def test_interpreter_that_cannot_boot_is_named(monkeypatch):
    broken = [sys.executable, "-c", "print('no module named vfs')"]
    monkeypatch.setattr(chip, "micropython_command", lambda: broken)
    with pytest.raises(BoardError, match="stopped while the stand-in booted"), StandIn():
        pass
