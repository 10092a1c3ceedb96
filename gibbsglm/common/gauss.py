"""Gauss's rule of quadrature for a distribution on finitely many values (Golub and Welsch 1969)."""

from __future__ import annotations

import numpy as np

from gibbsglm.common.arrays import Array


def orthonormal(values: Array, weights: Array, count: int) -> Array:
    """The first orthonormal polynomials under some weights, times the weights' roots: shaped (count, values)."""
    scaled, rows = (values - values.mean()) / np.ptp(values), np.zeros((count, len(values)))
    rows[0] = np.sqrt(weights / weights.sum())
    for degree in range(1, count):
        row = scaled * rows[degree - 1]
        for _ in range(2):  # once is not enough in floating point
            row -= (rows[:degree] @ row) @ rows[:degree]
        rows[degree] = row / np.linalg.norm(row)
    return rows


def gauss_rule(sample: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights that give the sample's mean of any polynomial of a degree under twice the order."""
    values, counts = np.unique(sample, return_counts=True)
    if len(values) <= order:
        return values, counts / len(sample)
    rows = orthonormal(values, counts, order)
    nodes, vectors = np.linalg.eigh((rows * values) @ rows.T)
    return nodes.clip(values[0], values[-1]), vectors[0] ** 2
