"""A class or a type without enough points leaves its own coefficients open, and no others."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, at_bounds, uniform

import gibbsglm as gg
from gibbsglm.models.ppm.pseudolikelihood import maximum

pytestmark = at_bounds


def test_an_empty_reference_class_has_intensity_zero():
    points = uniform(200, [(2, 10), (0, 8)]).coords
    with pytest.warns(gg.BoundaryWarning, match="do not determine"):
        res = gg.ppm("~ I(x > 2) + y", points, window=BOX, quadrature=gg.Midpoint(50)).fit()
    alone = gg.ppm("~ y", points, window=[(2, 10), (0, 8)], quadrature=gg.Midpoint((40, 50))).fit()
    assert res.params.iloc[:2].tolist() == [-np.inf, np.inf]
    assert res.bse.isna().tolist() == [True, True, False]
    assert (res.params["y"], res.bse["y"], res.llf) == pytest.approx((alone.params["y"], alone.bse["y"], alone.llf))
    np.testing.assert_allclose(res.predict([[1, 3], [5, 3]]), [0, alone.predict([[5, 3]])[0]], atol=1e-9)


@pytest.mark.parametrize("formula", ["~ type * image", "~ image:type", "~ 0 + type:image"])
@pytest.mark.parametrize("images", [3, 12])
def test_every_type_may_be_absent_from_some_image(formula, images):
    frame = uniform(600).to_frame().assign(type=np.resize(list("abc"), 600), image=np.arange(600) * images // 600)
    frame = frame[frame["type"] != np.array(list("abc"))[frame["image"] % 3]]
    res = gg.ppm(formula, frame, window=BOX, marks="type", groups="image").fit()
    fitted = np.vstack([res.predict([[5, 4]], group=image) for image in range(images)])
    np.testing.assert_allclose(80 * fitted, pd.crosstab(frame["image"], frame["type"]), atol=1e-5)


@pytest.mark.parametrize("label", ["a", "z"])
@pytest.mark.parametrize("place", [(5.0, 4.0), (0.01, 0.01)], ids=["inside", "border"])
@pytest.mark.parametrize(("term", "types"), [("MultiStrauss(r=0.5)", 2), ("MultiGeyer(r=0.25, sat=2)", 6)])
def test_a_type_with_one_point_costs_the_others_nothing(term, types, place, label):
    frame = uniform(900).to_frame().assign(type=np.resize(list("bcdefg")[:types], 900))
    lone = pd.DataFrame([{"x": place[0], "y": place[1], "type": label}])
    without, beside = (
        gg.ppm(f"~ type + type:x + {term}", table, window=BOX, marks="type").fit(constrain=False)
        for table in (frame, pd.concat([frame, lone], ignore_index=True))
    )
    shared = [name for name in without.names if name.startswith("Multi") or name.endswith("]:x")]
    assert np.all(np.abs(beside.params[shared] - without.params[shared]) < 0.5 * without.bse[shared])
    np.testing.assert_allclose(beside.bse[shared], without.bse[shared], rtol=0.25)


@pytest.mark.parametrize("label", ["a", "z"])
def test_a_lone_point_beyond_every_dummy_point_leaves_its_trend_open(label):
    frame = uniform(300).to_frame().assign(type=np.resize(["b", "c"], 300))
    frame.loc[300] = [9.99, 4.0, label]
    model = gg.ppm("~ 0 + type + type:x", frame, window=BOX, marks="type")
    solution = maximum(model.spec, model.scenes, gg.Midpoint(20), True).solution
    assert solution.undetermined.tolist() == [f"[{label}]" in name for name in model.exog_names]
    others = gg.ppm("~ 0 + type + type:x", frame[:300], window=BOX, marks="type", quadrature=gg.Midpoint(20)).fit()
    np.testing.assert_allclose(solution.theta[solution.estimated], others.params, atol=1e-7)


def test_a_whole_term_that_repeats_another_is_still_refused():
    frame = uniform(600).to_frame().assign(type=np.resize(list("abcdefg"), 600))
    with pytest.raises(gg.FitError, match="collinear"):
        gg.ppm("~ type + MultiStrauss(r=0.5) + Strauss(r=0.5)", frame, window=BOX, marks="type").fit(constrain=False)


@pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")
def test_a_first_group_without_points_in_use_can_be_refined():
    pines = gg.datasets.load("swedishpines")
    edge = gg.PointPattern([[0.1, 0.1], [9.5, 5]], pines.window)
    fits = [
        gg.ppm("~ plot + Strauss(r=0.75)", gg.Replicates(dict(order), "plot")).fit()
        for order in ([("a", edge), ("b", pines)], [("b", pines), ("a", edge)])
    ]
    first, last = (fit.refine(size=400, rng=1) for fit in fits)
    assert abs(first.params.iloc[-1] - last.params.iloc[-1]) < 4 * np.hypot(
        first.mc_error.iloc[-1], last.mc_error.iloc[-1]
    )
    errors = [fit.get_prediction([[5, 5]], group="b").se_mean.item() for fit in (first, last)]
    assert errors[0] == pytest.approx(errors[1], rel=0.25)
