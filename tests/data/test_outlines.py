"""Windows drawn around the points."""

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg

ANGLES = np.linspace(0, 2 * np.pi, 200, endpoint=False)
RADII = 400 + 70 * np.sin(5 * ANGLES) + 30 * np.sin(13 * ANGLES)
HOLES = [shapely.Point(x, y).buffer(radius) for x, y, radius in [(-130, 60, 90), (140, -90, 70), (60, 200, 55)]]
RAGGED = gg.as_window(
    shapely.Polygon(np.c_[RADII * np.cos(ANGLES), RADII * np.sin(ANGLES)]).difference(shapely.union_all(HOLES))
)


def uniform(seed, count=2000):
    """Points that are 15 apart, at the default count."""
    return RAGGED.uniform(count, np.random.default_rng(seed))


def test_the_area_is_unbiased_and_the_holes_are_found():
    shapes = [gg.outline(uniform(seed), 40) for seed in range(8)]
    # One outline's area has a spread of 1%. The polygon through the outermost points is 7% too small.
    assert np.mean([shape.area for shape in shapes]) == pytest.approx(RAGGED.area, rel=0.012)
    for shape in shapes:
        assert len(shape.interiors) == 3
        assert not shapely.intersects(shape, shapely.centroid(HOLES)).any()


@pytest.mark.parametrize("edge", ["border", "none"])
def test_uniform_points_in_a_ragged_region_do_not_seem_to_interact(edge):
    images = pd.concat([pd.DataFrame(uniform(k), columns=["x", "y"]).assign(image=k) for k in range(4)])

    def fit(window):
        model = gg.ppm("~ Strauss(r=15)", images, window=window, groups="image", edge=edge)
        return model.fit(constrain=False).natural_params["gamma"]

    drawn = fit(gg.outline(images, 40, groups="image"))
    assert drawn == pytest.approx(1, abs=0.04)  # three standard errors
    assert drawn == pytest.approx(fit(RAGGED), abs=0.015)
    assert fit(RAGGED.bounds) > 1.15


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1e-3, 1, 1e3]), pixels=st.booleans())
def test_every_point_is_inside_whatever_the_unit_and_origin(seed, scale, pixels):
    points = np.r_[uniform(seed, 300), [[900, 900]]]
    points = 20 * np.round(points / 20) if pixels else points  # with duplicates, and four points on one circle
    moved = (points + np.array([5e5, 4e6])) * scale
    shape = gg.outline(moved, 101 * scale)
    assert shape.is_valid
    assert shapely.contains_xy(shape, *moved.T).all()
    assert shape.area == pytest.approx(gg.outline(points, 101).area * scale**2, rel=0.01 if pixels else 1e-6)


def test_each_image_has_its_own_outline_within_its_frame():
    table = pd.concat([pd.DataFrame(uniform(k, 300) * k, columns=["u", "v"]).assign(image=k) for k in (1, 2)])
    frames = {k: shapely.box(*np.multiply(RAGGED.bounds, k)) for k in (1, 2)}
    shapes = gg.outline(table, 200, coords=["u", "v"], groups="image", within=frames)
    for k, shape in shapes.items():
        assert shape.equals(gg.outline(uniform(k, 300) * k, 200).intersection(frames[k]))
    images = gg.ppm("~ 1", table, window=shapes, coords=["u", "v"], groups="image").data
    assert gg.outline(images, 200, within=frames) == shapes


def test_a_distance_that_is_too_small_is_warned_of():
    with pytest.warns(gg.DataWarning, match="seem to repel.*Use 3[5-9] or more"):
        gg.outline(uniform(0), 15)


@pytest.mark.parametrize(
    ("points", "distance", "cause"),
    [
        (uniform(0, 50), 0.01, "unit of distance"),
        (uniform(0, 50), -1, "positive"),
        ([[0, 0], [1, 1], [2, 2]], 5, "span no area"),
        (np.empty((0, 2)), 5, "span no area"),
        (np.ones((5, 3)), 5, "plane"),
        (gg.PointPattern(np.eye(3), [(0, 1)] * 3), 5, "plane"),
    ],
)
def test_what_has_no_outline(points, distance, cause):
    with pytest.raises(ValueError, match=cause):
        gg.outline(points, distance)
