"""A specialised kernel as a MicroPython function."""

import ast

from treeloop._lowering.strides import strided_loop
from treeloop._lowering.subset import Kernel
from treeloop._lowering.trees import Block, assign, calls, clone, jumps, load, number, unparse

_POINTERS = {"Words": "ptr32", "Bytes": "ptr8", "Registers": "ptr32"}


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
    module = _Calls(kernel).visit(clone(ast.Module(body, [])))
    loops = _Loops({name for name, kind in kernel.types.items() if kind == "Words"})
    module = loops.visit(module)
    if word_bits > 32:
        module = _SignedLoads(loops.words, word_bits - 32).visit(module)
    return _function(header, casts + module.body)


def _function(header: str, body: Block) -> Block:
    (function,) = ast.parse(header + " pass").body
    assert isinstance(function, ast.FunctionDef)
    function.body = ast.parse(unparse(body)).body
    return [function]


class _SignedLoads(ast.NodeTransformer):
    """On a 64-bit port, ptr32 loads a word without its sign."""

    def __init__(self, words: set[str], spare_bits: int) -> None:
        self._words = words
        self._spare_bits = ast.Constant(spare_bits)

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node = ast.Subscript(node.value, self.visit(node.slice), node.ctx)
        if isinstance(node.ctx, ast.Store) or ast.unparse(node.value) not in self._words:
            return node
        raised = ast.BinOp(node, ast.LShift(), self._spare_bits)
        return ast.BinOp(raised, ast.RShift(), self._spare_bits)


class _Calls(ast.NodeTransformer):
    """A call takes objects and returns one."""

    def __init__(self, kernel: Kernel) -> None:
        self._types = kernel.types

    def visit_Expr(self, node: ast.Expr) -> ast.Expr:
        value = node.value
        return ast.Expr(
            self._plain_call(value) if isinstance(value, ast.Call) else self.visit(value)
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        call = self._plain_call(node)
        return call if ast.unparse(node.func) == "range" else ast.Call(load("int"), [call], [])

    def _plain_call(self, node: ast.Call) -> ast.Call:
        arguments = [
            load(f"{argument.id}_object")
            if isinstance(argument, ast.Name) and self._types.get(argument.id) in _POINTERS
            else self.visit(argument)
            for argument in node.args
        ]
        return ast.Call(node.func, arguments, [])


class _Loops(ast.NodeTransformer):
    """A `while` loop takes half the instructions that viper spends on `range`."""

    def __init__(self, words: set[str]) -> None:
        self.words = words
        self._depth = 0

    def visit_For(self, node: ast.For) -> Block:
        if strided := strided_loop(node, self.words):
            self.words |= strided[1]
            return strided[0]
        assert isinstance(node.iter, ast.Call)
        start, stop, step = node.iter.args
        self._depth += 1
        body = self.visit(ast.Module(node.body, [])).body
        self._depth -= 1
        if jumps(body, ast.Continue):
            return [ast.For(node.target, node.iter, body, [])]
        counter = ast.unparse(node.target)
        statements: Block = [assign(counter, start)]
        if number(stop) is None:
            # No kernel can have a variable of this name, since `for` is a keyword.
            statements.insert(0, assign(f"for__{self._depth}", stop))
            stop = load(f"for__{self._depth}")
        before = ast.Lt() if (number(step) or 0) > 0 else ast.Gt()
        test = ast.Compare(load(counter), [before], [stop])
        advance = assign(counter, ast.BinOp(load(counter), ast.Add(), step))
        return [*statements, ast.While(test, [*body, advance], [])]
