"""Partial evaluation of kernels, because viper optimises nothing and a call costs 240 instructions.

Words of the arena `m` that never change become constants. Branches on constants go, short loops
are unrolled, and a kernel is inlined where it comes out small or has no other caller. A C
compiler sees to that itself, but cannot know the tables, so for C it is their loops that go.
"""

import ast
from collections import Counter
from collections.abc import Iterable, Mapping

from treeloop._lowering import folding
from treeloop._lowering.subset import Kernel
from treeloop._lowering.trees import (
    Block,
    assign,
    calls,
    clone,
    jumps,
    load,
    names,
    number,
    size,
    touches_memory,
    unread_names,
    walk,
)

ARENA = "m"
# In units of `trees.size`, about five bytes of Thumb code each.
_INLINE_SIZE = 140
_UNROLLED_SIZE = 90
_UNROLLED_TURNS = 4
_UNROLLED_SIZE_IN_C = 1600
_UNROLLED_TURNS_IN_C = 8

_Known = dict[str, int]


def specialise(
    kernels: Mapping[str, Kernel], entries: Iterable[str], fixed_words: Mapping[int, int]
) -> dict[str, Block]:
    """Return the new body of each entry, and of every kernel that these still call."""
    entries = list(entries)
    pruned = _Specialiser(kernels, fixed_words, None).bodies(entries)
    callers = Counter(entries + [name for body in pruned.values() for name in calls(body)])
    return _Specialiser(kernels, fixed_words, callers).bodies(entries)


def specialise_for_c(
    kernels: Mapping[str, Kernel],
    entries: Iterable[str],
    fixed_words: Mapping[int, int],
    for_size: bool = False,
) -> dict[str, Block]:
    specialiser = _SpecialiserForSize if for_size else _SpecialiserForC
    return specialiser(kernels, fixed_words, {}).bodies(list(entries))


