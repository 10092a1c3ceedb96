import numpy as np
import pytest
from helpers import BOX, ELL, at_bounds, distances, spaced, uniform
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

import gibbsglm as gg


def test_clone_fit_predict_and_score():
    frame = spaced(70).to_frame()
    model = gg.GibbsEstimator("~ x + Strauss(r=r)", window=BOX, names={"r": 0.5}, blocks=gg.SpatialBlockCV(BOX))
    copy = clone(model).set_params(names__r=0.8, blocks=None)
    assert (model.get_params()["names"], copy.names) == ({"r": 0.5}, {"r": 0.8})
    with pytest.raises(NotFittedError):
        copy.predict(frame)
    res = gg.ppm("~ x + Strauss(r=0.8)", frame, window=BOX).fit()
    np.testing.assert_allclose(copy.fit(frame).predict(frame), res.predict(frame, "conditional"))
    assert copy.score(frame) == pytest.approx(res.llf, abs=0.1)
    with pytest.raises(ValueError, match="blocks="):
        copy.score(frame[:20])


def test_poisson_scores_in_closed_form():
    frame, cv = uniform(200, ELL).to_frame(), gg.SpatialBlockCV(ELL, 3)
    expected = []
    for fold, (train, test) in enumerate(cv.split(frame)):
        area = ELL.intersection(cv.ground([fold])).area
        beta = len(train) / (ELL.area - area)
        expected.append(len(test) * np.log(beta) - beta * area)
    np.testing.assert_allclose(
        cross_val_score(gg.GibbsEstimator(window=ELL, blocks=cv), frame, cv=cv), expected, rtol=1e-9
    )


def test_held_out_blocks_are_scored_given_the_points_around_them():
    frame, cv = spaced(110).to_frame(), gg.SpatialBlockCV(BOX, 4, blocks=3)
    train, test = next(cv.split(frame))
    model = gg.GibbsEstimator("~ Strauss(r=0.6)", window=BOX, edge="none", blocks=cv).fit(frame.iloc[train])
    (beta, gamma), points = model.results_.natural_params, frame.to_numpy()
    places = np.stack(np.meshgrid((np.arange(450) + 0.5) / 45, (np.arange(360) + 0.5) / 45), axis=-1).reshape(-1, 2)
    places = places[cv.folds(places) == 0]
    seen = np.log(beta * gamma ** ((distances(points[test], points) <= 0.6).sum(axis=1) - 1)).sum()
    expected = seen - np.sum(beta * gamma ** (distances(places, points) <= 0.6).sum(axis=1)) / 45**2
    assert model.score(frame.iloc[test]) == pytest.approx(expected, abs=0.05)
    fitted = model.results_.model.design[["x", "y"]].to_numpy()
    assert distances(fitted[::7], points[test]).min() > 0.59  # no held-out point is within reach of what was fitted


@at_bounds
@pytest.mark.parametrize(
    ("formula", "grid", "best"),
    [
        (
            "~ 1",
            {"formula": ["~ 1", "~ y + Strauss(r=0.5)", "~ sin(x / 2) + Strauss(r=0.5)"]},
            "~ sin(x / 2) + Strauss(r=0.5)",
        ),
        ("~ sin(x / 2) + Strauss(r=r)", {"names__r": [0.3, 0.5, 0.8]}, 0.5),
        ("~ s(x, penalty=weight)", {"names__weight": [1, 1e7]}, 1),
    ],
)
def test_grid_search_finds_the_truth(formula, grid, best):
    window = [(0, 20), (0, 20)]
    frame = (
        gg.GibbsProcess("~ offset(sin(x / 2)) + Strauss(r=0.5)", {"beta": 2, "gamma": 0.1}, window)
        .simulate(rng=1)
        .to_frame()
    )
    cv = gg.SpatialBlockCV(window, 4, blocks=5, border=0.8)
    search = GridSearchCV(gg.GibbsEstimator(formula, window=window, blocks=cv), grid, cv=cv, error_score="raise").fit(
        frame
    )
    assert list(search.best_params_.values()) == [best]


@pytest.mark.parametrize("other", [KFold(3), gg.SpatialBlockCV(BOX, 3, blocks=3)])
def test_another_splitter_is_refused(other):
    model = gg.GibbsEstimator(window=BOX, blocks=gg.SpatialBlockCV(BOX, 4, blocks=2))
    with pytest.raises(ValueError, match="same SpatialBlockCV"):
        cross_val_score(model, uniform(100).to_frame(), cv=other, error_score="raise")


@pytest.mark.parametrize("blocks", [None, gg.SpatialBlockCV(BOX, 4, blocks=2)])
def test_another_pattern_is_scored_on_all_of_its_own_window(blocks):
    model = gg.GibbsEstimator(window=BOX, blocks=blocks).fit(uniform(160).to_frame())
    assert model.score(uniform(30, (0, 0, 20, 3))) == pytest.approx(30 * np.log(2) - 2 * 60)
    assert model.score(gg.PointPattern([[1, 1]], BOX)) == pytest.approx(np.log(2) - 2 * 80)


def test_ground_that_the_splitter_or_the_fit_lacks_is_refused():
    frame, half = uniform(100).to_frame(), gg.SpatialBlockCV((0, 0, 5, 8), 2)
    with pytest.raises(ValueError, match="outside the window"):
        next(half.split(frame))
    with pytest.raises(ValueError, match="do not cover"):
        gg.GibbsEstimator(window=BOX, blocks=half).fit(frame)
    with pytest.raises(ValueError, match="outside the window"):
        gg.GibbsEstimator(blocks=half).fit(frame[frame.x < 5]).score(frame)


def test_input_without_effect_is_pointed_out():
    frame = spaced(50).to_frame()
    with pytest.warns(gg.GibbsWarning, match="marks="):
        gg.GibbsEstimator(window=BOX).fit(frame, np.arange(50))
    with pytest.warns(gg.GibbsWarning, match="groups has no effect"):
        gg.SpatialBlockCV(BOX).split(frame, groups=np.arange(50))
    with pytest.warns(gg.GibbsWarning, match="Did you mean 'r'"):
        gg.GibbsEstimator("~ Strauss(r=r)", window=BOX, names={"r": 0.5}).set_params(names__R=0.7).fit(frame)
