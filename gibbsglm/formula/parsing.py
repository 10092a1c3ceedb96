"""Reading a formula: which parts are trend, which are terms, and what each name stands for."""

from __future__ import annotations

import ast
import builtins
import math
import re
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from gibbsglm.common.errors import FormulaError, suggestion, user_frame, warn
from gibbsglm.formula.interpreter import interpret
from gibbsglm.formula.limits import too_large
from gibbsglm.formula.pointwise import term_depends_on_other_rows
from gibbsglm.formula.transforms import HELPERS, MATHEMATICS
from gibbsglm.terms import TERMS
from gibbsglm.terms.base import Term

RESERVED = {**HELPERS, **TERMS}  # as functions these names are ours, whatever the caller has defined
FALLBACK = {"np": np, "numpy": np, **MATHEMATICS}
_MAX_PRODUCTS, _MAX_FACTORS = 8192, 10  # in a saved formula, and in one of its products

_RANDOM_EFFECTS = (
    "This formula has no random effects, and in Python | is a bitwise or. For errors between subjects use "
    "fit(cov_type='cluster', cluster=...), or gg.cohort with subjects=."
)
_CLASSES = " To make classes of a variable, write C(...)."
_IN_R = {  # what to write for the functions of R and spatstat
    "factor": _CLASSES,
    "ordered": _CLASSES,
    "relevel": " To choose the reference class, write C(soil, Treatment('clay')).",
    "Poisson": " A formula without an interaction is a Poisson model; the simplest is '~ 1'.",
    "Hybrid": " To combine interactions, add them with +.",
    "polynom": " Write poly(x, y, 2).",
    "ns": " A natural spline is cr(x, df=4, constraints='center').",
    "ifelse": " Write np.where(condition, a, b).",
}


def caller_names() -> Mapping[str, Any]:
    """The variables of the code that called into the package."""
    frame, _ = user_frame()
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True)
class Factor:
    """One Python expression of a formula. One that is `saved` came from a file, and is never run as Python."""

    code: str
    tree: ast.expr
    place: tuple[str, int, int]  # the formula, and where in it
    saved: bool = False

    @property
    def origin(self) -> Any:
        return patsy.Origin(*self.place)

    @cached_property
    def called(self) -> set[str]:
        calls = (node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        return {function.id for function in calls if isinstance(function, ast.Name)}

    @cached_property
    def names(self) -> set[str]:
        """Every free name, with those quoted by ``Q("...")``."""
        used, bound = set(), set()
        for node in ast.walk(self.tree):
            match node:
                case (
                    ast.Name(id=name, ctx=ast.Load()) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))])
                ):
                    used.add(name)
                case ast.Name(id=name) | ast.arg(arg=name):
                    bound.add(name)
        return used - bound

    @cached_property
    def values(self) -> set[str]:
        """The free names that stand for something other than a function being called."""
        functions = {id(node.func) for node in ast.walk(self.tree) if isinstance(node, ast.Call)}
        plain = {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name) and id(node) not in functions}
        return {name for name in self.names if name in plain or name not in self.called}

    def calls(self, name: str) -> bool:
        return isinstance(self.tree, ast.Call) and getattr(self.tree.func, "id", None) == name

    def error(self, message: str) -> FormulaError:
        return FormulaError(f"{message}\n{self.origin.caretize(indent=4)}")

    def refuse(self, cause: str, remedy: str) -> None:
        """Raise an error for a fault that the first release let pass. A fit that it saved must load, so only warn."""
        if not self.saved:
            raise self.error(f"{cause} {remedy}")
        warn(f"{cause} So this fit and its predictions cannot be trusted; fit it again. {remedy}")


