"""Kernels as C99, for the native target, for a board's machine code and for export.

The text needs <stdint.h>, and `PRELUDE` once before it.
"""

import ast
from collections.abc import Mapping

from treeloop._lowering.specialise import ARENA
from treeloop._lowering.subset import BUFFERS, Kernel
from treeloop._lowering.trees import Block, calls, names, number

PRELUDE = """\
#ifndef TL_INT
#define TL_INT int32_t
#define TL_UNSIGNED uint32_t
#endif
typedef TL_INT tl_int;
/* C leaves a left shift of a negative number undefined, and a right shift to the compiler. */
#define TL_SHL(a, b) ((tl_int)((TL_UNSIGNED)(a) << (b)))
typedef char tl_right_shift_keeps_the_sign[(-2 >> 1) == -1 ? 1 : -1];
#ifndef TL_DIV
#define TL_DIV(a, b) ((a) / (b))
#define TL_MOD(a, b) ((a) % (b))
#endif
"""
TYPES = {
    "int": "tl_int",
    "float": "double",
    "None": "void",
    "Words": "int32_t",
    "Bytes": "uint8_t",
    "Registers": "volatile int32_t",
    "Reals": "double",
}
_INFIX: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.RShift: ">>",
    ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.And: "&&", ast.Or: "||",
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
}  # fmt: skip
_MACROS: dict[type[ast.AST], str] = {
    ast.LShift: "TL_SHL",
    ast.FloorDiv: "TL_DIV",
    ast.Mod: "TL_MOD",
}
_LIBRARY = {"sqrt": "sqrt", "floor": "(tl_int)floor"}


def c_functions(
    kernels: Mapping[str, Kernel], bodies: Mapping[str, Block], prefix: str, is_split: bool = False
) -> str:
    """A static function `prefix` + name for each body, after those that it calls.

    If the arena `is_split` from its tables, `prefix` + word reads a word that may be in either.
    """
    done: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in done and name in bodies:
            for callee in sorted(set(calls(bodies[name]))):
                add(callee)
            done[name] = _Writer(kernels[name], prefix, is_split).function(bodies[name])

    for name in sorted(bodies):
        add(name)
    return "\n".join(done.values())


def declaration(kernel: Kernel, name: str) -> str:
    kind = kernel.types.get(name, "int")
    return f"{TYPES[kind]} {'*' * (kind in BUFFERS)}v_{name}"


class _Writer:
    """A variable's name gets `v_` before it, which keeps it clear of C's words and macros."""

    def __init__(self, kernel: Kernel, prefix: str, is_split: bool) -> None:
        self._kernel, self._prefix, self._is_split = kernel, prefix, is_split

    def function(self, body: Block) -> str:
        kernel = self._kernel
        parameters = ", ".join(declaration(kernel, name) for name in kernel.parameters)
        used = names(body, ast.Load) | names(body, ast.Store)
        variables = sorted(used - {*kernel.parameters, *calls(body), "range"})
        lines = [f"{declaration(kernel, name)} = 0;" for name in variables]
        unread = [
            name for name in (*kernel.parameters, *variables) if name not in names(body, ast.Load)
        ]
        lines += [f"(void)v_{name};" for name in unread]
        head = (
            f"static inline {TYPES[kernel.result]} {self._prefix}{kernel.tree.name}({parameters})"
        )
        return "\n".join([*_braced(head, lines + self._block(body, 0)), ""])

    def _block(self, block: Block, depth: int) -> list[str]:
        return [line for node in block for line in self._statement(node, depth)]

    def _statement(self, node: ast.stmt, depth: int) -> list[str]:
        match node:
            case ast.Assign(targets=[target]):
                return [f"{self._value(target)} = {self._bare(node.value)};"]
            case ast.Expr():
                return [
                    f"{'(void)' * (not isinstance(node.value, ast.Call))}{self._value(node.value)};"
                ]
            case ast.Return():
                return [f"return {self._bare(node.value)};" if node.value else "return;"]
            case ast.If():
                lines = _braced(f"if ({self._test(node.test)})", self._block(node.body, depth))
                if node.orelse:
                    lines[-1:] = _braced("} else", self._block(node.orelse, depth))
                return lines
            case ast.While():
                return _braced(f"while ({self._test(node.test)})", self._block(node.body, depth))
            case ast.For(iter=ast.Call(args=[start, stop, step])):
                counter, first, end = self._value(node.target), f"first{depth}", f"end{depth}"
                relation = "<" if (number(step) or 0) > 0 else ">"
                head = (
                    f"for ({counter} = {first}; {counter} {relation} {end}; "
                    f"{counter} += {self._bare(step)})"
                )
                limits = f"const tl_int {first} = {self._bare(start)}, {end} = {self._bare(stop)};"
                return _braced("", [limits, *_braced(head, self._block(node.body, depth + 1))])
            case ast.Break() | ast.Continue():
                return [f"{type(node).__name__.lower()};"]
        return []

    def _test(self, node: ast.expr) -> str:
        match node:
            case ast.BoolOp():
                return f" {_INFIX[type(node.op)]} ".join(f"({self._test(v)})" for v in node.values)
            case ast.UnaryOp(op=ast.Not()):
                return f"!({self._test(node.operand)})"
            case ast.Compare(ops=[op], comparators=[right]):
                return f"{self._value(node.left)} {_INFIX[type(op)]} {self._value(right)}"
        return f"{self._value(node)} != 0"

    def _bare(self, node: ast.expr) -> str:
        """Without the brackets that it would need inside another expression."""
        if isinstance(node, ast.BinOp) and type(node.op) in _INFIX:
            return f"{self._value(node.left)} {_INFIX[type(node.op)]} {self._value(node.right)}"
        return self._value(node)

    def _value(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value=int() | float() as value):
                return f"({value!r})" if value < 0 else repr(value)
            case ast.Name():
                return f"v_{node.id}"
            case ast.Subscript(value=ast.Name(id=buffer), ctx=ast.Load()) if (
                self._is_split and buffer == ARENA and number(node.slice) is None
            ):
                return f"{self._prefix}word(v_{ARENA}, {self._bare(node.slice)})"
            case ast.Subscript():
                return f"{self._value(node.value)}[{self._bare(node.slice)}]"
            case ast.UnaryOp(op=ast.USub() | ast.Invert()):
                sign = "-" if isinstance(node.op, ast.USub) else "~"
                return f"({sign}{self._value(node.operand)})"
            case ast.BinOp() if type(node.op) in _MACROS:
                left, right = self._bare(node.left), self._bare(node.right)
                return f"{_MACROS[type(node.op)]}({left}, {right})"
            case ast.BinOp():
                return f"({self._bare(node)})"
            case ast.Call(func=ast.Name(id=name)):
                arguments = ", ".join(map(self._bare, node.args))
                return f"{_LIBRARY.get(name, self._prefix + name)}({arguments})"
        return f"({self._test(node)})"


def _braced(head: str, lines: list[str]) -> list[str]:
    return [f"{head} {{".lstrip(), *(f"    {line}" for line in lines), "}"]
