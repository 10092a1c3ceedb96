"""The quick ways to pool cells and to sum over them give what the plain ways give."""

import numpy as np
import pandas as pd
import pytest
import shapely

import gibbsglm as gg
from gibbsglm.common.arrays import classify
from gibbsglm.common.hashing import compiled_classify
from gibbsglm.estimation import conditioning, regression, solution
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.models.ppm.pseudolikelihood import maximum
from gibbsglm.quadrature import tally
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")  # many types of a few points

WINDOW = shapely.box(0, 0, 10, 10).difference(shapely.Point(10, 0).buffer(3))
SLOPE = gg.Raster(np.arange(49.0).reshape(7, 7) % 5, *[np.linspace(0.7, 9.3, 7)] * 2)


def stand(counts):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(gg.as_window(WINDOW).uniform(sum(counts), rng), columns=["x", "y"])
    return table.assign(type=np.repeat(list("abcdefghijkl")[: len(counts)], counts))


def model_of(formula, counts, **options):
    return gg.ppm(formula, stand(counts), window=WINDOW, marks="type", covariates={"slope": SLOPE}, **options)


@pytest.mark.parametrize("distinct", [1, 1000, 200_000])
def test_compiled_classes_are_the_plain_ones(distinct):
    keys = [np.random.default_rng(0).integers(distinct, size=300_000), np.arange(300_000) % 2 * 0.5]
    for plain, compiled in zip(classify(keys), compiled_classify(keys)):
        np.testing.assert_array_equal(compiled, plain)


@pytest.mark.parametrize("formula", ["~ slope + Geyer(0.4, 2) + Geyer(0.7, 3) + Strauss(0.2)", "~ Geyer(0.5, 1)"])
def test_a_table_of_whole_statistics_gives_the_fit_that_hashing_does(formula, monkeypatch):
    tabulated = model_of(formula, [300]).fit()
    monkeypatch.setattr(tally, "_is_whole", lambda _: False)
    hashed = model_of(formula, [300]).fit()
    np.testing.assert_allclose(tabulated.params, hashed.params, atol=1e-9)
    assert tabulated.quadrature_error == pytest.approx(hashed.quadrature_error)


@pytest.mark.parametrize("sat", [2, 1.5, 1 + np.add.outer(np.arange(12), np.arange(12)) % 2])
def test_pooled_cells_of_many_types_give_the_integral_over_every_cell(sat):
    model = model_of("~ type + MultiGeyer(0.8, sat)", [120, 60] + [8] * 10, names={"sat": sat}, edge="none")
    spec, (scene,), scheme = model.spec, model.scenes, SizedMidpoint(Resolution(0.01, 256))
    theta, nodes = np.random.default_rng(1).normal(0, 0.2, len(spec)), scheme.nodes(spec, scene)
    for kind, block in enumerate(scheme.design(spec, [scene]).groups[0]):
        sites = Sites(nodes.coords, kind)
        columns = spec.components[0].term.statistic(scene.pattern, sites).columns
        level = theta[0] + (kind > 0) * theta[kind] + columns @ theta[spec.split :]
        assert block.dummy.mass(theta[block.index]).sum() == pytest.approx(nodes.weight @ np.exp(level), rel=1e-9)


def test_a_finer_design_starts_from_the_coarser_even_if_the_first_type_is_rare():
    model = model_of("~ type + MultiGeyer(0.8, 2)", [3, 4, 2] + [60] * 9, edge="none")
    coarse, fine = (
        maximum(model.spec, model.scenes, SizedMidpoint(Resolution(cell, 256)), True) for cell in (0.02, 0.004)
    )
    problem = fine.solution.problem
    cold, warm, best = map(
        problem.regression.value, (problem.start, solution._better_start(problem, coarse.solution), fine.solution.b)
    )
    assert best - warm < 0.5 * (best - cold)
    again = solution.solve(model.spec, fine.design, model.scenes, True, near=coarse.solution)
    np.testing.assert_allclose(again.reported, fine.solution.reported, atol=1e-5)


