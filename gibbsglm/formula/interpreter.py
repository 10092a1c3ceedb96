"""Evaluating the expressions of a saved formula, without Python's ``eval``.

The tree of an expression is walked here, node by node. A name is looked up only among those that are handed in, and
a dot only in `MODULES`. So there is no way to Python's builtins or to the attributes of an object, whatever a file
holds. `limits` bounds the work.
"""

from __future__ import annotations

import ast
import copy
import inspect
import operator
import re
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.errors import FormulaError
from gibbsglm.data.surface import Surface
from gibbsglm.formula import limits
from gibbsglm.formula.transforms import HELPERS, MATHEMATICS
from gibbsglm.terms import TERMS

_ARITHMETIC = "abs absolute sign floor ceil round square power minimum maximum clip where isin cosh sinh expm1 e"
_ARRAYS = "array column_stack stack ones_like zeros_like arange linspace radians degrees arcsin arccos c_"
MODULES: dict[str, Collection[str]] = {
    "numpy": {*MATHEMATICS, *_ARITHMETIC.split(), *_ARRAYS.split()},
    "math": {"pi", "e", "inf", "nan", "sqrt", "log", "exp"},
    "gibbsglm": TERMS,
}
BUILTINS = {"abs": abs, "min": min, "max": max, "float": float}

_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, group: item in group,
    ast.NotIn: lambda item, group: item not in group,
}
_SYNTAX = (
    *_OPERATORS,
    *(ast.Constant, ast.Name, ast.Load, ast.List, ast.Tuple, ast.Dict, ast.Subscript, ast.Slice, ast.Attribute),
    *(ast.UnaryOp, ast.BinOp, ast.BoolOp, ast.boolop, ast.Compare, ast.IfExp),
    *(ast.Call, ast.keyword, ast.Lambda, ast.arguments, ast.arg),
)
_NUMPY = {id(getattr(np, name)) for name in MODULES["numpy"]}
_OURS = {id(function): name for name, function in (HELPERS | TERMS).items()}

Names = Mapping[str, Any]
Learnt = Mapping[ast.AST, Callable[..., Any]]


def unsupported(tree: ast.expr, names: Names) -> str | None:
    """The first part of an expression that `interpret` would refuse, found without evaluating any."""
    nodes = list(ast.walk(tree))
    known = {*names, *BUILTINS, *(node.arg for node in nodes if isinstance(node, ast.arg))}
    for node in nodes:
        match node:
            case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(name)]):
                sound = name in known
            case ast.Attribute(value=ast.Name(id=name), attr=attribute):
                sound = _is_listed(names.get(name), attribute)
            case ast.Call(func=function):
                sound = isinstance(function, ast.Name | ast.Attribute)
            case ast.BinOp(op=op):
                sound = type(op) in _OPERATORS
            case _:
                sound = isinstance(node, _SYNTAX) and not isinstance(node, ast.Attribute)
        if not sound:
            return ast.unparse(node)
    return None


def interpret(tree: ast.expr, names: Names, variables: Names | None = None, learnt: Learnt | None = None) -> Any:
    """The value of an expression.

    `variables` hold a value for each place, and come before the other `names`. `learnt` gives the function to use
    for each call of a transform that has learned from the sample.
    """
    with limits.allowance((variables or {}).values()):
        return _Walker(ChainMap(dict(variables or {}), dict(names)), learnt or {}).value(tree)


def call(function: Callable[..., Any], args: list[Any], keywords: dict[str, Any]) -> Any:
    """Call a function on arguments that a file has chosen."""
    if function is min or function is max:
        limits.charge(limits.joined(args) * 16)  # these go through the items one by one, in Python
        if (key := keywords.get("key")) is not None:
            keywords = keywords | {"key": lambda item: call(key, [item], {})}
    elif id(function) in _NUMPY:
        limits.charge(limits.made_by_numpy(function, args, keywords))
        if function in (np.power, np.square):
            args = list(map(limits.as_numbers, args))
        # Many of these can write into an argument. And isin's kind= changes nothing but the memory that it takes.
        args = list(map(_copied, args))
        keywords = {name: _copied(value) for name, value in keywords.items() if name != "kind"}
    elif isinstance(function, Surface):
        limits.charge(limits.broadcast(args))
    else:
        limits.charge(limits.made_by_helper(_OURS.get(id(function), ""), args, keywords))
    return function(*args, **keywords)


def _is_listed(module: Any, attribute: str) -> bool:
    return isinstance(module, ModuleType) and attribute in MODULES.get(module.__name__, ())


def _copied(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_copied, value))
    return copy.copy(value) if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) else value


def _refusal(node: ast.AST) -> FormulaError:
    return FormulaError(f"The formula of a saved file may not hold {ast.unparse(node)!r}.")


def _operate(op: ast.AST, left: Any, right: Any) -> Any:
    """One binary operation or comparison."""
    limits.charge(limits.broadcast([left, right]))
    sequences = [side for side in (left, right) if isinstance(side, str | bytes | list | tuple)]
    wholes = [int(side) for side in (left, right) if isinstance(side, int | np.integer)]
    if isinstance(op, ast.Mult) and sequences and wholes:
        limits.charge(max(limits.joined(sequences), len(sequences[0])) * wholes[0])
    elif isinstance(op, ast.Mod) and isinstance(left, str):
        if re.search(r"\d{3}|\*", left):  # a format may ask for any width
            raise limits.too_large()
        limits.charge(len(left) * limits.joined([right]))
    elif isinstance(op, ast.Mult | ast.Pow) and isinstance(left, int) and isinstance(right, int):
        bits = left.bit_length()
        limits.check_bits(bits + right.bit_length() if isinstance(op, ast.Mult) else (bits - 1) * right)
    elif isinstance(op, ast.Mult | ast.Pow | ast.Mod):
        left, right = limits.as_numbers(left), limits.as_numbers(right)
    return _OPERATORS[type(op)](left, right)