class _Specialiser:
    _most_turns, _largest_unrolled = _UNROLLED_TURNS, _UNROLLED_SIZE

    def __init__(
        self,
        kernels: Mapping[str, Kernel],
        fixed_words: Mapping[int, int],
        callers: Mapping[str, int] | None,
    ) -> None:
        self._kernels = kernels
        self._fixed_words = fixed_words
        self._callers = callers
        self._bound: dict[tuple[object, ...], Block] = {}

    def bodies(self, entries: list[str]) -> dict[str, Block]:
        done: dict[str, Block] = {}
        pending = list(entries)
        while pending:
            name = pending.pop()
            if name not in done:
                done[name] = self._body(self._kernels[name], {})
                pending += calls(done[name])
        return done

    def _body(self, kernel: Kernel, known: _Known) -> Block:
        body = self._block(kernel.tree.body, known)
        dropped = set[str]()
        while (unread := unread_names(body)) - dropped:
            body, dropped = _without_stores(body, unread), dropped | unread
        return body

    def _block(self, block: Block, known: _Known) -> Block:
        """Return the block as it runs given `known`, which is brought up to its end."""
        result: Block = []
        for node in block:
            result += self._statement(node, known)
            if result and isinstance(result[-1], ast.Return | ast.Break | ast.Continue):
                break
        return result

    def _statement(self, node: ast.stmt, known: _Known) -> Block:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)]):
                before, value = self._hoisted(node.value, known)
                known.pop(name, None)
                if (constant := number(value)) is not None:
                    known[name] = constant
                return before + [assign(name, value)] * (ast.unparse(value) != name)
            case ast.Assign(targets=[ast.Subscript(value=buffer, slice=index)]):
                target = ast.Subscript(buffer, self._value(index, known), ast.Store())
                return [ast.Assign([target], self._value(node.value, known))]
            case ast.Expr():
                before, value = self._hoisted(node.value, known)
                return before + [ast.Expr(value)] * bool(calls([value]))
            case ast.Return(value=ast.expr() as result):
                before, value = self._hoisted(result, known)
                return [*before, ast.Return(value)]
            case ast.If():
                return self._branch(node, known)
            case ast.While():
                _forget(known, node)
                test = self._value(node.test, known)
                if number(test) == 0:
                    return []
                return [ast.While(test, self._block(node.body, dict(known)), [])]
            case ast.For(iter=ast.Call(args=limits)):
                return self._loop(node, [self._value(limit, known) for limit in limits], known)
            case ast.Pass():
                return []
        return [type(node)()]

    def _branch(self, node: ast.If, known: _Known) -> Block:
        before, test = self._hoisted(node.test, known)
        if (constant := number(test)) is not None:
            return before + self._block(node.body if constant else node.orelse, known)
        otherwise = dict(known)
        branch = ast.If(test, self._block(node.body, known), self._block(node.orelse, otherwise))
        for name in [name for name in known if otherwise.get(name) != known[name]]:
            del known[name]
        return before + [branch] * bool(branch.body or branch.orelse or calls([test]))

    def _loop(self, node: ast.For, limits: list[ast.expr], known: _Known) -> Block:
        constants = [value for value in map(number, limits) if value is not None]
        turns = range(*constants) if len(constants) == len(limits) else None
        if turns is not None and not turns:
            return []
        if (
            turns
            and len(turns) <= self._most_turns
            and not jumps(node.body, ast.Break, ast.Continue)
        ):
            after = dict(known)
            unrolled: Block = []
            for turn in turns:
                after[ast.unparse(node.target)] = turn
                unrolled += self._block(node.body, after)
            if len(turns) == 1 or size(unrolled) <= self._largest_unrolled:
                known.clear()
                known.update(after)
                return unrolled
        _forget(known, node)
        body = self._block(node.body, dict(known))
        return [ast.For(node.target, ast.Call(load("range"), limits, []), body, [])]

    def _value(self, node: ast.expr, known: _Known) -> ast.expr:
        match node:
            case ast.Name(id=name) if name in known:
                return ast.Constant(known[name])
            case ast.Subscript(value=ast.Name(id=buffer)):
                index = self._value(node.slice, known)
                if buffer == ARENA and (place := number(index)) in self._fixed_words:
                    return ast.Constant(self._fixed_words[place or 0])
                return ast.Subscript(load(buffer), index, ast.Load())
            case ast.BinOp():
                left, right = self._value(node.left, known), self._value(node.right, known)
                return folding.fold_operation(left, node.op, right)
            case ast.UnaryOp():
                return folding.fold_unary(node.op, self._value(node.operand, known))
            case ast.Compare(ops=[op], comparators=[other]):
                left, right = self._value(node.left, known), self._value(other, known)
                return folding.fold_comparison(left, op, right)
            case ast.BoolOp():
                return folding.fold_logic(node.op, [self._value(v, known) for v in node.values])
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, [self._value(argument, known) for argument in node.args])
        return node

    def _call(self, name: str, arguments: list[ast.expr]) -> ast.expr:
        """Return a call, or the formula itself if the settings leave no more of the kernel."""
        kernel = self._kernels[name]
        match self._bound_body(kernel, {}):
            # A call in the formula might change what an argument reads.
            case [ast.Return(value=ast.expr() as formula)] if not (
                calls(arguments) or (calls([formula]) and touches_memory(arguments))
            ):
                bound = clone(formula, dict(zip(kernel.parameters, arguments, strict=True)))
                return self._value(bound, {})
        return ast.Call(load(name), arguments, [])

    def _hoisted(self, node: ast.expr, known: _Known) -> tuple[Block, ast.expr]:
        """Return statements to run first and the value, inlining the call that it starts with."""
        return self._inlined(self._value(node, known))

    def _inlined(self, value: ast.expr) -> tuple[Block, ast.expr]:
        match value:
            case ast.UnaryOp():
                before, first = self._inlined(value.operand)
                return before, folding.fold_unary(value.op, first)
            case ast.BoolOp():
                before, first = self._inlined(value.values[0])
                return before, folding.fold_logic(value.op, [first, *value.values[1:]])
            case ast.Compare(ops=[op], comparators=[ast.Constant() as other]):
                before, first = self._inlined(value.left)
                return before, folding.fold_comparison(first, op, other)
        if not isinstance(value, ast.Call) or self._callers is None:
            return [], value
        kernel = self._kernels[ast.unparse(value.func)]
        arguments = dict(zip(kernel.parameters, value.args, strict=True))
        constants = {name: number(argument) for name, argument in arguments.items()}
        body = self._bound_body(kernel, {name: c for name, c in constants.items() if c is not None})
        loops = [loop for loop in walk(body) if isinstance(loop, ast.For | ast.While)]
        if any(isinstance(inner, ast.Return) for inner in walk(loops)):
            return [], value
        return _inline(body, arguments) if self._is_worth_inlining(kernel, body) else ([], value)

    def _bound_body(self, kernel: Kernel, known: _Known) -> Block:
        """Inlining copies a body, so one may serve many calls."""
        key = kernel.tree.name, *known.items()
        if key not in self._bound:
            self._bound[key] = self._body(kernel, known)
        return self._bound[key]

    def _is_worth_inlining(self, kernel: Kernel, body: Block) -> bool:
        """A small kernel stays worth it where this call's constants have drawn others into it."""
        smallest = min(size(body), size(self._bound_body(kernel, {})))
        return (self._callers or {}).get(kernel.tree.name) == 1 or smallest <= _INLINE_SIZE


