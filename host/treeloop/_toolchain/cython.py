"""The kernels as one Cython module of `nogil` C functions."""

import ast
import copy
from collections.abc import Iterable

from treeloop._toolchain.entries import NATIVE_ENTRIES, source_digest
from treeloop._toolchain.source import Sources
from treeloop._toolchain.subset import BUFFERS, Kernel, Kernels
from treeloop._toolchain.trees import load, unparse

_HEADER = """\
# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# Generated from the kernels by treeloop._toolchain.cython.
from libc.math cimport floor, sqrt
"""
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
    kernels = Kernels(sources or Sources())
    wrappers = []
    for entry in entries:
        module, _, name = entry.partition(":")
        wrappers.append(_wrapper(kernels.add(kernels.sources.module(module), name)))
    functions = [_c_function(kernel) for kernel in kernels.checked.values()]
    return "\n\n".join([_HEADER, *functions, *wrappers, f'SOURCE_DIGEST = "{source_digest()}"\n'])


def _c_function(kernel: Kernel) -> str:
    def declare(name: str) -> str:
        kind = kernel.types[name]
        return f"{_C_TYPES[kind]}{'*' * (kind in BUFFERS)} v_{name}"

    parameters = ", ".join(map(declare, kernel.parameters))
    body = _Prefix().visit(ast.Module(copy.deepcopy(kernel.tree.body), [])).body
    lines = [f"cdef {declare(name)} = 0" for name in kernel.types if name not in kernel.parameters]
    lines += unparse(body or [ast.Pass()]).splitlines()
    header = f"cdef inline {_C_TYPES[kernel.result]} k_{kernel.tree.name}({parameters})"
    return "\n    ".join([f"{header} noexcept nogil:", *lines])


def _wrapper(kernel: Kernel) -> str:
    parameters, arguments = [], []
    for name in kernel.parameters:
        kind = kernel.types[name]
        parameters.append(f"{_C_TYPES[kind]}{'[::1]' * (kind in BUFFERS)} v_{name}")
        arguments.append(f"&v_{name}[0]" if kind in BUFFERS else f"v_{name}")
    call = f"k_{kernel.tree.name}({', '.join(arguments)})"
    result = "" if kernel.result == "None" else "return "
    return f"def {kernel.tree.name}({', '.join(parameters)}):\n    {result}{call}"


class _Prefix(ast.NodeTransformer):
    """Keeps the kernels' names clear of Cython's keywords and of the wrappers."""

    def visit_Name(self, node: ast.Name) -> ast.Name:
        return load(f"v_{node.id}")

    def visit_Call(self, node: ast.Call) -> ast.Call:
        name = ast.unparse(node.func)
        function = {"range": name, "sqrt": name, "floor": "<Py_ssize_t>floor"}.get(name)
        return ast.Call(load(function or f"k_{name}"), [self.visit(a) for a in node.args], [])
