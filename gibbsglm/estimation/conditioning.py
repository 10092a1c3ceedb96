"""A change of coefficients that makes the trend's columns orthonormal, and the check that they are independent."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from gibbsglm.common.arrays import Array, blocks, upper_triangle
from gibbsglm.common.errors import FitError
from gibbsglm.estimation.newton import is_above
from gibbsglm.quadrature.columns import sampled, widened

_COLLINEAR = 2e-14  # a combination of columns this small, next to the columns themselves, is rounding
_DRAWS = 16  # rows for each column
_WIDE = 48  # columns
_ROWS_AT_ONCE = 2**13


def conditioning(exog: Array, mass: Array, roughness: list[Array], trend: int, names: list[str]) -> tuple[Array, Array]:
    """A matrix that makes the trend columns orthonormal and scales the rest, and the coefficients of a constant.

    The interaction columns are not mixed, so that their bounds stay a box.
    """
    triangle = None
    if roughness and len(names) > _WIDE:  # what a sample of the rows conditions and tells apart, so do they all
        triangle = _by_squares(*sampled(exog, mass, _DRAWS * len(names)), roughness)
        triangle = _by_squares(exog, mass, roughness) if triangle is None else triangle
    triangle = triangle_of(exog, mass, 1.0) if triangle is None else triangle
    return conditioning_of_parts([triangle], roughness, trend, names)


def mixed(exog: Array, mixing: Array) -> Array:
    """Some columns, which are overwritten, times the triangular matrix of `conditioning`."""
    if len(mixing) > _WIDE:
        from scipy.linalg.blas import dtrmm

        return np.asarray(dtrmm(1.0, mixing, exog, side=1, overwrite_b=True))
    for some in blocks(len(exog), _ROWS_AT_ONCE):
        exog[some] = exog[some] @ mixing
    return exog


def _by_squares(exog: Array, mass: Array, roughness: list[Array]) -> Array | None:
    """Rows like those of `triangle_of`, far sooner but with half the digits. None unless the rank is beyond doubt."""
    squares = np.zeros((exog.shape[1] + 1,) * 2)
    for some in blocks(len(exog), _ROWS_AT_ONCE):
        weighted = np.empty((some.stop - some.start, len(squares)), order="F")
        weighted[:, -1] = np.sqrt(mass[some])
        np.multiply(exog[some], weighted[:, -1:], out=weighted[:, :-1])
        squares += weighted.T @ weighted
    whole = squares[:-1, :-1] + sum(rows.T @ rows for rows in map(prior_rows, roughness))
    if not (np.isfinite(squares).all() and is_above(whole, 1e-10 * np.trace(squares))):
        return None
    sizes, directions = np.linalg.eigh(squares)
    return (directions * np.sqrt(sizes.clip(0))).T


def triangle_of(exog: Array, mass: Array, target: float) -> Array:
    """A few rows with the same sums of squares and products as the weighted columns, followed by a constant one."""
    triangle, root = np.zeros((0, exog.shape[1] + 1)), np.sqrt(mass)
    for some in blocks(len(exog), _ROWS_AT_ONCE):
        weighted = np.column_stack([exog[some] * root[some, None], target * root[some]])
        triangle = upper_triangle(np.vstack([triangle, weighted]))
    return triangle


class Triangles:
    """Rows that each touch some columns, reduced as they come to a few with the same sums of squares and products."""

    def __init__(self, width: int) -> None:
        self.width, self._parts = width, dict[bytes, tuple[Array, Array]]()

    def add(self, index: Array, rows: Array) -> None:
        _, known = self._parts.get(index.tobytes(), (index, rows[:0]))
        self._parts[index.tobytes()] = index, upper_triangle(np.vstack([known, rows]))

    def rows(self) -> Array:
        return np.vstack(
            [np.empty((0, self.width)), *(widened(own, index, self.width) for index, own in self._parts.values())]
        )


def conditioning_of_parts(
    triangles: Iterable[Array], roughness: Sequence[Array], trend: int, names: list[str]
) -> tuple[Array, Array]:
    """`conditioning`, from the `triangle_of` each part of the rows. The coefficients are those of their targets."""
    size = len(names)
    stacked = [*triangles, *(np.pad(prior_rows(matrix), [(0, 0), (0, 1)]) for matrix in roughness)]
    triangle = upper_triangle(np.vstack([*stacked, np.zeros((size + 1, size + 1))]))
    norms = np.linalg.norm(triangle[:, :size], axis=0)
    if size:
        _check_rank(triangle[:size, :size], norms, names)
    mixing = np.diag(1 / norms)
    signs = np.sign(np.diag(triangle)[:trend])
    mixing[:trend, :trend] = np.linalg.inv(triangle[:trend, :trend] * signs[:, None])
    return mixing, np.r_[triangle[:trend, size] * signs, np.zeros(size - trend)]


def prior_rows(penalty: Array) -> Array:
    """Rows whose squares sum to a light penalty. They stand in for the data that a spline lacks."""
    values, vectors = np.linalg.eigh(penalty / np.abs(penalty).max())
    return 1e-3 * (vectors * np.sqrt(np.where(values > 1e-10, values, 0))).T


def empty_column(name: str) -> FitError:
    return FitError(
        f"The column {name} is 0 wherever a point could be, so its coefficient cannot be estimated. Drop it, or look "
        "for a radius inside a hard core or too small for the quadrature to see, or for a type or class absent from "
        "the domain."
    )


def collinear(names: Sequence[str]) -> FitError:
    listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
    return FitError(
        f"The columns {listed} are collinear, so their coefficients cannot be told apart. Drop one of them. Write "
        "powers of large coordinates with poly(x, y, 2), which keeps its precision."
    )


def null_directions(rows: Array, tolerance: float = _COLLINEAR) -> Array:
    """Orthonormal columns that span the combinations which are 0 in all these rows, for columns scaled to length 1."""
    size = rows.shape[1]
    unit = np.vstack(
        [rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300), np.zeros((max(size - len(rows), 0), size))]
    )
    if np.linalg.svd(unit, compute_uv=False).min(initial=1) >= tolerance:
        return np.empty((size, 0))
    _, sizes, directions = np.linalg.svd(unit, full_matrices=False)
    return directions[sizes <= max(tolerance, sizes[-1])].T


def dependent(rows: Array, tolerance: float) -> Array:
    """Which columns are combinations of earlier ones."""
    unit = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    # The added rows give such a column a direction of its own, so that it takes none from the later ones.
    return np.abs(np.diag(upper_triangle(np.vstack([unit, tolerance / 1e3 * np.eye(unit.shape[1])])))) < tolerance


def _check_rank(triangle: Array, norms: Array, names: list[str]) -> None:
    if not norms.all():
        raise empty_column(names[norms.argmin()])
    if (null := null_directions(triangle)).size:
        raise collinear(np.array(names)[np.abs(null).max(axis=1) > 1e-6].tolist())