class _Walker:
    def __init__(self, names: ChainMap[str, Any], learnt: Learnt) -> None:
        self.names, self.learnt = names, learnt

    def value(self, node: ast.expr | None) -> Any:
        limits.charge()
        match node:
            case None:
                return None
            case ast.Constant(value=constant):
                return constant
            case ast.Name(id=name):
                return self._named(name)
            case ast.Attribute(value=ast.Name(id=name), attr=attribute) if attribute != "c_":
                if _is_listed(module := self._named(name), attribute):
                    return getattr(module, attribute)
            case ast.List(elts=items):
                return limits.held(list(map(self.value, items)))
            case ast.Tuple(elts=items):
                return limits.held(tuple(map(self.value, items)))
            case ast.Dict(keys=keys, values=values) if None not in keys:
                return limits.held(dict(zip(map(self.value, keys), map(self.value, values))))
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(self.value(lower), self.value(upper), self.value(step))
            case ast.Subscript():
                return self._subscript(node)
            case ast.UnaryOp(op=op, operand=operand):
                limits.charge(limits.joined([value := self.value(operand)]))
                return _OPERATORS[type(op)](value)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return self._arithmetic(node)
            case ast.BoolOp():
                return self._logic(node)
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return self.value(body if self.value(test) else otherwise)
            case ast.Lambda():
                return _Lambda(node, self)
            case ast.Call():
                return self._call(node)
        raise _refusal(node)

    def _named(self, name: str) -> Any:
        if name not in self.names and name not in BUILTINS:
            raise NameError(f"name {name!r} is not defined", name=name)
        value = self.names[name] if name in self.names else BUILTINS[name]
        if value is HELPERS["Q"]:  # patsy's Q reads the variables of whichever function calls it
            raise _refusal(ast.Name(name))
        return value

    def _subscript(self, node: ast.Subscript) -> Any:
        key = self.value(node.slice)
        match node.value:
            case ast.Attribute(value=ast.Name(id=name), attr="c_") if self._named(name) is np:
                # np.c_ reads lone text as the names of its caller's variables, and a slice as a range to make.
                parts = key if isinstance(key, tuple) else (key,)
                if isinstance(key, str) or any(isinstance(part, slice) for part in parts):
                    raise _refusal(node)
                limits.charge(limits.joined(parts))
                return np.c_[parts]
        value = self.value(node.value)
        limits.charge(limits.indexed(value, key))
        return value[key]

    def _arithmetic(self, node: ast.expr) -> Any:
        """A long sum is a deep tree, so go down its left side in a loop."""
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            steps.append(node)
            node = node.left
        total = self.value(node)
        for step in reversed(steps):
            total = _operate(step.op, total, self.value(step.right))
        return total

    def _logic(self, node: ast.BoolOp) -> Any:
        for operand in node.values[:-1]:
            value = self.value(operand)
            if bool(value) == isinstance(node.op, ast.Or):
                return value
        return self.value(node.values[-1])

    def _comparison(self, node: ast.Compare) -> Any:
        left = self.value(node.left)
        for op, operand in zip(node.ops[:-1], node.comparators):
            right = self.value(operand)
            if not (outcome := _operate(op, left, right)):
                return outcome
            left = right
        return _operate(node.ops[-1], left, self.value(node.comparators[-1]))

    def _call(self, node: ast.Call) -> Any:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))], keywords=[]):
                return self._named(name)
        args, keywords = list(map(self.value, node.args)), dict[str, Any]()
        for keyword in node.keywords:
            value = self.value(keyword.value)
            keywords.update(value if keyword.arg is None else {keyword.arg: value})
        if node in self.learnt and isinstance(node.func, ast.Name):
            limits.charge(limits.made_by_helper(node.func.id, args, keywords))
            return self.learnt[node](*args, **keywords)
        return call(self.value(node.func), args, keywords)


class _Lambda:
    """A function that a saved formula defines. Its body is interpreted at every call."""

    __name__ = "<lambda>"

    def __init__(self, node: ast.Lambda, outer: _Walker) -> None:
        self.body, self.outer = node.body, outer
        self.__signature__ = inspect.Signature(self._parameters(node.args))

    def _parameters(self, given: ast.arguments) -> list[inspect.Parameter]:
        kind = inspect.Parameter
        leading = [*given.posonlyargs, *given.args]
        defaults = dict(zip(leading[::-1], given.defaults[::-1])) | dict(zip(given.kwonlyargs, given.kw_defaults))
        groups: list[tuple[Any, list[Any]]] = [
            (kind.POSITIONAL_ONLY, given.posonlyargs),
            (kind.POSITIONAL_OR_KEYWORD, given.args),
            (kind.VAR_POSITIONAL, [given.vararg]),
            (kind.KEYWORD_ONLY, given.kwonlyargs),
            (kind.VAR_KEYWORD, [given.kwarg]),
        ]
        return [
            kind(name.arg, how, default=self.outer.value(defaults[name]) if defaults.get(name) else kind.empty)
            for how, group in groups
            for name in filter(None, group)
        ]

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        bound = self.__signature__.bind(*args, **keywords)
        bound.apply_defaults()
        with limits.allowance(bound.arguments.values()):
            return _Walker(self.outer.names.new_child(bound.arguments), self.outer.learnt).value(self.body)
