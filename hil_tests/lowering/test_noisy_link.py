"""Millions of packets through exported C, against the chances that the design states."""

import functools
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from hil_tests.loops import case
from treeloop._boards.bundle import write_files
from treeloop._channel.damage import damage_of
from treeloop._design import complete
from treeloop._export.files import c_files
from treeloop._kinds import build_tables
from treeloop_fw.layout import state

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler"),
    pytest.mark.exhaustive,
]
MENDS = {"controller.mend_bits": 3, "controller.mend_bytes": True}


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    """Runs a loop with one packet of n bits, and gives its counts and the stated chances."""

    @functools.cache
    def built(n):
        # A long patience keeps the stream through runs of losses.
        sizes = {"code.n": n, "channel.packet_bits": n, "controller.patience": 60}
        scenario = complete(case("cart").replace({**sizes, "code.kind": "uncoded"})).replace(
            {"channel": {"erasure": 0.0, "packet_bits": n, "packet_format": 2}, **MENDS}
        )
        folder = tmp_path_factory.mktemp("c")
        tables = build_tables(scenario)
        write_files(c_files(tables, 20_000, 0), folder)
        offset = tables.compact("controller").offset
        defines = [f"-D{name}={offset(state, name)}" for name in ("CODEWORD", "RECEIVED")]
        source = Path(__file__).with_name("noisy_link.c")
        subprocess.run(["cc", "-O2", "-I.", *defines, source, "-o", "link"], cwd=folder, check=True)
        return scenario, folder / "link"

    def run(n, steps, bit_error=0, byte_error=0, heard_every=1):
        scenario, program = built(n)
        arguments = map(str, (steps, bit_error, byte_error, heard_every))
        counts = map(int, subprocess.check_output([program, *arguments]).split())
        errors = {"channel.bit_error": bit_error, "channel.byte_error": byte_error}
        stated = damage_of(scenario.replace({**errors, "channel.baud": 10**6}))
        found = dict(zip(("driven", "used", "mended", "wrong"), counts, strict=True))
        return SimpleNamespace(**found, stated=stated)

    return run


@pytest.mark.parametrize(
    ("n", "bit_error", "byte_error"), [(8, 0.03, 0), (32, 0.01, 0), (32, 0.03, 0), (32, 0, 0.02)]
)
def test_as_many_packets_are_used_as_the_simulator_lets_through(link, n, bit_error, byte_error):
    steps = 100_000
    found = link(n, steps, bit_error, byte_error)
    assert found.mended == pytest.approx(steps * (found.stated.usable - found.stated.sound), 0.03)
    assert 0.7 < (steps - found.used) / (steps * (1 - found.stated.usable)) < 1.15


def test_ten_million_bytes_of_noise_start_nothing(link):
    found = link(8, 2_000_000, heard_every=0)
    assert (found.driven, found.used) == (0, 0)


def test_ten_million_bytes_of_noise_on_a_running_link_pass_no_more_often_than_stated(link):
    found = link(8, 3_000_000, heard_every=3)
    assert found.driven > 2_990_000
    assert 0 < found.wrong <= 2_000_000 * found.stated.noise_passes


@pytest.mark.ci_cases
def test_badly_damaged_packets_are_mended_wrongly_no_more_often_than_stated(link):
    steps = 8_000_000
    found = link(8, steps, bit_error=0.08)
    assert 0 < found.wrong <= steps * found.stated.wrong
