"""Compiled kernels, from each compiler that is here, give the bits of `native`."""

import itertools
import json
import sys
from array import array
from pathlib import Path

import pytest

from benchmarks.bare_metal import RAM, Core
from hil_tests.boards.runs import with_faults
from hil_tests.loops import designed, run
from hil_tests.standalone.bench import keyed
from treeloop._boards.bundle import firmware_files
from treeloop._kinds import build_tables
from treeloop._lowering import machine_code as lowering
from treeloop._lowering.source import Sources
from treeloop._lowering.subset import Kernels
from treeloop._scenario import bundled_names
from treeloop._sim.local import LocalNodes
from treeloop_fw.layout import config

ENTRIES = {"observer": "observe", "controller": "control"}
ANYWHERE = 0x1234  # the code must run wherever it lies


class Shadowed(LocalNodes):
    """Each step is made again by machine code, and must leave the same memory."""

    def __init__(self, tables, compiler):
        super().__init__(tables)
        self.cores, native, self.steps = {}, self.kernels, 0
        for role, name in ENTRIES.items():
            sources = Sources()
            kernels = Kernels(sources)
            kernels.add(sources.module(f"treeloop_fw.{role}"), name)
            code = lowering.machine_code(compiler, kernels.checked, [name], tables.settings(role))
            self.cores[name] = Core(compiler.architecture, code[name], ANYWHERE)
        self.kernels = type("Both", (), {"__getattr__": lambda _, name: self.both(native, name)})()

    def both(self, native, name):
        def step(memory):
            self.cores[name].write(RAM, memory)
            getattr(native, name)(memory)
            assert self.cores[name].call(ANYWHERE, RAM) == 0
            assert self.cores[name].read(RAM, memory[config.ARENA_WORDS]) == memory.tolist()
            self.steps += 1

        return step if name in self.cores else getattr(native, name)


def cases(full):
    for index, name in enumerate(bundled_names()):
        for turn, architecture in enumerate(lowering.ARCHITECTURES):
            if full or turn == index % 3:
                for compiler in lowering.compilers(architecture):
                    yield pytest.param(name, compiler, id=f"{name}-{architecture}-{compiler.name}")


def pytest_generate_tests(metafunc):
    if "compiler" in metafunc.fixturenames:
        metafunc.parametrize(("name", "compiler"), list(cases(metafunc.config.getoption("full"))))


@pytest.mark.exhaustive
def test_every_word_is_that_of_native_through_outages_and_restarts(name, compiler):
    tables = with_faults(build_tables(designed(name)))
    nodes = Shadowed(tables, compiler)
    assert 2 * len(run(tables, 260, target=nodes).u) == nodes.steps > 300


@pytest.mark.parametrize("architecture", ["armv6m", "rv32imc"])
def test_a_bundle_holds_compiled_kernels_and_says_so(treeloop, architecture):
    said = treeloop(
        f"bundle example1 --role observer -o b --kernels compiled --arch {architecture}"
    )
    assert f"as compiled kernels for {architecture}" in said.stdout
    assert json.loads(Path("b/treeloop_fw/bundle.json").read_text())["kernels"] == "compiled"


def every_compiler():
    found = (each for name in lowering.ARCHITECTURES for each in lowering.compilers(name))
    return [pytest.param(each, id=f"{each.architecture}-{each.name}") for each in found]


@pytest.mark.parametrize("each", every_compiler())
@pytest.mark.exhaustive
def test_each_compiler_builds_all_that_a_standalone_board_needs(each):
    roots = ["treeloop_fw.standalone", "treeloop_fw.scale"]
    files = firmware_files(keyed(), ["observer", "controller"], each.architecture, roots, each)
    plain = firmware_files(keyed(), ["observer", "controller"], "bytecode", roots)
    assert files.keys() <= plain.keys()
    assert len(files["treeloop_fw/receiver.mpy"]) > len(plain["treeloop_fw/receiver.mpy"])


@pytest.mark.parametrize("each", every_compiler())
def test_each_compilers_code_divides(each, tmp_path):
    text = "@kernel\ndef f(m: Words) -> None:\n    m[2] = m[0] // m[1]\n    m[3] = m[0] % m[1]\n"
    (tmp_path / "sample.py").write_text(text)
    kernels = Kernels(sources := Sources([tmp_path]))
    kernels.add(sources.module("sample"), "f")
    core = Core(each.architecture, lowering.machine_code(each, kernels.checked, ["f"], {})["f"], 0)
    for pair in itertools.product([0, 1, 6, 29, 30, 2**20, 2**30 - 1], [1, 6, 30, 2**30 - 1]):
        core.write(RAM, array("i", pair))
        core.call(0, RAM)
        assert core.read(RAM, 4) == [*pair, *divmod(*pair)]


@pytest.mark.exhaustive
def test_where_compiling_fails_the_next_compiler_serves_and_then_viper(treeloop, monkeypatch):
    command = "bundle example1 --role observer -o b --kernels compiled --arch armv6m"
    broken = lowering.Compiler("armv6m", "a broken gcc", (sys.executable, "-c", "exit('oops')"))
    found = [broken, *lowering.compilers("armv6m")]
    monkeypatch.setattr("treeloop._boards.bundle.compilers", lambda architecture: found)
    assert "as compiled kernels" in treeloop(command).stdout
    del found[1:]
    said = treeloop(command)
    assert "not compiled, and so are slower: a broken gcc failed, and said: oops" in said.stderr
    assert "as viper for armv6m" in said.stdout


def test_an_esp32_c3_is_not_offered_kernels_that_it_cannot_load(treeloop):
    command = "bundle s.toml --role observer -o b --kernels compiled --arch rv32imc"
    keyed().scenario.save("s.toml")
    assert "would crash an ESP32-C3" in treeloop(command).stderr
    keyed().scenario.replace({"board.kind": "esp32c3"}).save("s.toml")
    said = treeloop(command)
    assert "no inline assembler" in said.stderr
    assert "as viper for rv32imc" in said.stdout


def test_with_no_compiler_viper_serves(treeloop, monkeypatch):
    monkeypatch.setattr("treeloop._boards.bundle.compilers", lambda architecture: [])
    said = treeloop("bundle example1 --role observer -o b --kernels compiled --arch armv6m")
    assert "no C compiler for armv6m" in said.stderr
    assert "as viper for armv6m" in said.stdout
