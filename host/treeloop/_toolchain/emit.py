"""A specialised kernel as a MicroPython function."""

import ast
import copy

from treeloop._toolchain.subset import Kernel
from treeloop._toolchain.trees import Block, assign, calls, jumps, load, number, unparse

_POINTERS = {"Words": "ptr32", "Bytes": "ptr8"}


def bytecode_function(kernel: Kernel, body: Block) -> Block:
    return _function(f"def {kernel.tree.name}({', '.join(kernel.parameters)}):", body)


def viper_function(kernel: Kernel, body: Block, word_bits: int) -> Block:
    # Only objects can be passed on: an address might not fit a small int, and would allocate.
    passes_on = bool(calls(body))
    parameters, casts = [], []
    for name in kernel.parameters:
        pointer = _POINTERS.get(kernel.types[name])
        if pointer and passes_on:
            parameters.append(f"{name}_object")
            casts += ast.parse(f"{name} = {pointer}({name}_object)").body
        else:
            parameters.append(f"{name}: {pointer or 'int'}")
    result = " -> int" if kernel.result == "int" else ""
    header = f"@micropython.viper\ndef {kernel.tree.name}({', '.join(parameters)}){result}:"
    module = _Viper(kernel, word_bits).visit(ast.Module(copy.deepcopy(body), []))
    return _function(header, casts + module.body)


def _function(header: str, body: Block) -> Block:
    (function,) = ast.parse(header + " pass").body
    assert isinstance(function, ast.FunctionDef)
    function.body = ast.parse(unparse(body)).body
    return [function]


class _Viper(ast.NodeTransformer):
    def __init__(self, kernel: Kernel, word_bits: int) -> None:
        self._types = kernel.types
        self._spare_bits = ast.Constant(word_bits - 32)
        self._depth = 0

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        buffer = ast.unparse(node.value)
        node = ast.Subscript(node.value, self.visit(node.slice), node.ctx)
        signed = isinstance(node.ctx, ast.Load) and self._types[buffer] == "Words"
        if not (signed and self._spare_bits.value):
            return node
        # On a 64-bit port, ptr32 loads without the sign.
        raised = ast.BinOp(node, ast.LShift(), self._spare_bits)
        return ast.BinOp(raised, ast.RShift(), self._spare_bits)

    def visit_Expr(self, node: ast.Expr) -> ast.Expr:
        value = node.value
        return ast.Expr(
            self._plain_call(value) if isinstance(value, ast.Call) else self.visit(value)
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        return ast.Call(load("int"), [self._plain_call(node)], [])

    def _plain_call(self, node: ast.Call) -> ast.Call:
        arguments = [
            load(f"{argument.id}_object")
            if isinstance(argument, ast.Name) and self._types.get(argument.id) in _POINTERS
            else self.visit(argument)
            for argument in node.args
        ]
        return ast.Call(node.func, arguments, [])

    def visit_For(self, node: ast.For) -> Block:
        """A `while` loop takes half the instructions that viper spends on `range`."""
        assert isinstance(node.iter, ast.Call)
        start, stop, step = (self.visit(limit) for limit in node.iter.args)
        self._depth += 1
        body = self.visit(ast.Module(node.body, [])).body
        self._depth -= 1
        if jumps(body, ast.Continue):
            return [
                ast.For(node.target, ast.Call(load("range"), [start, stop, step], []), body, [])
            ]
        counter = ast.unparse(node.target)
        before: Block = []
        if number(stop) is None:
            # No kernel can have a variable of this name, since `for` is a keyword.
            before, stop = [assign(f"for__{self._depth}", stop)], load(f"for__{self._depth}")
        test = ast.Compare(load(counter), [ast.Lt() if step.value > 0 else ast.Gt()], [stop])
        advance = assign(counter, ast.BinOp(load(counter), ast.Add(), step))
        return [*before, assign(counter, start), ast.While(test, [*body, advance], [])]
