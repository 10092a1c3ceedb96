"""Finding expressions, such as ``x > x.mean()``, whose value at a place depends on the other places.

A trend is evaluated on many sets of places: the points, each block of the quadrature, those of a prediction. Such an
expression would mean something else on each. It is found by evaluating it on lopsided parts of the sample, which have
another mean, range, order and size than the whole.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.formula.settings import Frame
from gibbsglm.formula.transforms import HELPERS
from gibbsglm.terms import Ord, Pairwise
from gibbsglm.terms.base import user_columns

_PART = 40  # rows
_ELEMENTWISE = (ast.Name, ast.Load, ast.Constant, ast.keyword, ast.UnaryOp, ast.unaryop, ast.BinOp, ast.Compare)


def is_plainly_pointwise(tree: ast.expr, names: Mapping[str, Any]) -> bool:
    """Whether an expression is only arithmetic, our helpers and NumPy's elementwise functions, so needs no trial."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id=name)):
                plain = _is_elementwise(names.get(name)) or (name in HELPERS and names[name] is HELPERS[name])
            case ast.Attribute(value=ast.Name(id=name), attr=attribute):
                plain = names.get(name) is np and _is_elementwise(vars(np).get(attribute))
            case ast.Call(func=function):
                plain = isinstance(function, ast.Attribute)
            case ast.operator() | ast.cmpop():
                plain = not isinstance(node, ast.MatMult | ast.In | ast.NotIn)
            case _:
                plain = isinstance(node, _ELEMENTWISE)
        if not plain:
            return False
    return True


def _is_elementwise(function: object) -> bool:
    return isinstance(function, np.ufunc) and function.signature is None


def depends_on_other_rows(function: Callable[[Frame], Any], frame: Frame) -> bool:
    """Whether a function of a frame gives some rows other values once the rest are taken away."""
    with np.errstate(all="ignore"):
        whole = _as_array(function(frame))
        tolerance = _tolerance(whole)
        if whole.shape[:1] != (len(next(iter(frame.values()))),):
            return True
        for rows in _parts(frame):
            try:
                part = _as_array(function({name: values[rows] for name, values in frame.items()}))
            except Exception:  # this will be an error wherever it is met, and so misleads nobody
                continue
            if part.size != whole[rows].size or _differ(whole[rows], part.reshape(whole[rows].shape), tolerance):
                return True
    return False


def term_depends_on_other_rows(term: object) -> bool:
    """Whether the user's function in a term, such as ``lambda d: d / d.max()``, looks at all its values together."""
    if not isinstance(term, Pairwise | Ord) or not hasattr(term, "func"):  # OrdThresh is an Ord without one
        return False
    values = term.reach * (np.arange(257) + 0.5) / 257 if isinstance(term, Pairwise) else np.geomspace(0.1, 10, 7)
    return depends_on_other_rows(lambda frame: user_columns(term.func, frame["value"], "value"), {"value": values})


def _parts(frame: Frame) -> Iterator[Array]:
    """For each variable: its lower half, its upper half backwards, its two ends together, and each end alone."""
    for values in frame.values():
        order = np.argsort(values.codes if isinstance(values, pd.Categorical) else values, kind="stable")
        half = len(order) // 2
        step = max(half // _PART, 1)
        yield from (order[: half + 1 : step], order[: half - 1 : -step], order[[0, -1]], order[:1], order[-1:])


def _as_array(value: Any) -> Array:
    return np.asarray(value.data if hasattr(value, "contrast") else value)  # C(...) wraps its values


def _tolerance(whole: Array) -> Array | None:
    """What rounding can do to each column, even in single precision. None for labels."""
    if whole.dtype.kind != "f" or not whole.ndim:
        return None
    finite = np.ma.masked_invalid(whole)
    return np.ma.filled(1e-5 * np.ma.ptp(finite, axis=0) + 1e-10 * np.abs(finite).max(axis=0), 0.0)


def _differ(expected: Array, found: Array, tolerance: Array | None) -> bool:
    same = (expected == found) | (pd.isna(expected) & pd.isna(found))
    if tolerance is not None and found.dtype.kind in "iuf":
        same |= np.abs(expected - found) <= tolerance
    return not same.all()
