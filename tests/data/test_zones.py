"""Zones have exact areas in a fit, at about the cost of a raster, wherever they lie and however they are listed."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from helpers import BOX, ELL, assert_within, spaced, uniform
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.quadrature.midpoint import SizedMidpoint, first_resolution

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")
UTM = np.array([580440.38505253, 5674156.51146465])
SQUARES = [shapely.box(2 * i, 2 * j, 2 * i + 2, 2 * j + 2) for j in range(4) for i in range(5)]


def mosaic(count, seed=0):
    sites, frame = np.random.default_rng(seed).uniform(0, 10, (count, 2)), shapely.box(-1, -1, 11, 11)
    return shapely.intersection(
        shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=frame)), frame
    )


@pytest.mark.parametrize("window", [BOX, ELL])
@pytest.mark.parametrize(("count", "classes"), [(7, 3), (600, 3), (600, 600)])
def test_the_likelihood_is_that_of_the_exact_areas(window, count, classes):
    first, second, points = mosaic(count), mosaic(3, seed=4), uniform(300, window)
    a, b, x = np.arange(count) % classes / classes, np.array([0, 1, 3]), np.array([2.0, 7.0, 12.0])
    maps = {"a": gg.Zones(first, a), "b": gg.Zones(second, b), "c": gg.Raster([[0, 1, 1]] * 2, x, [0, 10])}
    res = gg.ppm("~ a + b + c", points, covariates=maps).fit()
    pieces = shapely.intersection(shapely.intersection(first[:, None], second), points.window.geometry)
    areas = shapely.area(shapely.intersection(pieces[..., None], shapely.box([-1, 4.5], -1, [4.5, 11], 11)))
    columns = np.stack([np.ones(areas.shape), *np.meshgrid(a, b, [0, 1], indexing="ij")], axis=-1).reshape(-1, 4)
    seen = [len(points), *(own(*points.coords.T).sum() for own in maps.values())]
    np.testing.assert_allclose(areas.ravel() * np.exp(columns @ res.params.to_numpy()) @ columns, seen, rtol=1e-6)


@pytest.mark.parametrize("terms", ["Strauss(r=0.6)", "x + Geyer(r=0.5, sat=2)", "AreaInter(r=0.3)", "Softcore(0.3)"])
@pytest.mark.parametrize("window", [BOX, ELL])
def test_slanted_zones_with_an_interaction_agree_with_a_fine_grid(terms, window):
    formula, points = f"~ soil + {terms}", spaced(110, window)
    maps = {"soil": gg.Zones(mosaic(12), list("abc") * 4)}
    res, fine = (
        gg.ppm(formula, points, covariates=maps, edge="none", quadrature=scheme).fit()
        for scheme in (None, gg.Midpoint(401))
    )
    assert_within(res.params, fine.params, fine.bse, 0.1)


def test_squares_need_no_more_rows_than_the_same_raster():
    names, points = np.resize(list("abc"), 20), spaced(150)
    raster = gg.Raster(names.reshape(4, 5), np.arange(1, 10, 2), np.arange(1, 8, 2))
    models = [gg.ppm("~ z + Strauss(r=0.6)", points, covariates={"z": z}) for z in (gg.Zones(SQUARES, names), raster)]
    fits = [model.fit() for model in models]
    assert_within(fits[0].params, fits[1].params, fits[1].bse, 0.1)
    schemes = [SizedMidpoint(first_resolution([model.spec], model.scenes)) for model in models]
    designs = [scheme.audited(model.spec, model.scenes) for scheme, model in zip(schemes, models)]
    assert designs[0][0].entries < 2 * designs[1][0].entries
    error = designs[0][1](fits[0].params.to_numpy(), np.eye(4))
    assert not error.tile_noise.any()


@settings(max_examples=10, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.permutations(range(20)), st.booleans(), st.booleans())
def test_points_on_sides_go_as_on_a_raster_in_any_order_and_place(order, is_far, is_cropped):
    values, origin = np.random.default_rng(0).permutation(20), UTM * is_far
    points, window = np.mgrid[0:9, 2:9].reshape(2, -1).T, shapely.box(0, 2, 8, 8)
    raster = gg.Raster(values.reshape(4, 5), np.arange(1, 10, 2), np.arange(1, 8, 2))
    order = [k for k in order if not is_cropped or window.covers(SQUARES[k])]
    moved = shapely.transform([window, *(SQUARES[k] for k in order)], lambda xy: xy * 1.1 + origin)
    zones = gg.Zones(moved[1:], values[order])
    res = gg.ppm("~ z", points * 1.1 + origin, window=moved[0], covariates={"z": zones}).fit()
    assert res.params["z"] == pytest.approx(
        gg.ppm("~ z", points, window=window, covariates={"z": raster}).fit().params["z"]
    )


@pytest.mark.filterwarnings("ignore:The covariate .* is missing")
@pytest.mark.parametrize("spare", [0, 1])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_opens_no_crack_where_a_corner_meets_a_slanted_side(seed, spare):
    shares = np.r_[0, np.sort(np.random.default_rng(seed).random(5)), 1]
    side = [(10 * share, 1 + 7 * share) for share in shares]
    below = [shapely.Polygon([p, (p[0], 0), (q[0], 0), q]) for p, q in pairwise(side)]
    shapes = shapely.transform([*below, shapely.Polygon([(0, 1), (10, 8), (0, 8)])], lambda xy: xy + UTM)
    points = uniform(50, (*UTM - spare, *np.add(UTM, [10, 8]) + spare))
    window = gg.ppm("~ z", points, covariates={"z": gg.Zones(shapes, np.arange(7))}).data.window
    assert window.eroded(1).area == pytest.approx(8 * 6, rel=1e-5)
