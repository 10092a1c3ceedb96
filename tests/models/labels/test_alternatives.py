"""The packed rows of a model of types, against the same rows written out."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import gibbsglm as gg
from gibbsglm.models.labels import alternatives, solver
from gibbsglm.models.labels.objective import TypeLikelihood, derivatives

RADII = 0.02 + 0.01 * np.add.outer(np.arange(6), np.arange(6)) / 2
FORMULAS = [
    "~ type + MultiStrauss(r=0.04)",
    "~ type + type:x + MultiStrauss(r=radii)",
    "~ type + MultiGeyer(r=0.05, sat=1.5) + MultiStrauss(r=0.02)",
]


def model_of(formula, count=400):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.random((count, 2)), columns=["x", "y"]).assign(type=rng.choice(list("abcdef"), count))
    return gg.ppm(formula, cells, marks="type", positions="fixed", names={"radii": RADII})


def written_out(model):
    """Shaped (points, types, coefficients), from the terms' plain statistics."""
    layout, spec, each = model.layouts[0], model.spec, []
    pattern, places = layout.pattern, layout.coords[layout.kept]
    for kind in range(6):
        sites = alternatives.Sites(places, kind, (layout.kept,))
        terms = [component.term.statistic(pattern, sites).columns for component in spec.components]
        each.append(np.hstack([spec.trend.at(layout.setting, places, float(kind)).columns, *terms]))
    return np.stack(each, axis=1)


@pytest.mark.parametrize("crowded", [0, 2], ids=["dense", "by slots"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_value_score_and_curvature_match_the_rows_written_out(formula, crowded, monkeypatch):
    monkeypatch.setattr(alternatives, "_CROWDED", crowded)
    monkeypatch.setattr(alternatives, "POINTS_AT_ONCE", 150)
    model = model_of(formula)
    rows, (chunk,) = written_out(model), model.chunks()
    theta = np.random.default_rng(1).normal(0, 0.4, rows.shape[2])
    chances, points = softmax(rows @ theta, axis=1), np.arange(len(rows))
    means = np.einsum("ik,ikp->ip", chances, rows)

    likelihood = TypeLikelihood([chunk], len(theta))
    score, curvature = likelihood.derivatives(theta)
    assert likelihood.value(theta) == pytest.approx(np.log(chances[points, chunk.types]).sum())
    np.testing.assert_allclose(score, (rows[points, chunk.types] - means).sum(axis=0), atol=1e-10)
    np.testing.assert_allclose(
        curvature, np.einsum("ik,ikp,ikq->pq", chances, rows, rows) - means.T @ means, atol=1e-10
    )


def test_points_that_are_alike_are_pooled_without_a_change():
    model = model_of("~ type + MultiStrauss(r=0.015)", 1500)
    (chunk,), theta = model.chunks(), np.random.default_rng(1).normal(0, 0.4, len(model.spec))
    assert len(chunk.pooled().types) < 500
    for pooled, plain in zip(derivatives([chunk.pooled()], theta), derivatives([chunk], theta)):
        np.testing.assert_allclose(pooled, plain, atol=1e-10)


def test_a_start_from_a_share_of_the_points_leads_to_the_same_estimate(monkeypatch):
    model = model_of("~ type + type:x + MultiStrauss(r=0.03)", 800)
    plain = model.fit()
    monkeypatch.setattr(solver, "_PLENTY", 0)
    np.testing.assert_allclose(model.fit().to_frame(), plain.to_frame(), atol=1e-7)
