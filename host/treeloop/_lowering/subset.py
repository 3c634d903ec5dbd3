"""The rules that a kernel must keep, so that it means the same in Python, viper and C."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass

from treeloop._lowering.source import COMPARISONS, OPERATORS, Module, Sources
from treeloop._lowering.trees import calls, touches_memory, walk

BUFFERS = ("Words", "Bytes", "Registers", "Reals")
_SMALL_INTS = range(-(2**30), 2**30)
# What the host's own kernels may call, with the type of the result.
_REAL_FUNCTIONS = {"sqrt": "float", "floor": "int"}


@dataclass(frozen=True)
class Kernel:
    """A checked kernel with its constants written out, and the type of each variable."""

    module: Module
    tree: ast.FunctionDef
    types: dict[str, str]
    writes: bool  # to a buffer, itself or through a call

    @property
    def parameters(self) -> list[str]:
        return [argument.arg for argument in self.tree.args.args]

    @property
    def result(self) -> str:
        return _annotation(self.tree.returns)


class Kernels:
    """Kernels by name, checked when first asked for. Lowered, they share one namespace."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.checked: dict[str, Kernel] = {}
        self._in_progress: set[str] = set()

    def add(self, module: Module, name: str) -> Kernel:
        """Check a kernel and all that it calls."""
        tree = module.kernels[name]
        if name in self._in_progress:
            raise module.error(tree, f"kernel {name} calls itself; the subset has no recursion")
        if name not in self.checked:
            self._in_progress.add(name)
            self.checked[name] = _Checker(self, module).check(tree)
            self._in_progress.remove(name)
        if self.checked[name].module is not module:
            raise module.error(tree, f"{self.checked[name].module.name} has a kernel {name} too")
        return self.checked[name]


def _annotation(node: ast.expr | None) -> str:
    return "missing" if node is None else ast.unparse(node)


