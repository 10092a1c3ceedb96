"""A design in blocks, sparse or not, gives what the plain dense calculation gives."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import shapely
import statsmodels.api as sm
from helpers import BOX, ELL, at_bounds, coarse, distances, uniform
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import gibbsglm as gg
from gibbsglm.estimation import covariance, directions, steps
from gibbsglm.estimation.sums import SplitSums, group_scores
from gibbsglm.models.ppm.pseudolikelihood import maximum
from gibbsglm.quadrature import rows
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.quadrature.scenes import FitDomain, Scene
from gibbsglm.quadrature.schemes import Scheme

pytestmark = [at_bounds, coarse]


def table(count, types, window=BOX, groups=1):
    labels = [f"t{k:02}" for k in range(types)]
    return (
        uniform(count, window)
        .to_frame()
        .assign(type=np.resize(labels, count), image=np.arange(count) * groups // count)
    )


def test_sparse_fit_equals_a_brute_force_glm():
    frame, k, r = table(480, 12), 20, 0.6
    points, kinds = frame[["x", "y"]].to_numpy(), np.arange(480) % 12
    dummy = np.array([(x, y) for y in (np.arange(k) + 0.5) * 8 / k for x in (np.arange(k) + 0.5) * 10 / k])
    places = np.vstack([points, dummy])
    cell = (places[:, 0] * k / 10).astype(int) + k * (places[:, 1] * k / 8).astype(int)
    weight = 80 / k**2 / np.bincount(cell)[cell]
    near = (distances(places, points) <= r) @ np.eye(12)[kinds]
    pairs = list(itertools.combinations_with_replacement(range(12), 2))
    exog = []
    for a in range(12):
        counts = near.copy()
        counts[np.flatnonzero(kinds == a), a] -= 1  # only the row of a data point leaves that point out
        gammas = [counts[:, second if first == a else first] * (a in (first, second)) for first, second in pairs]
        exog.append(np.column_stack([np.tile(np.eye(12)[a], (len(places), 1)), *gammas]))
    endog = np.concatenate([np.r_[kinds == a, np.zeros(k * k)] for a in range(12)])
    expected = sm.GLM(endog, np.vstack(exog), sm.families.Poisson(), offset=np.tile(np.log(weight), 12)).fit(tol=1e-12)

    model = gg.ppm(
        f"~ 0 + type + MultiStrauss(r={r})", frame, window=BOX, marks="type", edge="none", quadrature=gg.Counting(k)
    )
    assert rows.is_sparse(model.spec, model.scenes[0])
    np.testing.assert_allclose(
        maximum(model.spec, model.scenes, model.quadrature, False).solution.theta, expected.params, atol=1e-7
    )


@pytest.mark.parametrize(
    ("formula", "types", "groups", "options"),
    [
        ("~ type + type:x + MultiStrauss(r=0.5)", 12, 1, {}),
        ("~ type + MultiGeyer(r=0.4, sat=1.5) + Strauss(r=0.2)", 12, 1, {"edge": "periodic"}),
        ("~ type + MultiStraussHard(r=0.6, h=0.002)", 6, 1, {"quadrature": gg.Logistic(30)}),
        ("~ image:type + poly(x, y, 2) + MultiStrauss(r=0.8)", 3, 8, {}),
    ],
)
def test_local_coordinates_and_sparse_rows_change_nothing(formula, types, groups, options, monkeypatch):
    def fit():
        model = gg.ppm(formula, table(900, types, groups=groups), window=BOX, marks="type", groups="image", **options)
        scheme = options.get("quadrature", SizedMidpoint(Resolution(0.02, 16)))
        found = maximum(model.spec, model.scenes, scheme, True)
        basis = found.solution.basis
        return found.solution.theta, found.llf, basis @ found.sandwich.covariance(found.penalty) @ basis.T

    monkeypatch.setattr(covariance, "LocalDirections", type(None))  # so that both probe the cores at the same places
    theta, llf, cov = fit()
    monkeypatch.setattr(directions, "FEW_COEFFICIENTS", 10**6)
    monkeypatch.setattr(rows, "_MANY_SLOTS", 10**6)
    plain_theta, plain_llf, plain_cov = fit()
    np.testing.assert_allclose(theta, plain_theta, atol=1e-7)
    assert llf == pytest.approx(plain_llf, abs=1e-7)
    np.testing.assert_allclose(cov, plain_cov, atol=1e-6 * np.abs(plain_cov).max())


@pytest.mark.parametrize(
    ("term", "types", "window", "edge"),
    [
        ("MultiStrauss(r=0.6) + Strauss(r=0.3)", 5, ELL, "border"),
        ("MultiGeyer(r=0.5, sat=2)", 2, BOX, "periodic"),
        ("MultiGeyer(r=0.5, sat=2) + MultiHard(h=0.001)", 12, ELL, "none"),
        ("MultiStrauss(r=0.6)", 12, BOX, "translation"),
    ],
)
def test_cells_pooled_by_their_discs_equal_the_plain_ones(term, types, window, edge):
    model = gg.ppm(f"~ type + {term}", table(120, types, window), window=window, marks="type", edge=edge)
    scheme, theta = SizedMidpoint(Resolution(0.01, 256)), -np.linspace(0.1, 0.7, len(model.spec))
    pooled = scheme.design(model.spec, model.scenes)
    plain = type(pooled)([Scheme.part(scheme, model.spec, model.scenes[0])], pooled.split)
    np.testing.assert_allclose(
        *(group_scores(design, theta, np.eye(len(theta))) for design in (pooled, plain)), atol=1e-9
    )


@pytest.mark.parametrize(
    ("formula", "types", "scheme"),
    [
        ("~ type + x", 2, None),
        ("~ type + MultiStrauss(r=0.5)", 2, None),
        ("~ type + type:x + MultiStrauss(r=0.5)", 12, None),
        ("~ type + x + MultiStrauss(r=0.5)", 6, gg.Midpoint(160)),
    ],
)
def test_sums_over_patches_equal_those_of_a_design_on_that_ground(formula, types, scheme):
    window = [(0, 8), (0, 8)]
    model = gg.ppm(formula, table(600, types, window), window=window, marks="type", edge="none")
    scheme, (scene,) = scheme or SizedMidpoint(Resolution(0.0005, 1024)), model.scenes
    fit = maximum(model.spec, model.scenes, scheme, False)
    split, theta, basis = fit.split(), fit.solution.theta, fit.solution.basis
    labels = (split.centre[:, 0] > 2).astype(int)
    assert (split.area.sum(), split.count.sum()) == (pytest.approx(64), 600)

    scores, curvatures = split.scores(labels), list(split.curvatures(labels))
    np.testing.assert_allclose(scores.sum(axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(sum(curvatures), fit.solution.information, atol=1e-6)
    squares = list(split.point_squares(labels))
    assert [own.trace() for own in squares] == pytest.approx([own.trace() for own in curvatures], rel=0.25)

    left = gg.as_window(shapely.box(0, 0, split.area[labels == 0].sum() / 8, 8))
    part = [Scene(FitDomain(scene.setting, 0, left), scene.coords, scene.marks, model.spec.marks, "none")]
    alone = SplitSums(SizedMidpoint(Resolution(0.0005, 1024)).design(model.spec, part), part, theta, basis)
    errors = np.sqrt(np.diag(curvatures[0]))
    assert np.abs((alone.scores(0 * alone.group)[0] - scores[0]) / errors).max() < 0.1
    np.testing.assert_array_equal(alone.support(0 * alone.group)[0], split.support(labels)[0])


def test_memory_grows_with_the_types_and_not_with_the_coefficients():
    def peak(types):
        model = gg.ppm("~ type + MultiStrauss(r=0.3)", table(2400, types), window=BOX, marks="type")
        tracemalloc.start()
        SizedMidpoint(Resolution(0.002, 256)).design(model.spec, model.scenes)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(48) < 4 * peak(12)


def test_statsmodels_agrees_when_its_fit_is_made_on_first_use():
    res = gg.ppm("~ type + MultiStrauss(r=0.5)", table(900, 14), window=BOX, marks="type").fit(constrain=False)
    fit = maximum(res.model.spec, res.model.scenes, res.scheme, False)
    np.testing.assert_allclose(fit.solution.basis @ res.glm_results.params, res.params, atol=1e-6)


def test_many_types_are_compared_and_predicted():
    frame = table(900, 12)
    small, large = (
        gg.ppm(f, frame, window=BOX, marks="type", edge="none").fit(constrain=False)
        for f in ("~ type + Strauss(r=0.5)", "~ type + MultiStrauss(r=0.5)")
    )
    test = gg.compare(small, large)
    assert test.df == 77
    assert test.pvalue > 0.001
    assert abs(large.residuals().total) < 0.5
    near = distances(np.array([[5.0, 4.0]]), frame[["x", "y"]].to_numpy())[0] <= 0.5
    gammas = large.natural_params[[f"gamma[t00,{label}]" for label in frame["type"][near]]]
    expected = large.natural_params["beta[t00]"] * gammas.prod()
    assert large.predict([[5, 4]], "conditional", mark="t00")[0] == pytest.approx(expected)


@given(st.integers(0, 10**6))
def test_block_pivoting_finds_the_bounded_maximum(seed):
    rng, size = np.random.default_rng(seed), 70
    root = rng.normal(size=(size + 5, size)) * rng.uniform(0.1, 10, size)
    target, low, high = rng.normal(size=size + 5), -rng.exponential(0.1, size), rng.choice([0, 0.05, np.inf], size)
    step = steps.bounded_step(root.T @ root, root.T @ target, low, high)
    np.testing.assert_allclose(step, lsq_linear(root, target, (low, high), method="bvls", tol=1e-14).x, atol=1e-7)


def test_intercepts_by_group_are_counts_over_areas():
    frame = table(1200, 3, groups=40)
    frame = frame.sample(frac=0.8, random_state=1)
    res = gg.ppm("~ 0 + image:type", frame, window=BOX, marks="type", groups="image").fit()
    counts = pd.crosstab(frame["type"], frame["image"]).to_numpy().ravel()
    np.testing.assert_allclose(np.exp(res.params) * 80, counts)
    np.testing.assert_allclose(res.bse, counts**-0.5)
