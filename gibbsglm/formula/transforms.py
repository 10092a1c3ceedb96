"""The functions that a formula's trend may call. Those with state learn it once, from the window."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
import patsy
import patsy.builtins
from patsy.splines import BS

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.data.globe import km2_per_square_degree
from gibbsglm.formula.niche import Niche, Penalised


class _Ranged:
    """A transform of several variables, each scaled to run from 0 to 1 over the window."""

    def learn(self, variables: tuple[Any, ...]) -> None:
        name = type(self).__name__.lower()
        if not variables or any(np.ndim(v) != 1 or np.asarray(v).dtype.kind not in "biuf" for v in variables):
            raise TypeError(f"A {name} takes numeric variables, as in poly(x, y, 2) or s(x, k=10).")
        values = np.ma.masked_invalid(np.column_stack(variables).astype(float))
        self.low, self.span = np.asarray(values.min(axis=0)), np.asarray(np.ptp(values, axis=0))
        if not np.all(self.span > 0):
            raise ValueError(f"A variable of this {name} is the same all over the window. Leave it out.")

    def scaled(self, variables: tuple[Any, ...]) -> Array:
        return (np.column_stack(variables) - self.low) / self.span

    def memorize_finish(self) -> None:
        """All was learned from the one chunk."""


class Polynomial(_Ranged):
    """``poly(x, y, 3)``: every product of powers up to a degree, of variables scaled to run from -1 to 1."""

    def memorize_chunk(self, *args: Any, degree: int | None = None) -> None:
        if degree is None and np.ndim(args[-1]):
            raise ValueError("poly needs a degree as its last argument, as in poly(x, y, 2).")
        variables = args if degree is not None else args[:-1]
        degree = checks.whole("The degree of poly", degree if degree is not None else args[-1])
        self.learn(variables)
        pick = itertools.combinations_with_replacement
        self.products = [p for size in range(1, degree + 1) for p in pick(range(len(variables)), size)]

    def transform(self, *args: Any, degree: int | None = None) -> Array:
        centred = 2 * self.scaled(args[: len(self.low)]).T - 1
        return np.column_stack([functools.reduce(np.multiply, centred[list(p)]) for p in self.products])

    def suffixes(self, names: list[str]) -> list[str]:
        def spelt(product: tuple[int, ...]) -> str:
            return " ".join(
                names[k] + (f"^{product.count(k)}" if product.count(k) > 1 else "") for k in sorted({*product})
            )

        return [f"[{spelt(product)}]" for product in self.products]


class Smooth(_Ranged, Penalised):
    """``s(x)``, ``s(x, y)``: cubic B-splines with a penalty on second differences, centred over the window.

    `k` is the number of splines for each variable, and `penalty` fixes the weight that is otherwise estimated.
    """

    def memorize_chunk(self, *variables: Any, k: int | None = None, penalty: float | None = None) -> None:
        self.learn(variables)
        if len(variables) > 3:
            raise ValueError("s takes one, two or three variables.")
        self.k = (12, 7, 5)[len(variables) - 1] if k is None else checks.whole("k", k, 4)
        self.penalty = None if penalty is None else checks.non_negative("penalty", penalty)
        means = np.nanmean(self._basis(variables), axis=0)
        self.centring = np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
        differences = np.diff(np.eye(self.k), 2, axis=0)
        self.roughness = []
        for axis in range(len(variables)):
            parts: list[Any] = [differences if other == axis else np.eye(self.k) for other in range(len(variables))]
            root = functools.reduce(np.kron, parts) @ self.centring
            self.roughness.append(root.T @ root)

    def transform(self, *variables: Any, k: int | None = None, penalty: float | None = None) -> Array:
        return self._basis(variables) @ self.centring

    def _basis(self, variables: tuple[Any, ...]) -> Array:
        from scipy.interpolate import BSpline

        each_spline = BSpline(np.arange(-3, self.k + 1) / (self.k - 3), np.eye(self.k), 3)  # on even knots from 0 to 1
        basis = np.ones((len(variables[0]), 1))
        for position in self.scaled(variables).T:
            inside = np.clip(np.nan_to_num(position), 0, 1)
            splines = each_spline(inside)
            beyond = (position - inside)[:, None] * (self.k - 3) / 2  # past either end the curve goes straight on
            splines[:, [0, 2]] += np.minimum(beyond, 0) * [-1, 1]
            splines[:, [-3, -1]] += np.maximum(beyond, 0) * [-1, 1]
            basis = (basis[:, :, None] * splines[:, None, :]).reshape(len(basis), -1)
        return basis


class PaddedSplines(BS):
    """patsy's ``bs``, with room beyond the values seen, since a sample of the window may miss the extremes.

    Past a bound that was learned the curve goes straight on. Past one that the user has set there is no curve.
    """

    def memorize_chunk(
        self,
        x: Any,
        df: Any = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: Any = None,
        upper_bound: Any = None,
    ) -> None:
        self.allowed = -np.inf if lower_bound is None else lower_bound, np.inf if upper_bound is None else upper_bound
        room = 0.05 * np.ptp(x)
        lower_bound = np.min(x) - room if lower_bound is None else lower_bound
        upper_bound = np.max(x) + room if upper_bound is None else upper_bound
        super().memorize_chunk(x, df, knots, degree, include_intercept, lower_bound, upper_bound)
        self.ends = lower_bound, upper_bound

    def transform(self, x: Any, *args: Any, **options: Any) -> Array:
        x, (low, high) = np.asarray(x, float).reshape(len(x)), self.ends
        if np.any((x < self.allowed[0]) | (x > self.allowed[1])):
            raise ValueError(f"A value lies outside the bounds of bs, {low:g} to {high:g}. Widen them.")
        inside = np.clip(x, low, high)
        basis = super().transform(inside, *args, **options)
        if np.any(beyond := np.abs(x - inside) > 0):
            step = 1e-6 * (high - low) * np.sign(x - inside)[beyond]
            slopes = (basis[beyond] - super().transform(inside[beyond] - step, *args, **options)) / step[:, None]
            basis[beyond] += slopes * (x - inside)[beyond, None]
        return basis


def offset(values: Any) -> Any:
    """A part of the log intensity whose coefficient is 1."""
    return np.asarray(values, float)


def log_km2(latitude: Any) -> Array:
    """The log of the km² in a square degree. As an offset, it makes a trend in degrees one per km²."""
    return np.log(km2_per_square_degree(np.asarray(latitude, float)))


HELPERS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "poly": patsy.stateful_transform(Polynomial),
    "s": patsy.stateful_transform(Smooth),
    "bs": patsy.stateful_transform(PaddedSplines),
    "Niche": patsy.stateful_transform(Niche),
    "offset": offset,
    "log_km2": log_km2,
}
MATHEMATICS: dict[str, Any] = {
    name: getattr(np, name)
    for family in ("log log2 log10 log1p exp sqrt", "sin cos tan tanh arctan arctan2 hypot", "pi nan inf")
    for name in family.split()
}
