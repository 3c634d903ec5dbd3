"""Long loops over rows of words, rewritten for viper.

`m[row + word]` costs viper a dozen instructions, and `pointer[3]` two. So a short loop body with a
constant number of turns is repeated several times over pointers that move once for each group.
"""

import ast

from treeloop._lowering.trees import Block, assign, calls, clone, load, names, number, size

_GROUP = 8
_LARGEST_BODY = 16
_WORD_BYTES = 4


def strided_loop(loop: ast.For, words: set[str]) -> tuple[Block, set[str]] | None:
    """Return the statements and their pointers, or None if the loop is not of this kind.

    `words` names the buffers of words.
    """
    assert isinstance(loop.iter, ast.Call)
    start, stop, step = map(number, loop.iter.args)
    plain = all(isinstance(node, ast.Assign) for node in loop.body) and not calls(loop.body)
    if start != 0 or step != 1 or (stop or 0) < _GROUP or not plain:
        return None
    counter = ast.unparse(loop.target)
    rows = _Rows(counter, names(loop.body, ast.Store), words)
    group = rows.repeated(loop.body, _GROUP)
    if size(loop.body) > _LARGEST_BODY or counter in names(group, ast.Load):
        return None

    groups, rest = divmod(stop or 0, _GROUP)
    lines = [f"{pointer} = {address}" for address, pointer in rows.pointers.items()]
    moves = [
        f"{pointer} = ptr32(int({pointer}) + {_GROUP * _WORD_BYTES})"
        for pointer in rows.pointers.values()
    ]
    moves.append(f"{counter} = {counter} - 1")
    statements = [
        *ast.parse("\n".join(lines)).body,
        assign(counter, ast.Constant(groups)),
        ast.While(load(counter), group + ast.parse("\n".join(moves)).body, []),
        *rows.repeated(loop.body, rest),
    ]
    return statements, set(rows.pointers.values())


class _Rows(ast.NodeTransformer):
    """Replaces `buffer[offset + counter]`, where the offset is constant in the loop."""

    def __init__(self, counter: str, changing: set[str], words: set[str]) -> None:
        self._counter = counter
        self._changing = changing | {counter}
        self._words = words
        self._turn = 0
        self.pointers: dict[str, str] = {}

    def repeated(self, body: Block, turns: int) -> Block:
        block: Block = []
        for turn in range(turns):
            self._turn = turn
            block += [self.visit(clone(node)) for node in body]
        return block

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        buffer = ast.unparse(node.value)
        match node.slice:
            case ast.BinOp(left=left, op=ast.Add(), right=right) if buffer in self._words:
                for counter, offset in ((left, right), (right, left)):
                    simple = isinstance(offset, ast.Name | ast.Constant)
                    steady = simple and ast.unparse(offset) not in self._changing
                    if steady and ast.unparse(counter) == self._counter:
                        address = f"ptr32(int({buffer}) + {ast.unparse(offset)} * {_WORD_BYTES})"
                        # No kernel can have a variable of this name, since `in` is a keyword.
                        pointer = self.pointers.setdefault(address, f"in__{len(self.pointers)}")
                        return ast.Subscript(load(pointer), ast.Constant(self._turn), node.ctx)
        return self.generic_visit(node)
