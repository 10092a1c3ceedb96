"""The kernel estimate at the points, and its bandwidth."""

import numpy as np
import pytest
from helpers import BOX, ELL, assert_mean, distances, reference, uniform

import gibbsglm as gg
from gibbsglm.geometry.grid import Grid

SPATSTAT = reference("measures")


def by_hand(pattern, bandwidth, rows=slice(30)):
    """Each point left out, with the edge's share from a fine grid."""

    def kernel(places):
        squares = (distances(pattern.coords[rows], places) / bandwidth) ** 2
        return np.exp(-squares / 2) / (2 * np.pi * bandwidth**2) ** (pattern.dim / 2)

    shape = [(4000,), (240, 240), (36, 36, 36)][pattern.dim - 1]
    areas, nodes, _ = pattern.window.cells(Grid.over(pattern.window, shape).edges)
    others = kernel(pattern.coords)
    np.fill_diagonal(others, 0)
    return others.sum(axis=1) / (kernel(nodes[areas > 0]) @ areas[areas > 0])


@pytest.mark.parametrize(
    ("count", "window", "bandwidth"),
    [
        (60, BOX, 1),
        (3000, BOX, 0.6),
        (3000, ELL, 0.5),
        (3000, ELL, 0.12),
        (900, [(0, 9)], 0.3),
        (900, [(0, 1)] * 3, 0.3),
    ],
)
def test_values_at_the_points_are_sums_over_the_others(count, window, bandwidth):
    pattern = uniform(count, window)
    found = gg.kernel_density(pattern, bandwidth, at="points")
    np.testing.assert_allclose(found[:30], by_hand(pattern, bandwidth), rtol=0.004)


@pytest.mark.parametrize("name", ["amacrine", "ants", "redwood", "longleaf"])
def test_values_and_bandwidths_are_spatstats(name):
    pattern, known = gg.datasets.load(name), SPATSTAT[name]
    found = gg.kernel_density(pattern, pattern.window.sides[0] / 10, at="points")
    np.testing.assert_allclose(found[:10], known["left_out"], rtol=0.006 if name == "ants" else 1e-3)  # pixels
    if "bandwidth" in known:  # spatstat tried values that are 4% apart
        assert gg.kernel_density(pattern).bandwidth == pytest.approx(known["bandwidth"], rel=0.04)


def test_with_its_own_point_the_value_is_that_of_the_map():
    pattern, weights = uniform(80, ELL), np.arange(80.0)
    found = gg.kernel_density(pattern, 1, weights=weights, at="points", leave_one_out=False)
    np.testing.assert_allclose(
        found, gg.kernel_density(pattern, 1, weights=weights, pixels=400)(*pattern.coords.T), 0.02
    )


@pytest.mark.filterwarnings("ignore:The data hold")
def test_duplicates_the_unit_and_the_scale_of_weights_leave_the_bandwidth_alone():
    redwood = gg.datasets.load("redwood")
    plain, box = gg.kernel_density(redwood).bandwidth, np.array([redwood.window.lower, redwood.window.upper]).T
    doubled = gg.PointPattern(np.vstack([redwood.coords] * 2), redwood.window)
    assert gg.kernel_density(doubled).bandwidth == pytest.approx(plain, rel=0.01)
    assert gg.kernel_density(redwood, weights=np.full(62, 1e-4)).bandwidth == pytest.approx(plain, rel=0.01)
    larger = gg.kernel_density(redwood.coords * 1e3, window=(box * 1e3).tolist())
    assert larger.bandwidth == pytest.approx(plain * 1e3, rel=0.01)


def test_types_and_groups_are_smoothed_each_by_itself():
    table = uniform(120).to_frame().assign(species=list("aab") * 40, plot=[2, 1] * 60).iloc[::-1]
    options = {"window": BOX, "marks": "species", "groups": "plot", "types": "each", "weights": table["x"]}
    maps, values = gg.kernel_density(table, 2, **options), gg.kernel_density(table, 2, at="points", **options)
    assert values.index.equals(table.index)
    for (plot, species), rows in table.groupby(["plot", "species"]):
        own = {"window": BOX, "weights": rows["x"]}
        np.testing.assert_allclose(maps[plot][species].values, gg.kernel_density(rows, 2, **own).values)
        np.testing.assert_allclose(values[rows.index], gg.kernel_density(rows, 2, at="points", **own))


def test_a_patterns_own_density_leaves_each_point_out_of_its_inhomogeneous_k():
    pattern = uniform(100)
    by_map, by_points = (gg.kernel_density(pattern, 1.2, at=at) for at in ("pixels", "points"))
    np.testing.assert_allclose(*(gg.k_function(pattern, [1], intensity=own)["K"] for own in (by_map, by_points)))
    patterns = [uniform(200, seed=seed) for seed in range(12)]
    assert_mean([gg.k_function(p, [0.4], intensity=gg.kernel_density(p))["K"][0] for p in patterns], 0.16 * np.pi)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leave_one_out": True}, "at='points'"),
        ({"at": "points", "pixels": 9}, "sizes a raster"),
        ({"weights": [1, -1, 1]}, "negative weights"),
        ({"weights": [1, 0, 0]}, "two places"),
        ({"types": "each"}, "needs points with types"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gg.kernel_density(uniform(3), **options)
