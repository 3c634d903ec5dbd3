"""Arithmetic that can be done before the board runs."""

import ast

from treeloop._lowering.source import COMPARISONS, OPERATORS
from treeloop._lowering.trees import calls, number

_ZERO_IS_NEUTRAL = (ast.Add, ast.Sub, ast.BitOr, ast.BitXor, ast.LShift, ast.RShift)
_COMMUTATIVE = (ast.Add, ast.Mult, ast.BitAnd, ast.BitOr, ast.BitXor)


def fold_operation(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    first, second = number(left), number(right)
    if first is not None and second is not None:
        try:
            return ast.Constant(OPERATORS[type(op)](first, second))
        except (ValueError, ZeroDivisionError):
            # In a branch that these settings never take.
            return ast.BinOp(left, op, right)
    if first is not None and isinstance(op, _COMMUTATIVE):
        return fold_operation(right, op, left)
    if second == 0 and isinstance(op, _ZERO_IS_NEUTRAL):
        return left
    if second == 1 and isinstance(op, ast.Mult | ast.FloorDiv):
        return left
    if second == 0 and isinstance(op, ast.Mult | ast.BitAnd) and not calls([left]):
        return right
    if second is not None and isinstance(op, ast.Add | ast.Sub):
        offset = second if isinstance(op, ast.Add) else -second
        match left:
            case ast.BinOp(left=inner, op=ast.Add(), right=ast.Constant(value=int(more))):
                return fold_operation(inner, ast.Add(), ast.Constant(offset + more))
    return ast.BinOp(left, op, right)


def fold_unary(op: ast.unaryop, operand: ast.expr) -> ast.expr:
    value = number(operand)
    if value is None:
        return ast.UnaryOp(op, operand)
    return ast.Constant(int(not value) if isinstance(op, ast.Not) else OPERATORS[type(op)](value))


def fold_comparison(left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.expr:
    first, second = number(left), number(right)
    if first is not None and second is not None:
        return ast.Constant(int(COMPARISONS[type(op)](first, second)))
    if second == 0 and isinstance(op, ast.Eq | ast.NotEq):
        # Viper tests an int directly, but makes a bool of a comparison first.
        return left if isinstance(op, ast.NotEq) else ast.UnaryOp(ast.Not(), left)
    return ast.Compare(left, [op], [right])


def fold_logic(op: ast.boolop, operands: list[ast.expr]) -> ast.expr:
    """Fold `and` or `or` in a condition, where only the truth of the result matters."""
    decisive = isinstance(op, ast.Or)
    kept: list[ast.expr] = []
    for operand in operands:
        value = number(operand)
        if value is None:
            kept.append(operand)
        elif bool(value) == decisive:
            kept = [*kept, operand] if calls(kept) else [operand]
            break
    if len(kept) > 1:
        return ast.BoolOp(op, kept)
    return kept[0] if kept else ast.Constant(int(not decisive))
