"""Small questions about syntax trees, and small ways to build them."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar, cast

Block = list[ast.stmt]
_Node = TypeVar("_Node", bound=ast.AST)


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
    counted = ast.stmt, ast.Name, ast.Constant
    return sum(isinstance(node, counted) for node in walk(nodes))


def names(nodes: Iterable[ast.AST], context: type[ast.expr_context]) -> set[str]:
    return {
        node.id
        for node in walk(nodes)
        if isinstance(node, ast.Name) and isinstance(node.ctx, context)
    }


def unread_names(nodes: Iterable[ast.AST]) -> set[str]:
    uses = [(node.id, type(node.ctx)) for node in walk(nodes) if type(node) is ast.Name]
    return {name for name, _ in uses} - {name for name, context in uses if context is ast.Load}


def calls(nodes: Iterable[ast.AST]) -> list[str]:
    """Return the name in each call of a kernel."""
    called = (ast.unparse(node.func) for node in walk(nodes) if type(node) is ast.Call)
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


def clone(node: _Node, replacements: Mapping[str, ast.expr] | None = None) -> _Node:
    """Return a copy with these names replaced. It is several times as fast as `copy.deepcopy`."""
    if replacements and isinstance(node, ast.Name) and node.id in replacements:
        new = replacements[node.id]
        return cast(_Node, ast.Name(new.id, node.ctx) if isinstance(new, ast.Name) else clone(new))
    fields = dict(vars(node))
    for name, child in fields.items():
        if type(child) is list:
            fields[name] = [
                clone(each, replacements) if isinstance(each, ast.AST) else each for each in child
            ]
        elif isinstance(child, ast.AST) and child._fields:
            fields[name] = clone(child, replacements)
    return type(node)(**fields)


def unparse(block: Block) -> str:
    """Return source text, with `pass` wherever a block has been left empty."""
    for node in walk(block):
        if isinstance(node, ast.stmt) and getattr(node, "body", None) == []:
            node.body = [ast.Pass()]  # type: ignore[attr-defined]
    return ast.unparse(ast.fix_missing_locations(ast.Module(block, [])))
