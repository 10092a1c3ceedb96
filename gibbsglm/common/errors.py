"""The package's warnings and errors."""

from __future__ import annotations

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType


class GibbsWarning(UserWarning):
    """Base of every warning that gibbsglm gives.

    Examples
    --------
    >>> import warnings, gibbsglm as gg
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", gg.GibbsWarning)
    ...     pattern = gg.PointPattern([[0, 0], [1, 2], [2, 1]])
    """


class DataWarning(GibbsWarning):
    """Something about the data needs a look: duplicates, a guessed window, missing pixels.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.DataWarning, gg.GibbsWarning)
    True
    """


class AccuracyWarning(GibbsWarning):
    """An approximation is too coarse for the numbers to be trusted.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.AccuracyWarning, gg.GibbsWarning)
    True
    """


class BoundaryWarning(GibbsWarning):
    """An estimate lies at the edge of its valid or searched range.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.BoundaryWarning, gg.GibbsWarning)
    True
    """


class ConvergenceWarning(GibbsWarning):
    """A Markov chain has not settled, or some replicates could not be fitted.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.ConvergenceWarning, gg.GibbsWarning)
    True
    """


class DispersionWarning(GibbsWarning):
    """The data vary more than the model expects, so its standard errors are too small.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.DispersionWarning, gg.GibbsWarning)
    True
    """


class FitError(ValueError):
    """These data do not determine this model.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> try:
    ...     gg.ppm("~ x + I(2 * x)", gg.datasets.load("cells")).fit()
    ... except gg.FitError as error:
    ...     print(error)
    The columns x, I(2 * x) are collinear...
    """


class ConvergenceError(FitError):
    """The search for the maximum did not end at one.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.ConvergenceError, gg.FitError)
    True
    """


class HardCoreError(FitError):
    """The data hold a pair of points that the model forbids.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.HardCoreError, gg.FitError)
    True
    """


class FormulaError(ValueError):
    """A formula cannot be understood, or defines no point process.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> issubclass(gg.FormulaError, ValueError)
    True
    """


def user_frame() -> tuple[FrameType, int]:
    """The nearest calling frame outside this package, and its stack level as seen from our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    return frame, level


def _is_ours(frame: FrameType) -> bool:
    module = frame.f_globals.get("__name__", "").partition(".")[0]
    return module in ("gibbsglm", "functools") and not frame.f_code.co_filename.startswith("<doctest")


def warn(message: str, category: type[GibbsWarning] = GibbsWarning) -> str:
    """Warn at the user's own line, and hand the message back so that it can also become a note."""
    warnings.warn(message, category, stacklevel=user_frame()[1])
    return message


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the known name nearest to `name`, or nothing when none is near."""
    by_lower = {str(option).lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def count_of(number: int, noun: str) -> str:
    """'1 point' or '2,000 points'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def optional_import(name: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{purpose} needs the package {name}. Install it with: pip install {name}") from error
