"""Patterns to test on, and slow but plain calculations to test against."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely

import gibbsglm as gg

BOX = [(0, 10), (0, 8)]
ELL = shapely.Polygon(
    [(0, 0), (10, 0.5), (10, 4), (5.5, 4.2), (5, 9), (0.3, 8)], [[(2, 2), (3.5, 2.2), (3, 3.7)]]
).union(shapely.Polygon([(7, 6), (10, 5.5), (9.5, 9)]))

coarse = pytest.mark.filterwarnings("ignore:The quadrature error is large")
at_bounds = pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def pines():
    return gg.datasets.load("swedishpines")


def uniform(count, window=BOX, seed=0):
    window = gg.as_window(window)
    return gg.PointPattern(window.uniform(count, np.random.default_rng(seed)), window)


def spaced(count, window=BOX, seed=0, gap=0.25):
    """Points without ties, none within `gap` of another and few within twice that. No sampler of ours is used."""
    rng, kept = np.random.default_rng(seed), []
    for point in uniform(60 * count, window, seed + 1).coords:
        nearest = np.linalg.norm(np.array(kept) - point, axis=1).min() if kept else np.inf
        if nearest > gap and (nearest > 2.5 * gap or rng.random() < 0.3):
            kept.append(point)
        if len(kept) == count:
            return gg.PointPattern(np.array(kept), window)
    raise AssertionError("the window is too small")


def distances(first, second, sides=None):
    gaps = np.abs(first[:, None] - second[None])
    return np.sqrt(np.sum((gaps if sides is None else np.minimum(gaps, sides - gaps)) ** 2, axis=2))


def pair_distances(coords, sides=None):
    return distances(coords, coords, sides)[np.triu_indices(len(coords), 1)]


def assert_within(values, expected, errors, limit=4.0):
    """Within `limit` standard errors. The default leaves a right answer 1 chance in 16,000 of failing."""
    scores = (np.asarray(values, float) - np.asarray(expected, float)) / np.asarray(errors, float)
    assert np.all(np.abs(scores) < limit), f"{values} is {scores} standard errors from {expected}"


def assert_mean(samples, expected=0.0):
    samples = np.asarray(samples, float)
    assert_within(samples.mean(axis=0), expected, samples.std(axis=0, ddof=1) / np.sqrt(len(samples)) + 1e-12)
