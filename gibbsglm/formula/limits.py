"""Limits on the work that the formula of a saved file can ask for.

A few characters, such as ``np.arange(1e12)`` or ``9**9**9``, could take all the memory or never end. So before each
step the interpreter works out how many numbers the step would make, and charges them to an allowance. The allowance
grows with the data, and is thousands of times what a real formula needs.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.errors import FormulaError

MAX_COLUMNS = 8192  # of a trend; their covariance alone would fill half a gigabyte
_BASE, _PER_ROW = 2**24, MAX_COLUMNS  # the allowance, in numbers
_STEP = 256  # the least that a step is charged, so that a loop of small steps ends too
_MAX_BITS = 4096  # of a whole number; no float is larger than 2**1024
_PLACE_OF_DTYPE = {np.array: 1, np.ones_like: 1, np.zeros_like: 1, np.arange: 3, np.linspace: 5}

_left: ContextVar[list[float] | None] = ContextVar("allowance", default=None)

Arguments = Sequence[Any]
Keywords = Mapping[str, Any]


def too_large() -> FormulaError:
    return FormulaError("The formula asks for a calculation that is too large for a saved file.")


@contextlib.contextmanager
def allowance(inputs: Iterable[Any]) -> Iterator[None]:
    """Open an allowance for one calculation on these inputs. A calculation within another shares the outer one's."""
    token = _left.set(_left.get() or [_BASE + _PER_ROW * max(map(count, inputs), default=0)])
    try:
        yield
    finally:
        _left.reset(token)


def charge(numbers: float = 0) -> None:
    left = _left.get()
    assert left is not None, "no allowance is open"
    left[0] -= max(numbers, _STEP)
    if not left[0] >= 0:
        raise too_large()


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | tuple | dict) or (isinstance(value, np.ndarray) and value.dtype == object)


def _items(value: Any) -> Iterable[Any]:
    if _left.get():
        charge(getattr(value, "size", None) or len(value))  # a list may hold one list many times
    return value.flat if isinstance(value, np.ndarray) else value.items() if isinstance(value, dict) else value


def count(value: Any) -> int:
    """How many items a value would have as an array."""
    if _is_nested(value):
        return sum(map(count, _items(value)))
    return int(value.size) if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical) else 1


def _width(value: Any) -> int:
    """The room that the widest item takes, in numbers. In an array of text every item takes as much."""
    if _is_nested(value):
        return max(map(_width, _items(value)), default=1)
    if isinstance(value, pd.Series | pd.DataFrame | pd.Categorical):
        return _width(np.asarray(getattr(value, "categories", value)))
    return 1 + (len(value) // 2 if isinstance(value, str | bytes) else getattr(value, "itemsize", 0) // 16)


def held(container: Any) -> Any:
    """A new list, tuple or dict, charged for all that it holds."""
    charge(count(container))
    return container


def joined(values: Arguments) -> int:
    """The size of some values put end to end."""
    return count(tuple(values)) * _width(tuple(values))


def broadcast(values: Arguments) -> int:
    """The size of what an elementwise operation makes of some values."""
    size = joined(values)
    tables = [value for value in values if isinstance(value, pd.Series | pd.DataFrame)]
    if len(tables) > 1:  # pandas pairs every two rows that share a label
        return math.prod(map(count, tables)) * size
    try:
        return max(size, math.prod(np.broadcast_shapes(*map(np.shape, values))) * _width(tuple(values)))
    except ValueError:  # the operation itself will say that the shapes do not fit
        return size


def indexed(value: Any, key: Any) -> int:
    """A bound on the size of ``value[key]``."""
    if not isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical):
        return joined([value])
    picks = broadcast([part for part in (key if isinstance(key, tuple) else [key]) if np.ndim(part)])
    each = value.size // max(min(value.shape, default=1), 1) if isinstance(value, np.ndarray) else value.size
    return joined([value]) + picks * each * _width(value)


def as_numbers(value: Any) -> Any:
    """An operand of a product or a power. An array of objects could hold text or whole numbers of any size."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value if np.asarray(value).dtype.kind in "biufc" else value.astype(float)
    charge(joined([value]))
    array = np.asarray(value)
    return value if array.dtype.kind in "biufc" else array.astype(float)


def check_bits(bits: float) -> None:
    if bits > _MAX_BITS:
        raise too_large()


def _argument(args: Arguments, keywords: Keywords, position: int, name: str, default: Any = None) -> Any:
    value = args[position] if position < len(args) else keywords.get(name)
    return default if value is None else value


def made_by_numpy(function: Callable[..., Any], args: Arguments, keywords: Keywords) -> float:
    """The size of what one of the listed NumPy functions would return."""
    dtype = np.dtype(_argument(args, keywords, _PLACE_OF_DTYPE.get(function, len(args)), "dtype", float))
    values = [*args, *keywords.values()]
    if function is np.arange:
        start, stop = _argument(args, keywords, 0, "start", 0), _argument(args, keywords, 1, "stop", 0)
        size = abs((float(stop) - float(start)) / float(_argument(args, keywords, 2, "step", 1)))
    elif function is np.linspace:
        size = broadcast(values) * abs(float(_argument(args, keywords, 2, "num", 50)))
    elif function in (np.ones_like, np.zeros_like):
        size = joined(values) * np.prod(np.abs(_argument(args, keywords, 4, "shape", 1)), dtype=float)
    elif function is np.isin:  # labels are compared with each other one by one
        size = count(_argument(args, keywords, 0, "element")) * count(_argument(args, keywords, 1, "test_elements"))
        size = joined(values) + size / 16
    elif function in (np.array, np.stack, np.column_stack):
        size = joined(values)
    else:
        size = broadcast(values)
    return size * (1 + dtype.itemsize // 16)


def made_by_helper(name: str, args: Arguments, keywords: Keywords) -> float:
    """The size of the basis that a helper or a term of this name would make, with its square matrices."""
    values = [*args, *keywords.values()]
    rows = max(map(count, values), default=0)
    if name == "poly":
        degree = abs(int(keywords.get("degree") or (args[-1] if args and not np.ndim(args[-1]) else 1)))
        check_bits(degree)
        columns = math.comb(len(args) - ("degree" not in keywords) + degree, degree)
        return columns * rows * (1 + degree // 8)
    if name == "s":
        columns = abs(int(keywords.get("k") or 5)) ** len(args)
    elif name == "Niche":
        columns = 32 + 8 * len(args)
    elif name in ("bs", "cr", "cc"):
        degree = _argument(args, keywords, 3, "degree", 3) if name == "bs" else 0
        columns = abs(int(_argument(args, keywords, 1, "df", 0))) + abs(int(degree))
        columns += count(_argument(args, keywords, 2, "knots"))
    elif name == "te":
        columns = math.prod(count(basis) // max(len(basis), 1) for basis in args)
        rows = max(map(len, args), default=0)
    elif name == "PairSpline":
        columns = abs(int(_argument(args, keywords, 1, "k", 0)))
    else:
        return joined(values)
    return columns * (rows + columns)
