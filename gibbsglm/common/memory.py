"""What to tell a user whose task has run out of memory."""

from __future__ import annotations

import functools
import traceback
from collections.abc import Callable
from typing import Literal, ParamSpec, TypeAlias, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
Task: TypeAlias = Literal["fit", "simulation", "prediction", "summary", "reading", "raster", "smoothing"]

# For each task: what was being done, and what makes it smaller.
_ADVICE: dict[Task, tuple[str, str]] = {
    "fit": (
        "fitting the model",
        "A fit needs memory in proportion to its coefficients times its quadrature points. Use fewer coefficients "
        "(a lower degree, fewer knots or types), a coarser quadrature if you chose one, or a part of the window.",
    ),
    "simulation": (
        "simulating",
        "A simulation needs memory in proportion to its points. Check that the intensity is per unit of the window's "
        "area, then use a smaller window or ask for fewer patterns at a time.",
    ),
    "prediction": ("predicting", "Ask for fewer pixels or places at a time."),
    "summary": (
        "computing a summary function",
        "The pairs of points grow quickly with the longest distance. Give a shorter r, or use a part of the window.",
    ),
    "reading": (
        "reading the points",
        "Save a copy with only the columns and rows that you need, or split the file by image or plot.",
    ),
    "raster": (
        "reading a raster",
        "A pixel takes 8 bytes. Read only a part with window=, pass the file's path as the covariate so that only the "
        "pixels under the window are read, or resample the raster to larger pixels.",
    ),
    "smoothing": ("making a raster from points", "Ask for fewer pixels, or use fewer points."),
}


class OutOfMemoryError(MemoryError):
    """A task needed more memory than there is. The message says what would make it smaller.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.OutOfMemoryError, MemoryError)
    True
    """


def memory_advice(task: Task) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """A decorator that adds the advice for `task` to any `MemoryError`.

    Where tasks are nested, as a fit is in a bootstrap, the innermost one speaks.
    """
    doing, advice = _ADVICE[task]

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @functools.wraps(function)
        def advised(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            try:
                return function(*args, **kwargs)
            except OutOfMemoryError:
                raise
            except MemoryError as error:
                # A notebook keeps the last traceback, and with it the very arrays that filled the memory.
                traceback.clear_frames(error.__traceback__)
                detail = f" ({str(error).rstrip('.')})" if str(error) else ""
                raise OutOfMemoryError(f"The memory ran out while {doing}{detail}. {advice}") from error

        return advised

    return decorate
