"""numba, with a disk cache where one can be written. Import this module only on first use: it is slow."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_RULE = types.float64(types.float64[:, ::1], types.float64[::1], types.float64[::1])


def jit(function: Callable[..., Any] | None = None, *, borrowing: bool = False, **options: Any) -> Any:
    """``numba.njit``, cached when there is a folder to cache in.

    A `borrowing` function makes no arrays of its own, and is spared the reference counts of those it is handed.
    """
    if function is None:
        return functools.partial(jit, borrowing=borrowing, **options)
    if borrowing:
        options["_nrt"] = False
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


inlined = jit(borrowing=True, forceinline=True)


@functools.cache
def compile_rule(rule: Callable[..., float]) -> Any:
    """Compile ``rule(points, site, args)``, to be called through its ``address`` by `call_rule`.

    Calling by address lets one cached sampler run any term, a user's own included, and keeps that cache from going
    stale when a rule changes.
    """
    if rule.__module__.startswith("gibbsglm."):
        try:
            return numba.cfunc(_RULE, cache=True, error_model="numpy")(rule)
        except RuntimeError:
            pass
    return numba.cfunc(_RULE, error_model="numpy")(rule)


@intrinsic
def call_rule(typing_context: Any, address: Any, points: Any, site: Any, args: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [context.get_value_type(kind) for kind in _RULE.args])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.float64(types.int64, *_RULE.args), generate


@jit
def apply_rule(address: int, points: Any, starts: Any, sites: Any, args: Any, out: Any) -> None:
    """Run a rule at each site, whose neighbours are the rows ``starts[i]:starts[i + 1]`` of `points`."""
    for i in range(len(out)):
        out[i] = call_rule(address, points[starts[i] : starts[i + 1]], sites[i], args)
