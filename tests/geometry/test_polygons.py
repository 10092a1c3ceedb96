"""The quick ways with polygons, against shapely's overlays."""

import numpy as np
import pytest
import shapely
from helpers import ELL
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.geometry.edge_weights import ripley_weights, translation_weights
from gibbsglm.geometry.windows import Box, Polygon

seeds = st.integers(0, 10**6)
few = settings(max_examples=15, deadline=None)


def ragged(rng, count=300):
    """A star with a rough outline, a hole and an island."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii = 4 + np.sin(5 * angles) + 0.1 * rng.standard_normal(count)
    star = shapely.Polygon(5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    return star.difference(shapely.Point(5, 5).buffer(1, 3)).union(shapely.box(4.8, 4.7, 5.3, 5.2))


def pixelated(rng):
    """Whole pixels, some of which touch only at their corners."""
    x, y = np.nonzero(rng.random((10, 10)) < 0.75)
    return shapely.union_all(shapely.box(x, y, x + 1, y + 1))


shapes = st.sampled_from([ragged, pixelated])


@few
@given(seeds, shapes, st.sampled_from([0, 5e6]), st.booleans())
def test_cells_have_the_areas_and_centroids_of_overlays(seed, make, shift, on_vertices):
    rng = np.random.default_rng(seed)
    shape = make(rng)
    edges = [np.arange(2, 12, 2.0) if on_vertices else np.sort(rng.uniform(-1, 11, 9)) for _ in "xy"]
    window = gg.as_window(shapely.affinity.translate(shape, shift, shift))
    areas, nodes, cut = window.cells([lines + shift for lines in edges])
    (left, bottom), (right, top) = (np.meshgrid(*(e[part] for e in edges)) for part in (slice(-1), slice(1, None)))
    boxes = shapely.box(left, bottom, right, top).ravel()
    pieces = shapely.intersection(shape, boxes)
    np.testing.assert_allclose(areas, shapely.area(pieces), atol=1e-7)
    assert cut[(areas > 1e-7) & (areas < shapely.area(boxes) - 1e-7)].all()
    pieces, nodes = pieces[areas > 1e-4], shapely.points(nodes[areas > 1e-4] - shift)
    assert shapely.intersects(pieces, nodes).all()
    centroids = shapely.centroid(pieces)
    central = shapely.contains(shapely.buffer(pieces, -1e-4), centroids)
    np.testing.assert_allclose(shapely.distance(nodes, centroids)[central], 0, atol=1e-5)


def test_cells_of_a_grid_that_misses_the_boundary():
    window = gg.as_window(ELL)
    for corner, area in [((1, 5), 1), ((20, 5), 0), ((-5, 5), 0), ((1, 30), 0)]:
        areas, _, cut = window.cells([np.array([low, low + 1.0]) for low in corner])
        assert (areas.tolist(), cut.tolist()) == ([area], [False])


@few
@given(seeds, shapes, st.sampled_from([0.3, np.inf]))
def test_boundary_distances_of_many_points(seed, make, limit):
    rng = np.random.default_rng(seed)
    shape, points = make(rng), rng.uniform(-2, 12, (20000, 2))
    found = gg.as_window(shape).boundary_distance(points, limit)[:500]
    expected = shapely.distance(shape.boundary, shapely.points(points[:500]))
    np.testing.assert_allclose(found, np.where(expected <= limit, expected, np.inf), atol=1e-12)


@few
@given(seeds, shapes)
def test_ripley_weights_of_centres_inside_on_sides_and_on_vertices(seed, make):
    rng = np.random.default_rng(seed)
    window = gg.as_window(make(rng))
    sides = window.segments[rng.integers(len(window.segments), size=5)]
    centres = np.vstack([window.uniform(5, rng), sides[:, 0], sides.mean(axis=1)]).repeat(2, axis=0)
    radii = rng.choice([0.5, 1, 2, 2**0.5, 5, 20], len(centres))  # on pixels these touch sides and pass through corners
    angles = (np.arange(4000) + 0.5) * 2 * np.pi / 4000
    around = centres[:, None] + radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    shares = window.contains(around.reshape(-1, 2)).reshape(len(centres), -1).mean(axis=1)
    np.testing.assert_allclose(1 / ripley_weights(window, centres, radii), shares, atol=2e-3)


@few
@given(seeds)
def test_a_rectangle_has_the_same_weights_as_a_box_and_as_a_polygon(seed):
    rng, box = np.random.default_rng(seed), Box([0, 0], [4, 3])
    centres, radii = box.uniform(200, rng).round(seed % 2 * 5), rng.integers(0, 13, 200) / 2
    as_polygon = ripley_weights(Polygon(box.geometry), centres, radii)
    np.testing.assert_allclose(1 / as_polygon, 1 / ripley_weights(box, centres, radii), atol=1e-7)


@pytest.mark.parametrize("make", [ragged, pixelated, lambda rng: ragged(rng, 1200)])
def test_translation_weights_of_intricate_polygons(make):
    rng = np.random.default_rng(0)
    shape, offsets = make(rng), np.vstack([rng.uniform(-1.4, 1.4, (6, 2)), [[0, 0], [-1, 0], [0, 2]]])
    shares = [shape.intersection(shapely.affinity.translate(shape, *offset)).area / shape.area for offset in offsets]
    np.testing.assert_allclose(1 / translation_weights(gg.as_window(shape), offsets, 2.0), shares, rtol=1e-3)


def test_a_staircase_is_eroded_and_dilated_by_the_distance():
    rows = np.arange(300)
    half = np.round(np.sqrt(150**2 - (rows - 149.5) ** 2) * (1 + 0.1 * np.sin(rows / 9)))
    window = gg.as_window(shapely.union_all(shapely.box(-half, rows, half, rows + 1)))
    eroded, dilated = window.eroded(6), window.dilated(6)
    np.testing.assert_allclose(window.boundary_distance(eroded.segments.mean(axis=1)), 6, rtol=5e-3)
    assert eroded.area == pytest.approx(window.geometry.buffer(-6, quad_segs=64).area, rel=1e-4)
    assert 6 <= window.boundary_distance(dilated.segments.mean(axis=1)).min() < 6 * 1.11


def test_a_border_around_many_specks_has_its_true_area():
    x, y = 5 + 4 * np.mgrid[:60, :60].reshape(2, -1)
    specks, island = shapely.multipolygons(shapely.box(x, y, x + 0.2, y + 0.2)), shapely.box(300, 0, 310, 10)
    window = gg.as_window(shapely.box(0, 0, 250, 250).difference(specks).union(island))
    assert window.eroded(1).area == pytest.approx(248**2 + 8**2 - 3600 * (0.04 + 0.8 + np.pi), rel=1e-9)
    assert window.eroded(10) is None


def test_windows_are_equal_just_when_they_differ_by_rounding():
    window = gg.as_window(ELL)
    assert len({window, gg.as_window(shapely.segmentize(ELL, 0.7)), gg.as_window(shapely.reverse(ELL))}) == 1
    assert len({Box([0, 0], [0.3, 1]), Box([1e-17, 0], [0.1 + 0.2, 1])}) == 1
    assert window != gg.as_window(ELL.difference(shapely.box(1, 1, 1.001, 1.001)))
    assert gg.as_window(ELL.difference(shapely.box(1, 1, 2, 2))) != gg.as_window(
        ELL.difference(shapely.box(1, 5, 2, 6))
    )
    assert Box([0, 0], [1, 1]) != Box([0, 0], [1, 1 + 1e-9])


def test_a_long_side_that_meets_a_fine_curve_keeps_its_border():
    window = gg.as_window(shapely.box(0, 0, 100, 100).difference(shapely.Point(70, -8).buffer(10, quad_segs=1000)))
    np.testing.assert_allclose(window.boundary_distance(window.eroded(6).segments.mean(axis=1)), 6, rtol=2e-3)
