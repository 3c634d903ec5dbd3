"""The firmware stands alone, and its steps use no float."""

import ast
import io
from pathlib import Path

import pytest

import treeloop_fw
from hil_tests.loops import tables_with
from treeloop._lowering.source import Sources
from treeloop._lowering.subset import Kernels
from treeloop_fw import arena

FILES = sorted(Path(treeloop_fw.__file__).parent.rglob("*.py"))
BUILT_INTO_MICROPYTHON = {
    *("array", "errno", "espnow", "gc", "io", "machine", "micropython", "network", "os"),
    *("select", "socket", "struct", "sys", "time", "uctypes"),
}


def imports(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return {name for branch in node.orelse for name in imports(branch)}
    if isinstance(node, ast.Import):
        return {alias.name for alias in node.names}
    if isinstance(node, ast.ImportFrom):
        return {node.module.partition(".")[0]}
    return {name for child in ast.iter_child_nodes(node) for name in imports(child)}


def test_firmware_imports_only_itself_and_what_micropython_has():
    found = {name for file in FILES for name in imports(ast.parse(file.read_text()))}
    assert found - BUILT_INTO_MICROPYTHON == {"treeloop_fw"}


def test_every_kernel_keeps_to_the_subset():
    kernels = Kernels(Sources())
    for file in FILES:
        inside = file.relative_to(Path(treeloop_fw.__file__).parents[1]).with_suffix("")
        module = kernels.sources.module(".".join(inside.parts))
        for name in module.kernels:
            kernels.add(module, name)
    kinds = {kind for kernel in kernels.checked.values() for kind in kernel.types.values()}
    assert kinds == {"int", "Words", "Bytes", "Registers"}


def test_an_image_loads_as_its_arena_with_its_units():
    tables = tables_with("pendulum")
    memory = arena.load(io.BytesIO(tables.stored("controller")))
    assert memory == tables.memory("controller")
    assert arena.unit_and_trim(memory, 1)[0] == pytest.approx(tables.output_units[1])
    assert arena.unit_and_trim(memory, 2)[0] == pytest.approx(tables.input_units[0])


@pytest.mark.parametrize("kept", [0, 3, 40, 1000, -4])
def test_an_image_that_is_cut_short_is_refused(kept):
    with pytest.raises(ValueError, match="cut short"):
        arena.load(io.BytesIO(tables_with("pendulum").stored("controller")[:kept]))
