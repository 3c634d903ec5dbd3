"""`python -m benchmarks` names what is missing, and runs the rest."""

import sys

import pytest
from click.testing import CliRunner

from benchmarks.__main__ import main


@pytest.mark.exhaustive
def test_missing_peers_are_named_with_how_to_get_them_and_the_rest_still_run(monkeypatch):
    monkeypatch.setenv("CC", "false")
    monkeypatch.delenv("MICROPYTHON_QEMU_IMAGE", raising=False)
    monkeypatch.delenv("MICROPYTHON_PICO_IMAGE", raising=False)
    names = ["m4ri", "board", "standalone", "pico", "nlsys", "native", "viper", "growth"]
    result = CliRunner().invoke(main, ["--quick", *names], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    sections = dict(zip(names, result.output.split("\n\n")[1:], strict=True))
    assert "apt install libm4ri-dev" in sections["m4ri"]
    assert "MICROPYTHON_QEMU_IMAGE" in sections["board"]
    assert "MICROPYTHON_QEMU_IMAGE" in sections["standalone"]
    assert "micropython.org/download/RPI_PICO" in sections["pico"]
    assert "pendulum: against" in sections["nlsys"]
    assert "at least 80" in sections["nlsys"]
    assert "at least 30" in sections["native"]
    assert "messages lost" in sections["growth"]


def test_a_missing_python_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    result = CliRunner().invoke(main, ["--quick", "nlsys"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "pip install control" in result.output