class _SpecialiserForC(_Specialiser):
    _most_turns, _largest_unrolled = _UNROLLED_TURNS_IN_C, _UNROLLED_SIZE_IN_C

    def _is_worth_inlining(self, kernel: Kernel, body: Block) -> bool:
        """Only if this call's constants have rid it of a loop or a call."""
        return _loops_and_calls(body) < _loops_and_calls(self._bound_body(kernel, {}))


class _SpecialiserForSize(_Specialiser):
    _most_turns = 1

    def _is_worth_inlining(self, kernel: Kernel, body: Block) -> bool:
        return not body


def _loops_and_calls(body: Block) -> int:
    return sum(isinstance(node, ast.For) for node in walk(body)) + len(calls(body))


def _forget(known: _Known, loop: ast.stmt) -> None:
    for name in names([loop], ast.Store):
        known.pop(name, None)


def _without_stores(block: Block, unread: set[str]) -> Block:
    kept: Block = []
    for node in block:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)]) if name in unread:
                kept += [ast.Expr(node.value)] * bool(calls([node.value]))
                continue
            case ast.If() | ast.For() | ast.While():
                node.body = _without_stores(node.body, unread)
                node.orelse = _without_stores(node.orelse, unread)
        kept.append(node)
    return kept


def _inline(body: Block, arguments: dict[str, ast.expr]) -> tuple[Block, ast.expr]:
    """Rename a body's variables apart from its caller's, and turn its returns into a value."""
    stored, read = names(body, ast.Store), names(body, ast.Load)
    renamed: dict[str, ast.expr] = {name: load(name + "__") for name in stored}
    statements: Block = []
    for name, argument in arguments.items():
        if isinstance(argument, ast.Name) and name not in stored:
            renamed[name] = argument
        elif name in read or calls([argument]):
            renamed[name] = load(name + "__")
            statements.append(assign(name + "__", argument))
    body = [clone(node, renamed) for node in body]
    returns = [node for node in walk(body) if isinstance(node, ast.Return)]
    if not returns:
        return statements + body, ast.Constant(0)
    if returns == body[-1:]:
        return statements + body[:-1], returns[0].value or ast.Constant(0)
    # No kernel can have a variable of this name, since `return` is a keyword.
    result = "return__"
    block = ast.While(ast.Constant(1), [*_as_breaks(body, result), ast.Break()], [])
    return [*statements, block], load(result) if returns[0].value else ast.Constant(0)


def _as_breaks(block: Block, result: str) -> Block:
    rewritten: Block = []
    for node in block:
        if isinstance(node, ast.Return):
            rewritten += [assign(result, node.value)] if node.value else []
            node = ast.Break()
        elif isinstance(node, ast.If):
            node = ast.If(node.test, _as_breaks(node.body, result), _as_breaks(node.orelse, result))
        rewritten.append(node)
    return rewritten
