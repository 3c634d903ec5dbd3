"""`python -m benchmarks` names what is missing, and runs the rest."""

import sys

from click.testing import CliRunner

from benchmarks.__main__ import main


def test_missing_peers_are_named_with_how_to_get_them_and_the_rest_still_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "zfec", None)
    monkeypatch.setenv("CC", "false")
    monkeypatch.delenv("MICROPYTHON_QEMU_IMAGE", raising=False)
    names = ["zfec", "m4ri", "board", "nlsys", "native", "viper", "growth"]
    result = CliRunner().invoke(main, ["--quick", *names], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    sections = dict(zip(names, result.output.split("\n\n")[1:], strict=True))
    assert "pip install zfec" in sections["zfec"]
    assert "apt install libm4ri-dev" in sections["m4ri"]
    assert "MICROPYTHON_QEMU_IMAGE" in sections["board"]
    assert "at least 80" in sections["nlsys"]
    assert "at least 30" in sections["native"]
    assert "messages lost" in sections["growth"]
