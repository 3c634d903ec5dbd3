"""The kernels as one Cython module of `nogil` C functions."""

import ast
import copy
from collections.abc import Iterable

from treeloop._lowering.entries import COMMON_SHAPES, NATIVE_ENTRIES, Shape, source_digest
from treeloop._lowering.source import Sources
from treeloop._lowering.specialise import ARENA
from treeloop._lowering.subset import BUFFERS, Kernel, Kernels
from treeloop._lowering.trees import load, number, unparse

_HEADER = """\
# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# Generated from the kernels by treeloop._lowering.cython.
from libc.math cimport floor, sqrt
"""
_GENERAL = "k"
_C_TYPES = {
    "int": "Py_ssize_t",
    "float": "double",
    "None": "void",
    "Words": "int",
    "Bytes": "unsigned char",
    "Reals": "double",
}


def lower_to_cython(entries: Iterable[str] = NATIVE_ENTRIES, sources: Sources | None = None) -> str:
    """Return the text of a .pyx file with a Python function for each entry `module:name`."""
    sources = sources or Sources()
    kernels, functions = Kernels(sources), []
    for entry in entries:
        module, _, name = entry.partition(":")
        functions.append(_wrapper(kernels.add(sources.module(module), name)))
        if name in COMMON_SHAPES:
            shaped = Kernels(sources)
            shaped.add(sources.module(module), name)
            version = _Version(name, COMMON_SHAPES[name])
            functions += [_c_function(kernel, version) for kernel in shaped.checked.values()]
    general = _Version(_GENERAL, Shape((), {}))
    functions += [_c_function(kernel, general) for kernel in kernels.checked.values()]
    return "\n\n".join([_HEADER, *functions, f'SOURCE_DIGEST = "{source_digest()}"\n'])


def _c_function(kernel: Kernel, version: "_Version") -> str:
    def declare(name: str) -> str:
        kind = kernel.types[name]
        return f"{_C_TYPES[kind]}{'*' * (kind in BUFFERS)} v_{name}"

    parameters = ", ".join(map(declare, kernel.parameters))
    body = version.visit(ast.Module(copy.deepcopy(kernel.tree.body), [])).body
    lines = [f"cdef {declare(name)} = 0" for name in kernel.types if name not in kernel.parameters]
    lines += unparse(body or [ast.Pass()]).splitlines()
    header = f"{_C_TYPES[kernel.result]} {version.prefix}_{kernel.tree.name}({parameters})"
    return "\n    ".join([f"cdef inline {header} noexcept nogil:", *lines])


def _wrapper(kernel: Kernel) -> str:
    entry, parameters, arguments = kernel.tree.name, [], []
    for name in kernel.parameters:
        kind = kernel.types[name]
        parameters.append(f"{_C_TYPES[kind]}{'[::1]' * (kind in BUFFERS)} v_{name}")
        arguments.append(f"&v_{name}[0]" if kind in BUFFERS else f"v_{name}")

    def call(prefix: str) -> str:
        result = "" if kernel.result == "None" else "return "
        return f"{result}{prefix}_{entry}({', '.join(arguments)})"

    lines = [call(_GENERAL)]
    if shape := COMMON_SHAPES.get(entry):
        fits = " and ".join(
            f"v_{arena}[{place}] == {value}"
            for arena in shape.arenas
            for place, value in shape.settings.items()
        )
        lines = [f"if {fits}: {call(entry)}", f"else: {call(_GENERAL)}"]
    return "\n    ".join([f"def {entry}({', '.join(parameters)}):", *lines])


class _Version(ast.NodeTransformer):
    """Makes a shape's settings constants, and keeps names clear of Cython's and the wrappers'."""

    def __init__(self, prefix: str, shape: Shape) -> None:
        self.prefix = prefix
        self._arenas = (ARENA, *shape.arenas)
        self._settings = shape.settings

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return load(f"v_{node.id}")

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        place = number(node.slice)
        if place in self._settings and ast.unparse(node.value) in self._arenas:
            return ast.Constant(self._settings[place])
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.Call:
        name = ast.unparse(node.func)
        builtin = {"range": name, "sqrt": name, "floor": "<Py_ssize_t>floor"}.get(name)
        function = load(builtin or f"{self.prefix}_{name}")
        return ast.Call(function, [self.visit(argument) for argument in node.args], [])
