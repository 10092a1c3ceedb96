"""What the formula of a saved file may hold. It is evaluated as Python, so this list is all that guards a load."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import Any

from gibbsglm.formula.parsing import FALLBACK, RESERVED, Factor, Formula
from gibbsglm.formula.transforms import MATHEMATICS
from gibbsglm.storage.archive import StorageError
from gibbsglm.terms import TERMS

_ARITHMETIC = "abs absolute sign floor ceil round square power minimum maximum clip where isin cosh sinh expm1 e"
_ARRAYS = "array column_stack stack ones_like zeros_like arange linspace radians degrees arcsin arccos c_"
MODULES = {
    "numpy": {*MATHEMATICS, *_ARITHMETIC.split(), *_ARRAYS.split()},
    "math": {"pi", "e", "inf", "nan", "sqrt", "log", "exp"},
    "gibbsglm": set(TERMS),
}
_NAMES = {*RESERVED, *MATHEMATICS, "abs", "min", "max", "float"}
_SYNTAX = (
    *(ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Subscript, ast.Attribute, ast.Call, ast.keyword),
    *(ast.UnaryOp, ast.unaryop, ast.BoolOp, ast.boolop, ast.Compare, ast.cmpop, ast.IfExp, ast.BinOp),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.Lambda, ast.arguments, ast.arg),
)
_MAX_LENGTH = 20_000


def check_formula(text: str, scope: Mapping[str, Any], variables: Collection[str]) -> None:
    """Refuse all but arithmetic on the model's variables, our terms, the listed functions and those of `scope`."""
    if len(text) > _MAX_LENGTH:
        raise StorageError(f"The formula is longer than the {_MAX_LENGTH:,} characters that a saved file may hold.")
    for factor in Formula(text).factors:
        if (culprit := _unsafe(factor, {**FALLBACK, **scope}, variables)) is not None:
            raise StorageError(
                f"The formula holds {culprit}, which a saved file may not, since loading must run no code from it. "
                "Move it into a function of your own, or into a covariate."
            )


def _unsafe(factor: Factor, scope: Mapping[str, Any], variables: Collection[str]) -> str | None:
    nodes = list(ast.walk(factor.tree))
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    known = {*_NAMES, *scope}
    # A variable exists only where patsy evaluates the trend. Anywhere else its name could reach one of Python's own.
    in_trend = not local and not any(_may_be_term(node, scope) for node in nodes if isinstance(node, ast.Call))
    values = known | (set(variables) if in_trend else set())
    # An argument may not stand in for a function or a module, which the checks below take by name.
    if clash := local & (
        factor.called
        | {node.value.id for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name)}
    ):
        return f"a call through the argument {min(clash)!r}"
    for node in nodes:
        if not isinstance(node, _SYNTAX) or not _is_sound(node, scope, known, values, _bound_names(factor.tree, node)):
            return repr(ast.unparse(node) or type(node).__name__)
    return None


def _bound_names(tree: ast.AST, node: ast.AST) -> set[str]:
    """The arguments of the lambdas in whose bodies a node lies."""
    lambdas = (
        outer
        for outer in ast.walk(tree)
        if isinstance(outer, ast.Lambda) and any(node is inner for inner in ast.walk(outer.body))
    )
    return {argument.arg for outer in lambdas for argument in outer.args.args}


def _may_be_term(call: ast.Call, scope: Mapping[str, Any]) -> bool:
    name = getattr(call.func, "id", None)
    return name in TERMS or isinstance(scope.get(name or ""), type) or getattr(call.func, "attr", None) in TERMS


def _is_sound(node: ast.AST, scope: Mapping[str, Any], known: set[str], values: set[str], bound: set[str]) -> bool:
    match node:
        case ast.Name(id=name):
            return name in values or name in bound
        case ast.Attribute(value=ast.Name(id=name), attr=attribute):
            module = scope.get(name)
            return isinstance(module, ModuleType) and attribute in MODULES.get(module.__name__, ())
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(name)], keywords=[]):
            return name in values
        case ast.Call(func=ast.Name(id=name)):
            return name in known and name != "Q"
        case ast.Call(func=function):
            return isinstance(function, ast.Attribute)
        case ast.BinOp(op=ast.Pow(), right=exponent):  # a tower of whole numbers would never end
            towers = any(isinstance(part, ast.Pow) for part in ast.walk(exponent))
            return not towers and all(
                not (isinstance(part, ast.Constant) and isinstance(part.value, int) and part.value > 100)
                for part in ast.walk(exponent)
            )
        case ast.BinOp(left=left, right=right):
            return not any(
                isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes)
                for side in (left, right)
            )
    return not isinstance(node, ast.Attribute)
