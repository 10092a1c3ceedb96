"""Whether one model lies within another, and the Wald test of the difference."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from gibbsglm.common.arrays import Array, Seed, upper_triangle
from gibbsglm.estimation.conditioning import Triangles, null_directions
from gibbsglm.estimation.cov_types import CovChoice
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.inference.wald import WaldTests
from gibbsglm.results.comparable import refuse_size, shared_choice
from gibbsglm.results.diagnostics import Diagnostics
from gibbsglm.results.estimates import Estimates

SAME = "The two models are the same, so there is nothing to test."


class Sample(NamedTuple):
    """Some rows of a model, in just the columns at some `positions`."""

    positions: Array
    columns: Array
    offset: Array


class Nesting(NamedTuple):
    """The small model's coefficients theta are ``shift + embedding @ theta`` in the large one."""

    embedding: Array
    shift: Array
    idle: Array  # directions of the large model that change no row
    same_support: bool  # false when the large model adds a hard core


def nesting(pairs: Iterable[tuple[Sample, Sample]], small: int, large: int, rounding: float = 2e-14) -> Nesting:
    """Express the `small` number of columns and their offset by the `large` number, from the same rows of both."""
    tables, same_support = [], True
    for inner, outer in pairs:
        allowed = outer.offset > -np.inf
        _require_nested(not np.any(allowed & (inner.offset == -np.inf)))
        same_support &= bool(np.all(allowed == (inner.offset > -np.inf)))
        if allowed.any():
            gap = inner.offset[allowed] - outer.offset[allowed]
            table = np.column_stack([outer.columns[allowed], inner.columns[allowed], gap])
            tables.append((np.r_[outer.positions, large + inner.positions, large + small], table, len(outer.positions)))
    # Rows and columns are brought to one size, since a soft core's values span hundreds of orders of magnitude.
    scale = np.zeros(large + small + 1)
    for index, table, _ in tables:
        scale[index] = np.maximum(scale[index], np.quantile(np.abs(table), 0.9, axis=0))
    scale[scale == 0] = 1
    triangles = Triangles(len(scale))
    for index, table, given in tables:
        table /= scale[index]
        table /= np.abs(table[:, :given]).max(axis=1, initial=1)[:, None]
        triangles.add(index, table)
    whole = upper_triangle(triangles.rows())
    solution = np.linalg.lstsq(whole[:, :large], whole[:, large:], rcond=rounding / 20)[0]
    for index, table, given in tables:
        gaps = table[:, :given] @ solution[index[:given]]
        gaps[:, index[given:] - large] -= table[:, given:]
        _require_nested(np.abs(gaps).max() <= 1e-5)
    norms, idle = np.linalg.norm(whole[:, :large], axis=0), null_directions(whole[:, :large], rounding)
    idle = np.where(np.abs(idle) > 1e-9, idle, 0) / (scale[:large] * np.where(norms > 0, norms, 1))[:, None]
    solution = np.where(np.abs(solution) > 1e-9, solution, 0) / scale[:large, None] * scale[large:]
    return Nesting(solution[:, :-1], solution[:, -1], idle, same_support)


def _require_nested(holds: bool) -> None:
    if not holds:
        raise ValueError(
            "The models are not nested: the first, with any offset, is not a special case of the second. Put the "
            "smaller one first; for models that are not nested, compare their aic on a common border."
        )


def wald_between(large: WaldTests, smooth: Array, nest: Nesting, name: str, notes: Sequence[str] = ()) -> TestResult:
    """Test, in the large model, the restrictions that make it the small one. Its `smooth` columns have a penalty."""
    if not nest.same_support:
        raise ValueError(
            "An added hard core has no coefficient to test. Put it in both models; or with random positions, compare "
            "plain fits with size=."
        )
    errors = large.uncertainty.coefficients().se
    scale = np.where(errors > 0, errors, 1)
    rows = _restrictions(np.hstack([nest.embedding, nest.idle]), scale)
    if len(rows) == 0:
        raise ValueError(SAME)
    if np.abs(rows * scale)[:, smooth].max(initial=0) > 1e-4:
        raise ValueError("The added term is penalised. Test it with wald_test_terms() of the larger fit.")
    test = large.together((rows, rows @ nest.shift))
    is_f = test.distribution == "F"
    df = int(test.df_num if is_f else test.df_denom)
    notes = [*notes, *[f"The statistic is F, with {df} and {test.df_denom:.1f} degrees of freedom."] * is_f]
    return TestResult(name, float(test.statistic), float(test.pvalue), df, notes=notes)


class ComparedByWald(Diagnostics):
    """Results that test a smaller model with their own errors, as they have no ratio test."""

    @abstractmethod
    def _nesting(self, smaller: Self) -> tuple[Nesting, Array]:
        """How a smaller model lies in this one, apart from any fields; and which coefficients are penalised."""

    @abstractmethod
    def _with_errors(self, choice: CovChoice) -> Estimates:
        """The same fit, with errors of another kind."""

    def _compare(self, smaller: Self, size: int | None, rng: Seed, n_jobs: int | None) -> TestResult:
        refuse_size(size)
        nest, smooth = self._nesting(smaller)
        choice = shared_choice(smaller.estimates, self.estimates, self.model.observations)
        estimates = self.estimates if choice.cov_type == self.cov_type else self._with_errors(choice)
        return wald_between(estimates.tests(self.names), smooth, nest, "Wald test")


def _restrictions(embedding: Array, scale: Array) -> Array:
    """Rows that span all that is orthogonal to the columns of `embedding`. `scale` has each coefficient's size."""
    from scipy.linalg import null_space

    shared = embedding.any(axis=1)
    if not shared.any():
        return np.eye(len(embedding))
    scaled = embedding[shared] / scale[shared, None]
    ties = null_space((scaled / np.maximum(np.abs(scaled).max(axis=0, initial=0), 1e-300)).T).T
    rows = np.zeros((len(ties), len(embedding)))
    rows[:, shared] = np.where(np.abs(ties) > 1e-8, ties, 0) / scale[shared]
    return np.vstack([np.eye(len(embedding))[~shared], rows])
