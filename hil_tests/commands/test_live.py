"""`run --live`, with a display and without."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import ImageGrab

from hil_tests.loops import designed
from treeloop._report.live_window import Scope


def test_with_no_display_it_says_so_and_runs(treeloop, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    result = treeloop("run example1 --live --json")
    assert "no display" in result.stderr
    assert result.json == treeloop("run example1 --json").json


def test_the_scope_shows_the_ring_in_order_without_rows_that_were_overtaken():
    figure = Figure()
    layout = {"title": "t", "dt": None, "states": ["x1"], "inputs": ["u1"], "tracked": []}
    Scope(figure, layout, 4).show(np.outer([8, 9, 2, 7], [1, 10, 100, 0, 0]).astype(float))
    assert figure.axes[1].lines[0].get_xydata().tolist() == [[-2, 700], [-1, 800], [0, 900]]


@pytest.fixture
def display():
    pytest.importorskip("tkinter")
    if not shutil.which("Xvfb"):
        pytest.skip("needs Xvfb")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1100x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def test_the_window_scrolls_while_the_run_goes_on(display, tmp_path):
    designed("pendulum").save(tmp_path / "s.toml")
    command = [sys.executable, "-m", "treeloop", "run", "s.toml", "--live", "--steps", "1e12"]
    options = {"cwd": tmp_path, "env": os.environ | {"DISPLAY": display}}
    pictures, deadline = set(), time.monotonic() + 90
    # The window gets only idle time, and a run in real time leaves it some on a busy computer.
    with subprocess.Popen([*command, "--target", "micropython", "--realtime"], **options) as run:
        while len(pictures) < 4 and time.monotonic() < deadline and run.poll() is None:
            screen = np.asarray(ImageGrab.grab(xdisplay=display))
            is_green = (screen[..., :3] == (44, 160, 44)).all(axis=-1)  # the lock's line
            if is_green[550:].sum() > 150:
                pictures.add(screen.tobytes())
            time.sleep(0.2)
        run.send_signal(2)
    assert len(pictures) == 4
    assert run.returncode == 130