def many_types(formula, counts=(150, 80, 3, 1, *[20] * 8), cell=0.002, **options):
    model = model_of(formula, counts, edge="none", **options)
    return maximum(model.spec, model.scenes, SizedMidpoint(Resolution(cell, 256)), True)


@pytest.mark.parametrize(
    "formula",
    ["~ type + MultiGeyer(0.8, 2)", "~ type * slope + MultiStrauss(0.7)", "~ type + MultiGeyer(0.5, 1) + Strauss(1)"],
)
def test_sketches_have_the_exact_score_and_change_no_estimate(formula, monkeypatch):
    monkeypatch.setattr(regression, "_WORTH_A_SKETCH", np.inf)
    plain = many_types(formula).solution
    monkeypatch.setattr(regression, "_WORTH_A_SKETCH", 1.5)
    monkeypatch.setattr(regression, "_DRAWS", 30)
    whole, start = plain.problem.regression, plain.problem.start
    sketch = whole.sketch(start)
    assert sketch.rows < whole.rows / 1.5
    (score, information), (rough_score, rough) = whole.derivatives(start), sketch.derivatives(start)
    np.testing.assert_allclose(rough_score, score, atol=1e-8)
    assert np.linalg.norm(rough - information) < 0.2 * np.linalg.norm(information)
    sketched = many_types(formula).solution
    np.testing.assert_allclose(sketched.reported, plain.reported, atol=1e-4)
    np.testing.assert_array_equal(sketched.estimated, plain.estimated)


def test_a_value_is_cut_short_only_below_its_floor():
    found = many_types("~ type + MultiGeyer(0.8, 2)", cell=0.02).solution
    whole, b = found.problem.regression, found.problem.start
    value = whole.value(b)
    assert whole.value_above(b, value - 1e-6) == pytest.approx(value, abs=1e-9)
    assert value < whole.value_above(b, value + 200) < value + 200


@pytest.mark.parametrize("loss", ["sampled", "logistic"])
def test_rough_steps_lead_to_the_weight_and_the_estimate_that_exact_ones_do(loss, monkeypatch):
    rng = np.random.default_rng(0)
    places = pd.DataFrame(rng.random((6000, 6)), columns=list("xyabcd"))
    records = places.sample(
        150, weights=np.exp(3 * np.sin(4 * places["a"]) * places["b"]), random_state=0, replace=True
    )
    model = gg.ppm("~ Niche(a, b, c, d)", records, background=places, quadrature=loss)
    quick = maximum(model.spec, model.scenes, model.quadrature, True)
    assert quick.solution.problem.regression.is_large
    monkeypatch.setattr(regression, "_LONG", np.inf)
    monkeypatch.setattr(conditioning, "_WIDE", np.inf)
    plain = maximum(model.spec, model.scenes, model.quadrature, True)
    assert quick.solution.weights == pytest.approx(plain.solution.weights, rel=2e-3)
    assert np.abs((quick.solution.theta - plain.solution.theta) / plain.yardstick).max() < 2e-3


def test_a_sum_of_plain_variables_has_the_columns_that_patsy_makes():
    places, models = stand([20])[["x", "y"]].to_numpy(), ("~ y + slope + x", "~ I(y) + I(slope) + I(x)")
    trends = [(model.spec.trend, model.scenes[0].setting) for model in (model_of(own, [50]) for own in models)]
    assert [trend._plain for trend, _ in trends] == [["", "y", "slope", "x"], None]
    for quick, plain in zip(*(trend.at(setting, places) for trend, setting in trends)):
        np.testing.assert_array_equal(quick, plain)


def test_the_types_of_two_sparse_terms_share_their_index_arrays():
    first, *others = many_types("~ type + MultiGeyer(0.5, 1) + MultiStrauss(0.3)", cell=0.02).design
    indices = first.dummy.columns.interactions.indices
    assert all(np.shares_memory(block.dummy.columns.interactions.indices, indices) for block in others)
