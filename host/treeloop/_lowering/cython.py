"""The native target: the kernels' C, with a Python function around each entry."""

import ast
from collections.abc import Iterable

from treeloop._lowering.c import PRELUDE, TYPES, c_functions
from treeloop._lowering.entries import COMMON_SHAPES, NATIVE_ENTRIES, Shape, source_digest
from treeloop._lowering.source import Sources
from treeloop._lowering.specialise import ARENA
from treeloop._lowering.subset import BUFFERS, Kernel, Kernels
from treeloop._lowering.trees import clone, number

_MODULE = '''\
# cython: language_level=3, boundscheck=False, wraparound=False
# Generated from the kernels by treeloop._lowering.cython.
from libc.stdint cimport int32_t, uint8_t

cdef extern from *:
    """
#include <math.h>
#include <stdint.h>
#define TL_INT Py_ssize_t
#define TL_UNSIGNED size_t
{c}
    """
    ctypedef Py_ssize_t tl_int
{declarations}

{wrappers}

SOURCE_DIGEST = "{digest}"
'''
_GENERAL = "k_"


def lower_to_cython(entries: Iterable[str] = NATIVE_ENTRIES, sources: Sources | None = None) -> str:
    """Return the text of a .pyx file with a Python function for each entry `module:name`."""
    sources = sources or Sources()
    kernels, c, declarations, wrappers = Kernels(sources), [PRELUDE], [], []
    for entry in entries:
        module, _, name = entry.partition(":")
        kernel = kernels.add(sources.module(module), name)
        wrappers.append(_wrapper(kernel))
        declarations.append(_declaration(kernel, _GENERAL))
        if name in COMMON_SHAPES:
            shaped = Kernels(sources)
            shaped.add(sources.module(module), name)
            c.append(_version(shaped, f"{name}_", COMMON_SHAPES[name]))
            declarations.append(_declaration(kernel, f"{name}_"))
    c.append(_version(kernels, _GENERAL, Shape((), {})))
    return _MODULE.format(
        c="\n".join(c),
        declarations="\n".join(declarations),
        wrappers="\n\n".join(wrappers),
        digest=source_digest(),
    )


def _version(kernels: Kernels, prefix: str, shape: Shape) -> str:
    bodies = {
        name: _Shaping(shape).visit(clone(ast.Module(kernel.tree.body, []))).body
        for name, kernel in kernels.checked.items()
    }
    return c_functions(kernels.checked, bodies, prefix)


def _declaration(kernel: Kernel, prefix: str) -> str:
    kinds = (kernel.types[name] for name in kernel.parameters)
    parameters = ", ".join(TYPES[kind] + "*" * (kind in BUFFERS) for kind in kinds)
    return f"    {TYPES[kernel.result]} {prefix}{kernel.tree.name}({parameters})"


def _wrapper(kernel: Kernel) -> str:
    entry, parameters, arguments = kernel.tree.name, [], []
    for name in kernel.parameters:
        kind = kernel.types[name]
        parameters.append(f"{TYPES[kind]}{'[::1]' * (kind in BUFFERS)} v_{name}")
        arguments.append(f"&v_{name}[0]" if kind in BUFFERS else f"v_{name}")

    def call(prefix: str) -> str:
        result = "" if kernel.result == "None" else "return "
        return f"{result}{prefix}{entry}({', '.join(arguments)})"

    lines = [call(_GENERAL)]
    if shape := COMMON_SHAPES.get(entry):
        fits = " and ".join(
            f"v_{arena}[{place}] == {value}"
            for arena in shape.arenas
            for place, value in shape.settings.items()
        )
        lines = [f"if {fits}: {call(f'{entry}_')}", f"else: {call(_GENERAL)}"]
    return "\n    ".join([f"def {entry}({', '.join(parameters)}):", *lines])


class _Shaping(ast.NodeTransformer):
    """Makes a shape's settings constants."""

    def __init__(self, shape: Shape) -> None:
        self._arenas = (ARENA, *shape.arenas)
        self._settings = shape.settings

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        place = number(node.slice)
        if place in self._settings and ast.unparse(node.value) in self._arenas:
            return ast.Constant(self._settings[place])
        return self.generic_visit(node)
