import itertools

import numpy as np
import pytest
import shapely
from helpers import BOX, ELL, distances, uniform
from hypothesis import given
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.common.arrays import classify, radix_order, sort_order
from gibbsglm.geometry import neighbours
from gibbsglm.geometry.discs import coverage_areas
from gibbsglm.geometry.edge_weights import ripley_weights, translation_weights
from gibbsglm.geometry.grid import Grid
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.geometry.voronoi import tile_areas
from gibbsglm.geometry.windows import Box

seeds = st.integers(0, 10**6)


def found_pairs(index, sites):
    return sorted(pair for chunk in index.pairs(sites) for pair in zip(chunk.site.tolist(), chunk.point.tolist()))


@given(seeds, st.integers(1, 3), st.integers(0, 60), st.floats(1e-3, 6), st.booleans(), st.booleans())
def test_kernel_equals_brute_force(seed, dim, count, radius, periodic, rounded):
    rng, box = np.random.default_rng(seed), Box([-1] * dim, [3, 2, 5][:dim])
    points, sites = box.uniform(count, rng), box.uniform(40, rng)
    if rounded:  # ties at the radius, duplicates, and points on the boundary
        points, sites, radius = points.round(1), sites.round(1), max(round(radius, 1), 0.1)
    gaps = np.abs(sites[:, None] - points[None])
    gaps = np.minimum(gaps, box.sides - gaps) if periodic else gaps
    expected = [tuple(pair) for pair in np.argwhere((gaps * gaps).sum(axis=2) <= radius * radius).tolist()]
    assert found_pairs(NeighbourIndex(points, radius, box if periodic else None), sites) == expected


def test_kernel_chunks_cover_the_sites_in_order(monkeypatch):
    points = uniform(300).coords
    whole = found_pairs(NeighbourIndex(points, 1.5), points)
    monkeypatch.setattr(neighbours, "CHUNK", 7)
    chunks = list(NeighbourIndex(points, 1.5).pairs(points))
    assert [chunk.block.start for chunk in chunks[1:]] == [chunk.block.stop for chunk in chunks[:-1]]
    assert len(chunks) > 200
    assert found_pairs(NeighbourIndex(points, 1.5), points) == whole


def test_kernel_work_is_linear_for_tight_clusters_far_apart():
    rng = np.random.default_rng(1)
    points = np.repeat(rng.random((20, 2)) * 1e4, 1000, axis=0) + rng.normal(size=(20000, 2))
    index = NeighbourIndex(points, 0.05)
    assert index.candidates(points) < 4 * len(found_pairs(index, points))


@given(seeds, st.integers(1, 3), st.floats(0.05, 4))
def test_grid_counts_and_pairs_equal_brute_force(seed, dim, radius):
    rng, box = np.random.default_rng(seed), Box([0] * dim, [4, 3, 2][:dim])
    grid, points = Grid.over(box, (13, 7, 5)[:dim]), box.dilated(1).uniform(30, rng)
    points = points[np.argsort(points[:, -1])]
    apart = distances(grid.centres(), points)
    by_slab = [part.counts(points[part.near(points, radius)], radius) for _, part in grid.slabs(20)]
    np.testing.assert_array_equal(np.concatenate(by_slab), (apart <= radius).sum(axis=1))
    sums = sum(
        (np.bincount(cell, squared, grid.size) for cell, squared in grid.pairs(points, radius)), np.zeros(grid.size)
    )
    np.testing.assert_allclose(sums, (apart**2 * (apart <= radius)).sum(axis=1), atol=1e-10)


@given(seeds)
def test_linear_sorts_and_classes(seed):
    rng = np.random.default_rng(seed)
    keys, values = rng.integers(0, 2 ** rng.integers(1, 60), 3000), np.r_[rng.random(3000) * 1e-12, 1e6]
    np.testing.assert_array_equal(keys[radix_order(keys)], np.sort(keys))
    np.testing.assert_array_equal(values[sort_order(values)], np.sort(values))
    rows = rng.integers(0, 4, (500, 4)).astype(float)
    which, example = classify(list(rows.T.copy()))
    np.testing.assert_array_equal(rows[example][which], rows)
    assert len(example) == len(np.unique(rows, axis=0))


