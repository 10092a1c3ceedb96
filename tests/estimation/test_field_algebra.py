"""The lattice, the prior and the banded factor of a field, against dense matrices and the Matérn correlation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gibbsglm as gg
from gibbsglm.estimation.field.banded import Curvature
from gibbsglm.estimation.field.lattice import Lattice
from gibbsglm.estimation.field.matern import Matern
from gibbsglm.estimation.field.mesh import Mesh

SHAPES = [(9,), (5, 7), (7, 5), (1, 6), (3, 4, 2)]


def lattice_of(shape):
    return Lattice(np.full(len(shape), 3.0), np.array(shape) * np.array([1, 1.2, 0.9])[: len(shape)], shape)


def precision(prior):
    return prior.times(np.eye(prior.lattice.size))


def test_the_field_has_the_matern_correlation_and_a_level_variance():
    mesh = Mesh(Lattice(np.zeros(2), np.array([20.0, 16.0]), (32, 26)))
    lattice = mesh.nodes
    root, centre = Matern(lattice, 4.0, 2.0).colour(np.eye(lattice.size)), lattice.size // 2
    variances = np.sum(root**2, axis=0)
    distance = np.linalg.norm(lattice.centres - lattice.centres[centre], axis=1)
    wanted = gg.LogGaussian("matern", smoothness=1).correlation(distance, 4.0)
    assert np.sum(mesh.inside(root) ** 2, axis=1).mean() == pytest.approx(2, rel=0.01)
    assert variances == pytest.approx(2, rel=0.2)  # reflecting edges would give 4 times as much in a corner
    assert root @ root[centre] / variances[centre] == pytest.approx(wanted, abs=0.03)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_slopes_of_the_prior_are_those_of_its_matrix(shape):
    lattice, step = lattice_of(shape), 1e-5
    prior, values = Matern(lattice, 2.0, 0.7), np.random.default_rng(0).normal(size=lattice.size)
    above, below = (Matern(lattice, 2.0 * np.exp(sign * step), 0.7) for sign in (1, -1))
    assert prior.log_det == pytest.approx(np.linalg.slogdet(precision(prior))[1])
    assert prior.log_det_slope == pytest.approx((above.log_det - below.log_det) / (2 * step), rel=1e-6)
    assert prior.slopes_times(values)[:, 0] == pytest.approx((above.times(values) - below.times(values)) / (2 * step))
    assert prior.whiten(prior.colour(values)) == pytest.approx(values)


@pytest.mark.parametrize("fields", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_banded_factor_gives_what_the_dense_inverse_does(shape, fields):
    mesh, rng = Mesh(lattice_of(shape)), np.random.default_rng(1)
    priors, weights = [Matern(mesh.nodes, 1.5 + k, 1 / (1 + k)) for k in range(fields)], mesh.interpolation.toarray()
    roots, size = rng.normal(size=(mesh.pieces.size, fields, fields)), mesh.nodes.size * fields
    whole = np.einsum("ci,cfg,cj->ifjg", weights, roots @ roots.mT, weights, optimize=True)
    stencil, units = mesh.stencil(roots @ roots.mT), np.eye(size).reshape(-1, fields, size)
    assert_allclose(mesh.times(stencil, units).reshape(whole.shape), whole, atol=1e-10)
    for k, prior in enumerate(priors):
        whole[:, k, :, k] += 1.5 * precision(prior)
    inverse, curvature = np.linalg.inv(whole.reshape(size, size)), Curvature(stencil, mesh.offsets, priors, 1.5)
    assert curvature.log_det == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert_allclose(curvature.solve(units).reshape(size, size), inverse, atol=1e-10)
    draws = np.array([curvature.colour(unit.reshape(-1, fields)).ravel() for unit in np.eye(size)])
    assert_allclose(draws.T @ draws, inverse, atol=1e-10)
    spread = np.einsum("ci,ifjg,cj->cfg", weights, inverse.reshape(whole.shape), weights, optimize=True)
    assert_allclose(mesh.spread(curvature.near_inverse()), spread, atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_mesh_follows_a_plane_exactly(shape):
    mesh, slopes = Mesh(lattice_of(shape)), np.array([0.5, -2, 3])[: len(shape)]
    assert_allclose(mesh.inside(mesh.nodes.centres @ slopes), mesh.pieces.centres @ slopes, atol=1e-10)
    for axis, slope in enumerate(slopes):
        assert_allclose(mesh.gradient(axis) @ mesh.nodes.centres @ slopes, slope)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([0.0, 4e6]))
def test_points_on_lines_have_mirrored_cells_in_a_mirror(across, up, origin):
    lattice = Lattice(np.full(2, origin), np.array([2 * across + 1, 2 * up + 1]) / 10, (2 * across + 1, 2 * up + 1))
    corners = np.indices(np.add(lattice.shape, 1)).reshape(2, -1).T / 10
    cells, mirrored = (lattice.index[lattice.locate(origin + own)] for own in (corners, lattice.sides - corners))
    assert np.all(cells + mirrored + 1 == lattice.shape)
