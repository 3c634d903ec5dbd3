"""Compiled kernels, from each compiler that is here, give the bits of `native`."""

import json
from pathlib import Path

import pytest

from benchmarks.bare_metal import RAM, Core
from hil_tests.boards.runs import with_faults
from hil_tests.loops import designed, run
from treeloop._arena import build_tables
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
                compilers = lowering.compilers(architecture)
                for compiler in compilers if full else compilers[-1:]:
                    yield pytest.param(name, compiler, id=f"{name}-{architecture}-{compiler.name}")


def pytest_generate_tests(metafunc):
    if "compiler" in metafunc.fixturenames:
        metafunc.parametrize(("name", "compiler"), list(cases(metafunc.config.getoption("full"))))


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


def test_with_no_compiler_viper_serves(treeloop, monkeypatch):
    monkeypatch.setattr("treeloop._boards.bundle.compilers", lambda architecture: [])
    said = treeloop("bundle example1 --role observer -o b --kernels compiled --arch armv6m")
    assert "no C compiler for armv6m" in said.stderr
    assert "as viper for armv6m" in said.stdout
