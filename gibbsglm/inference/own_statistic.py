"""A user's own summary of a pattern, made to behave as ours do."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.by_point import Data


@dataclass(frozen=True)
class OwnStatistic:
    """A function of a pattern, or of a pattern and distances.

    Attributes
    ----------
    r : ndarray
        What its values stand against: the distances that it is given or gives back, or else their positions.
    """

    function: Callable[..., Any]
    name: str
    r: Array
    takes_r: bool

    @classmethod
    def of(cls, function: Callable[..., Any], data: Data, r: Array | None, usual: Array) -> OwnStatistic:
        """Tried on the data. One that must have distances and is given none gets the `usual` ones."""
        name = getattr(function, "__name__", "statistic").replace("<lambda>", "statistic")
        needs_r, may_take_r = _wants_distances(function)
        given = usual if r is None and needs_r else r
        own = cls(function, name, np.empty(0) if given is None else given, may_take_r and given is not None)
        labels, values = own._evaluate(data)
        if labels is None and given is not None and len(given) != len(values):
            raise ValueError(f"{name} returned {len(values)} values for {len(given)} distances. Give it those in r=.")
        if labels is not None and r is not None and not _same(labels, r):
            raise ValueError(f"{name} returned values at other distances than r. Let it take r, or leave r out.")
        if labels is None and given is None:
            return replace(own, r=np.arange(float(len(values))))
        return replace(own, r=own.r if labels is None else labels, takes_r=may_take_r)

    def __call__(self, data: Data) -> Array:
        labels, values = self._evaluate(data)
        if len(values) != len(self.r) or (labels is not None and not _same(labels, self.r)):
            raise ValueError(
                f"{self.name} must give its values at the same places for every pattern: it gave {len(self.r)} for the "
                f"data, and {len(values)}{' others' * (len(values) == len(self.r))} for another. Fix its distances."
            )
        return values

    def _evaluate(self, data: Data) -> tuple[Array | None, Array]:
        """The distances, if the result names any, and the values."""
        if not self.takes_r:
            result = self.function(data)
        elif "r" not in inspect.signature(self.function).parameters:
            result = self.function(data, self.r.copy())
        else:
            result = self.function(data, r=self.r.copy())
        labels = None
        if isinstance(result, pd.DataFrame) and result.shape[1] > 1 and result.columns[0] == "r":
            labels, result = result["r"].to_numpy(float), result.iloc[:, 1]
        elif isinstance(result, pd.Series) and result.index.dtype.kind == "f" and result.index.is_monotonic_increasing:
            labels = result.index.to_numpy()
        try:
            values = np.array(result, float, ndmin=1)
        except (TypeError, ValueError):
            values = np.empty(0)
        if result is None or isinstance(result, str) or values.ndim != 1 or not len(values):
            raise TypeError(
                f"{self.name} must return a number, a row of numbers, or a table of r and one curve, as gg.l_function "
                f"does; it returned {result!r:.80}."
            )
        return labels, values


def _same(first: Array, second: Array) -> bool:
    return len(first) == len(second) and np.allclose(first, second, atol=0)


def _wants_distances(function: Callable[..., Any]) -> tuple[bool, bool]:
    """Whether a function must be given them, and whether it may be."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False, False
    needed = [
        p for p in parameters.values() if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    return len(needed) > 1, len(needed) > 1 or ("r" in parameters and parameters["r"].default is None)
