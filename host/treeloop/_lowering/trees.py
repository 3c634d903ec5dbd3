"""Small questions about syntax trees, and small ways to build them."""

import ast
import copy
from collections.abc import Iterable, Iterator, Mapping

Block = list[ast.stmt]


def walk(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Like `ast.walk` but for operators and contexts, and several times as fast."""
    pending = list(nodes)
    while pending:
        node = pending.pop()
        yield node
        if type(node) is ast.Name or type(node) is ast.Constant:
            continue
        for child in vars(node).values():
            if isinstance(child, list):
                pending += [each for each in child if isinstance(each, ast.AST)]
            elif isinstance(child, ast.AST) and child._fields:
                pending.append(child)


def size(nodes: Iterable[ast.AST]) -> int:
    """Count statements and operands, as a measure of the machine code that they become."""
    return sum(isinstance(node, ast.stmt | ast.Name | ast.Constant) for node in walk(nodes))


def names(nodes: Iterable[ast.AST], context: type[ast.expr_context]) -> set[str]:
    return {
        node.id
        for node in walk(nodes)
        if isinstance(node, ast.Name) and isinstance(node.ctx, context)
    }


def calls(nodes: Iterable[ast.AST]) -> list[str]:
    """Return the name in each call of a kernel."""
    called = (ast.unparse(node.func) for node in walk(nodes) if isinstance(node, ast.Call))
    return [name for name in called if name != "range"]


def touches_memory(nodes: Iterable[ast.AST]) -> bool:
    return any(isinstance(node, ast.Subscript | ast.Call) for node in walk(nodes))


def jumps(block: Block, *kinds: type[ast.stmt]) -> bool:
    """Say whether a loop with this body has a `break` or `continue` of its own."""
    return any(
        isinstance(node, kinds)
        or (isinstance(node, ast.If) and jumps(node.body + node.orelse, *kinds))
        for node in block
    )


def number(node: ast.AST) -> int | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, int) else None


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def assign(name: str, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(name, ast.Store())], value)


def substitute(node: ast.AST, replacements: Mapping[str, ast.expr]) -> ast.AST:
    """Return a copy with these names replaced."""

    class Substitution(ast.NodeTransformer):
        def visit_Name(self, name: ast.Name) -> ast.expr:
            new = replacements.get(name.id, name)
            return ast.Name(new.id, name.ctx) if isinstance(new, ast.Name) else copy.deepcopy(new)

    result: ast.AST = Substitution().visit(copy.deepcopy(node))
    return result


def unparse(block: Block) -> str:
    """Return source text, with `pass` wherever a block has been left empty."""
    for node in walk(block):
        if isinstance(node, ast.stmt) and getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
    return ast.unparse(ast.fix_missing_locations(ast.Module(block, [])))
