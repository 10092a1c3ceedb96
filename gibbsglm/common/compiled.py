"""numba, with a disk cache where one can be written. Import this module only on first use: it is slow."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic

from gibbsglm.common.arrays import Array

_POINTS, _NUMBERS = types.float64[:, ::1], types.float64[::1]
_RULE = types.float64(_POINTS, _NUMBERS, _NUMBERS)
_TYPED_RULE = types.void(_POINTS, types.int64[::1], _NUMBERS, types.int64, _NUMBERS, _NUMBERS)


def jit(function: Callable[..., Any] | None = None, *, borrowing: bool = False, **options: Any) -> Any:
    """``numba.njit``, cached when there is a folder to cache in.

    A `borrowing` function makes no arrays of its own, and is spared the reference counts of those it is handed.
    """
    if function is None:
        return functools.partial(jit, borrowing=borrowing, **options)
    if borrowing:
        options["_nrt"] = False
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


# For functions that only compiled code calls. Their callers are cached with them inside, and a way in from Python
# would take longer to compile than they do themselves.
_INNER = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inner = numba.njit(**_INNER)
inlined = numba.njit(forceinline=True, **_INNER)
pasted = numba.njit(inline="always", **_INNER)  # never compiled alone, which suits a short function with long callees


@contextlib.contextmanager
def announcing(function: Any, message: str) -> Iterator[None]:
    """Print `message` if a call of the compiled `function` within finds nothing in the cache, and must compile."""

    class Announcer(event.Listener):
        def on_start(self, happening: Any) -> None:
            if happening.data["dispatcher"] is function and sys.stderr is not None:
                print(message, file=sys.stderr, flush=True)

        def on_end(self, happening: Any) -> None:
            """There is no more to say."""

    with event.install_listener("numba:compile", Announcer()):
        yield


@functools.cache
def compile_rule(rule: Callable[..., float | None], typed: bool) -> Any:
    """Compile a term's ``change``, to be called through its ``address`` by `call_rule` or `call_typed_rule`.

    Calling by address lets one cached sampler run any term, a user's own included, and keeps that cache from going
    stale when a rule changes.
    """
    signature = _TYPED_RULE if typed else _RULE
    if not rule.__module__.startswith("gibbsglm."):
        checked = numba.njit(signature, error_model="numpy", boundscheck=True)(rule)
        return numba.cfunc(signature)(_guarded_typed(checked) if typed else _guarded(checked))
    if rule.__closure__:  # it holds something of the user's, which no cache may
        return numba.cfunc(signature, error_model="numpy")(rule)
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(rule)
    except RuntimeError:
        return numba.cfunc(signature, error_model="numpy")(rule)


def _guarded(rule: Callable[..., float]) -> Callable[..., float]:
    """No exception can pass a call by address, so a user's rule reports one as NaN, for `raise_fault` to explain."""

    def guarded(points: Array, site: Array, args: Array) -> float:
        try:
            return rule(points, site, args)
        except Exception:
            return np.nan

    return guarded


def _guarded_typed(rule: Callable[..., None]) -> Callable[..., None]:
    def guarded(points: Array, kinds: Array, site: Array, kind: int, args: Array, out: Array) -> None:
        try:
            rule(points, kinds, site, kind, args, out)
        except Exception:
            out[0] = np.nan

    return guarded


def raise_fault(rule: Callable[..., float | None], points: Array, *others: Array | int) -> NoReturn:
    """Run in Python a rule that gave no finite value when compiled, so that its own error reaches the user."""
    name, where = rule.__qualname__.rpartition("<locals>.")[2], f"at a place with {len(points)} points within range"
    try:
        with np.errstate(all="ignore"):
            rule(points, *others)
    except Exception as error:
        error.add_note(f"{name} raised this {where}. It must give a finite value for any neighbours, or for none.")
        raise
    raise ValueError(
        f"{name} gave NaN or an infinite value {where}. It must give a finite value for any neighbours, or for none. "
        "To forbid close pairs, add Hardcore to the formula."
    )


def _call_by_address(signature: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and the code of an intrinsic that calls the function at its first argument with the others."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        result, *arguments = (context.get_value_type(kind) for kind in (signature.return_type, *signature.args))
        return builder.call(builder.inttoptr(values[0], ir.FunctionType(result, arguments).as_pointer()), values[1:])

    return signature.return_type(types.int64, *signature.args), generate


@intrinsic
def call_rule(typing_context: Any, address: Any, points: Any, site: Any, args: Any) -> Any:
    return _call_by_address(_RULE)


@intrinsic
def call_typed_rule(
    typing_context: Any, address: Any, points: Any, kinds: Any, site: Any, kind: Any, args: Any, out: Any
) -> Any:
    return _call_by_address(_TYPED_RULE)


@jit
def apply_rule(address: int, points: Array, starts: Array, sites: Array, args: Array, out: Array) -> None:
    """Run a rule at each site, whose neighbours are the rows ``starts[i]:starts[i + 1]`` of `points`."""
    for i in range(len(out)):
        out[i] = call_rule(address, points[starts[i] : starts[i + 1]], sites[i], args)


@jit
def apply_typed_rule(
    address: int, points: Array, kinds: Array, starts: Array, sites: Array, own: Array, args: Array, out: Array
) -> None:
    """As `apply_rule`, for points of the types `kinds` and new points of the types `own`. Each fills a row of `out`."""
    for i in range(len(out)):
        first, last = starts[i], starts[i + 1]
        call_typed_rule(address, points[first:last], kinds[first:last], sites[i], own[i], args, out[i])
