"""`treeloop example` hands over the examples, and commands bear a legacy code page."""

import os
import subprocess
import sys
from pathlib import Path

from hil_tests.standalone.bench import EXAMPLES


def test_every_file_of_the_examples_can_be_had(treeloop):
    names = [line.split()[0] for line in treeloop("example").stdout.splitlines()]
    for name in names:
        treeloop(f"example {name}")
    copied = {path.read_bytes() for path in Path().glob("*/*")}
    sources = (path for end in ("py", "toml") for path in EXAMPLES.rglob(f"*.{end}"))
    assert copied == {path.read_bytes() for path in sources}


def test_an_example_is_copied_twice_but_never_over_a_change(treeloop):
    for _ in range(2):
        treeloop("example pico_uart --out rig/one")
    Path("rig/one/controller.py").write_text("# mine")
    Path("rig/one/cart.toml").unlink()
    assert "differs" in treeloop("example pico_uart --out rig/one", status=2).stderr
    assert sorted(path.name for path in Path("rig/one").iterdir()) == [
        "controller.py",
        "observer.py",
    ]
    assert Path("rig/one/controller.py").read_text() == "# mine"
    assert "pico_uart" in treeloop("example pico", status=2).stderr


def test_a_name_outside_the_outputs_code_page_is_escaped(treeloop):
    treeloop("example levitation --out 球")
    command = [sys.executable, "-m", "treeloop", "example", "levitation", "--out", "球"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 0, done.stderr
    assert b"\\u7403" in done.stdout
