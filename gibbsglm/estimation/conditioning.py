"""A change of coefficients that makes the trend's columns orthonormal, and the check that they are independent."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from gibbsglm.common.arrays import Array, blocks, upper_triangle
from gibbsglm.common.errors import FitError

_COLLINEAR = 2e-14  # a combination of columns this small, next to the columns themselves, is rounding
_ROWS_AT_ONCE = 2**13


def conditioning(exog: Array, mass: Array, roughness: list[Array], trend: int, names: list[str]) -> tuple[Array, Array]:
    """A matrix that makes the trend columns orthonormal and scales the rest, and the coefficients of a constant.

    The interaction columns are not mixed, so that their bounds stay a box.
    """
    return conditioning_of_parts([triangle_of(exog, mass, 1.0)], roughness, trend, names)


def triangle_of(exog: Array, mass: Array, target: float) -> Array:
    """A few rows with the same sums of squares and products as the weighted columns, followed by a constant one."""
    triangle, root = np.zeros((0, exog.shape[1] + 1)), np.sqrt(mass)
    for some in blocks(len(exog), _ROWS_AT_ONCE):
        weighted = np.column_stack([exog[some] * root[some, None], target * root[some]])
        triangle = upper_triangle(np.vstack([triangle, weighted]))
    return triangle


def conditioning_of_parts(
    triangles: Iterable[Array], roughness: Sequence[Array], trend: int, names: list[str]
) -> tuple[Array, Array]:
    """`conditioning`, from the `triangle_of` each part of the rows. The coefficients are those of their targets."""
    size = len(names)
    stacked = [*triangles, *(np.pad(1e-3 * _root(matrix), [(0, 0), (0, 1)]) for matrix in roughness)]
    triangle = upper_triangle(np.vstack([*stacked, np.zeros((size + 1, size + 1))]))
    norms = np.linalg.norm(triangle[:, :size], axis=0)
    if size:
        _check_rank(triangle[:size, :size], norms, names)
    mixing = np.diag(1 / norms)
    signs = np.sign(np.diag(triangle)[:trend])
    mixing[:trend, :trend] = np.linalg.inv(triangle[:trend, :trend] * signs[:, None])
    return mixing, np.r_[triangle[:trend, size] * signs, np.zeros(size - trend)]


def _root(penalty: Array) -> Array:
    """Rows whose squares sum to a penalty of size 1. They stand in for the data that a spline lacks."""
    values, vectors = np.linalg.eigh(penalty / np.abs(penalty).max())
    return (vectors * np.sqrt(np.where(values > 1e-10, values, 0))).T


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


def _check_rank(triangle: Array, norms: Array, names: list[str]) -> None:
    if not norms.all():
        raise empty_column(names[norms.argmin()])
    if (null := null_directions(triangle)).size:
        raise collinear(np.array(names)[np.abs(null).max(axis=1) > 1e-6].tolist())