class _Checker:
    """Copies one kernel, refusing whatever it does not know."""

    def __init__(self, kernels: Kernels, module: Module) -> None:
        self._kernels = kernels
        self._module = module
        self._reals = module.name.startswith("treeloop.")
        self._types: dict[str, str] = {}
        self._assigned: set[str] = set()
        self._counters: list[str] = []
        self._result = "None"

    def check(self, tree: ast.FunctionDef) -> Kernel:
        given = tree.args
        if given.posonlyargs or given.kwonlyargs or given.vararg or given.kwarg or given.defaults:
            raise self._module.error(tree, "a kernel takes plain positional parameters only")
        allowed = ["int", "Words", "Bytes", "Registers"] + ["float", "Reals"] * self._reals
        for argument in given.args:
            self._check_name(argument, argument.arg)
            kind = self._types[argument.arg] = _annotation(argument.annotation)
            if kind not in allowed:
                raise self._module.error(
                    argument, f"annotate {argument.arg} as one of {', '.join(allowed)}"
                )
        self._assigned = set(self._types)
        self._result = _annotation(tree.returns)
        if self._result not in ["int", "None"] + ["float"] * self._reals:
            raise self._module.error(tree, "a kernel returns int or None, and says which")
        body = self._block(tree.body[1:] if ast.get_docstring(tree) else tree.body)
        copy = ast.FunctionDef(
            name=tree.name, args=given, body=body, decorator_list=[], returns=tree.returns
        )
        return Kernel(self._module, copy, self._types, self._writes(body))

    def _writes(self, nodes: Sequence[ast.AST]) -> bool:
        targets = (node.targets[0] for node in walk(nodes) if isinstance(node, ast.Assign))
        callees = (self._kernels.checked.get(name) for name in calls(nodes))
        return any(isinstance(each, ast.Subscript) for each in targets) or any(
            callee and callee.writes for callee in callees
        )

    def _check_order(self, node: ast.AST, *operands: ast.expr) -> None:
        """Python, viper and C each work out operands in an order of their own."""
        touching = [each for each in operands if touches_memory([each])]
        if len(touching) > 1 and self._writes(touching):
            raise self._refuse(
                node, "reads memory beside a call that writes. Give the call a line of its own"
            )

    def _assignment(
        self, node: ast.stmt, target: ast.Name | ast.Subscript, value: ast.expr
    ) -> ast.stmt:
        value, kind = self._value(value)
        place = self._target(target, kind)
        if isinstance(place, ast.Subscript):
            self._check_order(node, value, place.slice)
        return ast.Assign([place], value)

    def _refuse(self, node: ast.AST, reason: str = "is outside the kernel subset") -> Exception:
        return self._module.error(node, f"`{ast.unparse(node).splitlines()[0]}` {reason}")

    def _check_name(self, node: ast.AST, name: str) -> None:
        if name in self._module.constants or name in self._module.namespaces or name.endswith("__"):
            raise self._module.error(node, f"`{name}` cannot name a variable")

    def _block(self, nodes: list[ast.stmt]) -> list[ast.stmt]:
        return [self._statement(node) for node in nodes]

    def _statement(self, node: ast.stmt) -> ast.stmt:
        match node:
            case ast.Assign(targets=[ast.Name() | ast.Subscript() as target]):
                return self._assignment(node, target, node.value)
            case ast.AugAssign(target=ast.Name() | ast.Subscript() as target):
                whole = ast.copy_location(ast.BinOp(target, node.op, node.value), node)
                return self._assignment(node, target, whole)
            case ast.If():
                return ast.If(self._test(node.test), *map(self._block, (node.body, node.orelse)))
            case ast.While(orelse=[]):
                return ast.While(self._test(node.test), self._block(node.body), [])
            case ast.For(
                target=ast.Name() as counter,
                iter=ast.Call(func=ast.Name(id="range"), keywords=[]) as call,
                orelse=[],
            ):
                return self._loop(counter, call, node.body)
            case ast.Return(value=None) if self._result == "None":
                return ast.Return(None)
            case ast.Return(value=ast.expr() as result) if self._result != "None":
                return ast.Return(self._typed(result, self._result))
            case ast.Expr(value=ast.Call() as call):
                return ast.Expr(self._call(call)[0])
            case ast.Break() | ast.Continue() | ast.Pass():
                return type(node)()
        raise self._refuse(node)

    def _loop(self, counter: ast.Name, call: ast.Call, body: list[ast.stmt]) -> ast.For:
        limits = [self._typed(argument, "int") for argument in call.args]
        self._check_order(call, *limits)
        if len(limits) == 1:
            limits.insert(0, ast.Constant(0))
        if len(limits) == 2:
            limits.append(ast.Constant(1))
        match limits:
            case [_, _, ast.Constant(value=step)] if step:
                pass
            case _:
                raise self._refuse(call, "needs a constant step, or MicroPython allocates a range")
        target = self._target(counter, "int")
        self._counters.append(counter.id)
        block = self._block(body)
        self._assigned.discard(self._counters.pop())
        return ast.For(target, ast.Call(ast.Name("range", ast.Load()), limits, []), block, [])

    def _target(self, node: ast.Name | ast.Subscript, kind: str) -> ast.expr:
        if isinstance(node, ast.Subscript):
            target, holds = self._value(node)
        else:
            if node.id in self._counters:
                raise self._refuse(node, "counts a loop, so the loop may not assign it")
            self._check_name(node, node.id)
            self._assigned.add(node.id)
            target, holds = ast.Name(node.id, ast.Store()), self._types.setdefault(node.id, kind)
        if holds != kind:
            raise self._refuse(node, f"holds {holds}, and is given {kind}")
        return target

    def _test(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.BoolOp():
                return ast.BoolOp(node.op, [self._test(value) for value in node.values])
            case ast.UnaryOp(op=ast.Not()):
                return ast.UnaryOp(ast.Not(), self._test(node.operand))
            case ast.Compare(ops=[op], comparators=[right]) if type(op) in COMPARISONS:
                first, second = self._value(node.left)[0], self._value(right)[0]
                self._check_order(node, first, second)
                return ast.Compare(first, [op], [second])
            case ast.Constant(value=True):
                return ast.Constant(1)
        return self._typed(node, "int")

    def _typed(self, node: ast.expr, wanted: str) -> ast.expr:
        if wanted in BUFFERS:
            if isinstance(node, ast.Name) and self._types.get(node.id) == wanted:
                return ast.Name(node.id, ast.Load())
        else:
            value, kind = self._value(node)
            if kind == wanted:
                return value
        raise self._refuse(node, f"must be {wanted}")

    def _value(self, node: ast.expr) -> tuple[ast.expr, str]:
        match node:
            case ast.Constant(value=int(number)) if not isinstance(number, bool):
                return self._number(node, number)
            case ast.Constant(value=float(real)) if self._reals:
                return ast.Constant(real), "float"
            case ast.Name(id=name) if name in self._assigned and self._types[name] not in BUFFERS:
                return ast.Name(name, ast.Load()), self._types[name]
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self._module.constants:
                return self._number(node, self._module.constants[ast.unparse(node)])
            case ast.Name():
                raise self._refuse(node, "is neither an int constant nor an int that is set here")
            case ast.Subscript(value=ast.Name(id=name)) if self._types.get(name) in BUFFERS:
                index = self._typed(node.slice, "int")
                kind = "float" if self._types[name] == "Reals" else "int"
                return ast.Subscript(ast.Name(name, ast.Load()), index, ast.Load()), kind
            case ast.UnaryOp(op=op) if type(op) in OPERATORS:
                operand, kind = self._value(node.operand)
                if isinstance(operand, ast.Constant):
                    return ast.Constant(OPERATORS[type(op)](operand.value)), kind
                return ast.UnaryOp(op, operand), kind
            case ast.BinOp():
                (left, first), (right, second) = self._value(node.left), self._value(node.right)
                self._check_order(node, left, right)
                kind = "float" if "float" in (first, second) else "int"
                real = isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div)
                if real if kind == "float" else type(node.op) in OPERATORS:
                    return ast.BinOp(left, node.op, right), kind
            case ast.Call():
                call, kind = self._call(node)
                if kind != "None":
                    return call, kind
        raise self._refuse(node)

    def _number(self, node: ast.expr, number: int) -> tuple[ast.expr, str]:
        if number not in _SMALL_INTS:
            raise self._refuse(node, "needs more than 30 bits, so a 32-bit board would allocate it")
        return ast.Constant(number), "int"

    def _call(self, node: ast.Call) -> tuple[ast.expr, str]:
        if not isinstance(node.func, ast.Name) or node.keywords:
            raise self._refuse(node)
        if self._reals and node.func.id in _REAL_FUNCTIONS:
            name, kinds, result = node.func.id, ["float"], _REAL_FUNCTIONS[node.func.id]
        else:
            module, name = self._kernels.sources.origin(self._module, node.func.id)
            if name not in module.kernels:
                raise self._refuse(node, "calls something that is not a kernel")
            callee = self._kernels.add(module, name)
            kinds, result = [callee.types[each] for each in callee.parameters], callee.result
        if len(kinds) != len(node.args):
            raise self._refuse(node, f"needs {len(kinds)} arguments")
        arguments = [self._typed(each, kind) for each, kind in zip(node.args, kinds, strict=True)]
        self._check_order(node, *arguments)
        return ast.Call(ast.Name(name, ast.Load()), arguments, []), result