@pytest.mark.parametrize("form", [[(0, 4), (1, 3)], (0, 1, 4, 3), shapely.box(0, 1, 4, 3), np.array([[0, 4], [1, 3]])])
def test_forms_of_a_box(form):
    assert gg.as_window(form) == Box([0, 1], [4, 3])


def test_cells_of_a_polygon():
    window = gg.as_window(ELL)
    grid = Grid.over(window, (23, 17))
    areas, nodes, _ = window.cells(grid.edges)
    corners = grid.centres() - grid.step / 2
    np.testing.assert_allclose(
        areas, shapely.area(shapely.intersection(ELL, shapely.box(*corners.T, *(corners + grid.step).T))), atol=1e-9
    )
    assert window.contains(nodes[areas > 0]).all()


def test_border_is_decided_by_distance_at_concave_corners():
    window = gg.as_window(ELL)
    points = uniform(20000, ELL).coords
    expected = shapely.distance(ELL.boundary, shapely.points(points)) >= 0.8
    np.testing.assert_array_equal(window.boundary_distance(points, 0.8) >= 0.8, expected)
    assert np.mean(window.eroded(0.8).contains(points) != expected) < 1e-4


@pytest.mark.parametrize("window", [BOX, ELL])
def test_edge_weights_against_shapely(window):
    window, rng = gg.as_window(window), np.random.default_rng(2)
    offsets, shape = rng.uniform(-1, 1, (40, 2)), window.geometry
    overlaps = [shape.intersection(shapely.affinity.translate(shape, *offset)).area for offset in offsets]
    np.testing.assert_allclose(translation_weights(window, offsets, 1.5), window.area / np.array(overlaps), rtol=5e-4)
    centres, radii = np.vstack([window.uniform(39, rng), [0, 0]]), rng.uniform(0.1, 3, 40)
    circles = shapely.boundary(shapely.buffer(shapely.points(centres), radii, quad_segs=512))
    inside = shapely.length(shapely.intersection(circles, shape)) / shapely.length(circles)
    np.testing.assert_allclose(ripley_weights(window, centres, radii), 1 / inside, rtol=1e-4)


def test_ripley_weights_in_one_and_three_dimensions():
    np.testing.assert_array_equal(ripley_weights(Box([0], [5]), np.array([[1.0], [1.0]]), np.array([0.5, 2])), [1, 2])
    centres = np.array([[0, 0, 0], [0, 0, 5], [0.5, 5, 5], [5, 5, 0.5], [5, 5, 5]])
    np.testing.assert_allclose(
        ripley_weights(Box([0] * 3, [10] * 3), centres, np.ones(5)), [8, 4, 4 / 3, 4 / 3, 1], rtol=1e-3
    )


@pytest.mark.parametrize("window", [BOX, ELL])
@pytest.mark.parametrize("rounded", [False, True], ids=["general", "tangent and coincident"])
def test_disc_areas_against_polygons(window, rounded):
    window = gg.as_window(window)
    centres = window.dilated(0.5).uniform(30, np.random.default_rng(3))
    centres = np.vstack([centres, centres[:3]]).round(0) if rounded else centres
    counts, areas = coverage_areas(window, [(centres, 0.5), (centres, 1.0)])
    assert areas.sum() == pytest.approx(window.area, rel=1e-9)
    for column, radius in zip(counts.T, (0.5, 1.0)):
        discs = shapely.intersection(shapely.buffer(shapely.points(centres), radius, quad_segs=256), window.geometry)
        overlaps = sum(a.intersection(b).area for a, b in itertools.combinations(discs, 2))
        expected = [shapely.union_all(discs).area, shapely.area(discs).sum(), overlaps]
        np.testing.assert_allclose(
            [areas @ (column > 0), areas @ column, areas @ (column * (column - 1) / 2)], expected, rtol=5e-5, atol=1e-9
        )


def test_tiles_of_grid_points_and_duplicates():
    window = gg.as_window(BOX)
    points = Grid.over(window, (10, 8)).centres()
    np.testing.assert_allclose(tile_areas(np.vstack([points, points[:1]]), window), [0.5, *[1] * 79, 0.5], atol=1e-6)
    np.testing.assert_allclose(tile_areas(np.array([[4.0], [1.0], [2.0]]), Box([0], [5])), [2, 1.5, 1.5])