class Formula:
    """A parsed formula: a sum of products of factors, of which the intercept is the empty one.

    Pass ``saved=True`` for text from a file. Each factor keeps that, and so does whatever is made of the factors.
    """

    def __init__(self, text: str, *, saved: bool = False) -> None:
        if not isinstance(text, str):
            raise TypeError(f"The formula must be a string such as '~ x + Strauss(r=1)'; got {type(text).__name__}.")
        self.text, self.saved = text, saved
        try:
            _refuse_lost_powers(tree := parse_formula(text))
            if saved:
                _count_products(tree)
            description = patsy.ModelDesc.from_formula(text)
        except patsy.PatsyError as error:
            hint = "\nIn a formula ^ is not a power: write I(x**2), or poly(x, y, 2)." if "^" in text else ""
            raise FormulaError(f"The formula cannot be read: {error}{hint}") from None
        if description.lhs_termlist:
            raise FormulaError("The pattern itself is the response, so nothing goes left of the ~. Start with '~'.")
        self.products = [tuple(_parse_factor(f, saved) for f in term.factors) for term in description.rhs_termlist]
        if saved and max(map(len, self.products), default=0) > _MAX_FACTORS:
            raise too_large()

    @property
    def factors(self) -> Iterator[Factor]:
        return (factor for product in self.products for factor in product)

    @property
    def values(self) -> set[str]:
        return {name for factor in self.factors for name in factor.values}

    def capture(self, caller: Mapping[str, Any], variables: Collection[str]) -> dict[str, Any]:
        """What the formula takes from its caller. The model's `variables` and our own functions come first."""
        scope = {}
        for factor in self.factors:
            for name in factor.names - set(variables):
                if name in caller and (name not in RESERVED or name not in factor.called):
                    value = caller[name]
                    scope[name] = _as_it_is_now(value)
        return {name: value for name, value in scope.items() if value is not FALLBACK.get(name, scope)}

    def check_names(self, scope: Mapping[str, Any], variables: Collection[str], columns: Collection[str] = ()) -> None:
        """Refuse a name that stands for nothing. `columns` are those of the table, which the user may have meant."""
        offered = [*variables, *columns]
        for factor in self.factors:
            for dotted in (ast.unparse(node) for node in ast.walk(factor.tree) if isinstance(node, ast.Attribute)):
                if dotted in variables or (dotted in columns and dotted.partition(".")[0] not in {*scope, *FALLBACK}):
                    raise factor.error(f"A name with a dot must be quoted in a formula. Write Q({dotted!r}).")
            for name in sorted(factor.names):
                if not any(name in known for known in (variables, scope, RESERVED, FALLBACK, vars(builtins))):
                    if name in factor.called:
                        advice = _IN_R.get(name) or suggestion(name, [*RESERVED, *MATHEMATICS])
                    else:
                        advice = f"{_nearest(name, offered)} The variables are {', '.join(variables)}."
                    raise factor.error(f"The formula has the unknown name {name!r}.{advice}")


def _as_it_is_now(value: Any) -> Any:
    """A copy of a container, so that a fit does not change when the user goes on to change the original."""
    if type(value) is list:
        return [_as_it_is_now(item) for item in value]
    if type(value) is dict:
        return {key: _as_it_is_now(item) for key, item in value.items()}
    return value.copy() if isinstance(value, np.ndarray | list | pd.Series | pd.DataFrame) else value


def _nearest(name: str, variables: Collection[str]) -> str:
    """A sentence that offers the variable that was meant, spelt as a formula needs it."""
    awkward = [own for own in variables if not own.isidentifier()]
    near = suggestion(name, variables)
    for own in awkward:
        if repr(own) in near or (not near and name in re.split(r"\W+", own)):
            return f" Did you mean Q({own!r})? A name with spaces or symbols must be quoted so."
    return near


def namespace(factors: Collection[Factor], scope: Mapping[str, Any]) -> dict[str, Any]:
    """The names in which to evaluate some factors."""
    called = {name: RESERVED[name] for factor in factors for name in factor.called if name in RESERVED}
    return {**RESERVED, **FALLBACK, **scope, **called}


def is_term(factor: Factor, scope: Mapping[str, Any], variables: Collection[str]) -> bool:
    """Whether a factor makes a `Term`, or is the name of one."""
    node = factor.tree.func if isinstance(factor.tree, ast.Call) else factor.tree
    path = ast.unparse(node).split(".")
    if path[0] in variables and node is factor.tree:
        return False
    found = namespace([factor], scope).get(path[0])
    for attribute in path[1:]:
        found = getattr(found, attribute, None)
    if isinstance(found, type) and issubclass(found, Term):
        if node is factor.tree:
            raise factor.error(f"{factor.code} must be called with its arguments, as in {factor.code}(...).")
        return True
    if nested := factor.called & set(TERMS):
        raise factor.error(f"{min(nested)} must stand by itself in the sum, not inside another expression.")
    return isinstance(found, Term)


def evaluate(factor: Factor, scope: Mapping[str, Any], frame: Mapping[str, Any] | None = None) -> Any:
    """The value of a factor. One that varies over the window needs a `frame` of its variables."""
    names = namespace([factor], scope)
    frame = {name: values for name, values in (frame or {}).items() if name in factor.values}
    try:
        value = interpret(factor.tree, names, frame) if factor.saved else eval(factor.code, names | frame)
    except NameError as error:
        raise factor.error(f"The arguments of a term must be fixed numbers, and {error.name!r} varies.") from None
    except (TypeError, ValueError) as error:
        error.add_note(factor.origin.caretize(indent=4))
        raise
    if term_depends_on_other_rows(value):
        factor.refuse(
            f"The function of {value} changes with the other values that it is given.", "Write the number in."
        )
    return value


def _parse_factor(factor: patsy.EvalFactor, saved: bool) -> Factor:
    place = factor.origin.code, factor.origin.start, factor.origin.end
    try:
        parsed = Factor(factor.code, ast.parse(factor.code, mode="eval").body, place, saved)
    except SyntaxError:
        advice = _CLASSES if "as.factor" in factor.code else " Quote a name with spaces or symbols as Q('...')."
        raise FormulaError(
            f"{factor.code!r} is not a Python expression.{advice}\n{factor.origin.caretize(indent=4)}"
        ) from None
    match parsed.tree:
        case ast.BinOp(left=ast.Constant(), op=ast.BitOr()) if not saved:
            raise parsed.error(_RANDOM_EFFECTS)
    for node in ast.walk(parsed.tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            power = f"{ast.unparse(node.left)}**{ast.unparse(node.right)}"
            raise parsed.error(f"In Python ^ is exclusive or, not a power. Write I({power}), or use poly.")
    return parsed


def _count_products(node: ParseNode) -> int:
    """A bound on the products that a saved formula multiplies out to. Refuses one that patsy would never finish."""
    counts = [_count_products(child) for child in node.args]
    if node.type == "**":
        power = min(int(node.args[1].token.extra), counts[0]) if node.args[1].type == "NUMBER" else 1
        total = sum(math.comb(counts[0], size) for size in range(1, min(power, _MAX_FACTORS) + 1))
    else:
        total = max(sum(counts), 1) * (node.type != ":") + math.prod(counts) * (node.type in (":", "*"))
    if total > _MAX_PRODUCTS:
        raise too_large()
    return total


def _refuse_lost_powers(node: ParseNode) -> None:
    """To patsy, x**2 and x*x both mean plain x."""
    codes = [child.token.extra if child.type == "PYTHON_EXPR" else None for child in node.args]
    if node.type in ("**", "*", ":") and codes[0] is not None and (node.type == "**" or codes[0] == codes[1]):
        power = node.args[1].token.extra if node.type == "**" and node.args[1].token else 2
        raise FormulaError(
            f"In a formula this means plain {codes[0]}, not a power. Write I({codes[0]}**{power}), or use poly."
            f"\n{node.origin.caretize(indent=4)}"
        )
    for child in node.args:
        _refuse_lost_powers(child)
