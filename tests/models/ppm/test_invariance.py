"""The answer depends on the data, and not on how they are written down."""

import numpy as np
import pytest
import shapely
from helpers import BOX, ELL, coarse, spaced, uniform
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.geometry import neighbours
from gibbsglm.quadrature import layout

WINDOWS = {"box": shapely.box(0, 0, 10, 8), "polygon": ELL}
POINTS = {name: spaced(70, window).coords for name, window in WINDOWS.items()}
SCHEMES = [None, gg.Counting(31), gg.Dirichlet(17), gg.Logistic(41), gg.ClydeStrauss(83)]
UTM = np.array([512_345.678, 5_432_109.876])


def surface(trend, shape, scheme, edge, unit=1.0, shift=0.0, order=slice(None)):
    """The conditional intensity at some places in the original unit, and the standard error of log gamma."""
    window = shapely.transform(WINDOWS[shape], lambda corners: corners * unit + shift)
    res = gg.ppm(
        f"~ {trend} + Strauss(r=0.7 * unit)",
        POINTS[shape][order] * unit + shift,
        window=window,
        quadrature=scheme,
        edge=edge,
    ).fit()
    places = uniform(15, WINDOWS[shape], seed=9).coords
    return np.r_[res.predict(places * unit + shift, "conditional") * unit**2, res.bse.iloc[-1]]


@coarse
@settings(max_examples=25)
@given(
    st.floats(-6, 6),
    st.sampled_from(list(WINDOWS)),
    st.sampled_from(SCHEMES),
    st.sampled_from(["border", "none", "isotropic"]),
)
def test_unit(power, shape, scheme, edge):
    np.testing.assert_allclose(
        surface("x + y", shape, scheme, edge, 10**power), surface("x + y", shape, scheme, edge), rtol=1e-6
    )


@coarse
@pytest.mark.parametrize("shape", WINDOWS)
@pytest.mark.parametrize(
    ("trend", "scheme", "tolerance"),
    [
        *(("poly(x, y, 2)", scheme, 1e-5) for scheme in SCHEMES),
        ("1", "exact", 1e-6),
        ("x + y", None, 1e-6),
        ("s(x)", None, 1e-4),
        ("x + y + I(x**2) + I(x * y) + I(y**2)", None, 2e-3),
    ],
)
def test_shift_to_utm_coordinates(trend, scheme, tolerance, shape):
    """Raw squares of 5,000,000 keep about three digits of a 10 m plot's curvature; poly keeps them all."""
    np.testing.assert_allclose(
        surface(trend, shape, scheme, "none", shift=UTM), surface(trend, shape, scheme, "none"), rtol=tolerance
    )


def test_raw_squares_keep_their_digits_at_any_utm_shift():
    trend = "x + y + I(x**2) + I(x * y) + I(y**2)"
    expected = surface(trend, "box", None, "none")
    for shift in UTM + np.random.default_rng(1).uniform(-1e5, 1e5, (15, 2)):
        np.testing.assert_allclose(surface(trend, "box", None, "none", shift=shift), expected, rtol=2e-3)


@coarse
@settings(max_examples=10)
@given(st.permutations(range(70)), st.sampled_from(SCHEMES))
def test_row_order(order, scheme):
    np.testing.assert_allclose(
        surface("x", "box", scheme, "periodic", order=order), surface("x", "box", scheme, "periodic"), rtol=1e-9
    )


@coarse
@pytest.mark.parametrize("scheme", [None, gg.Counting(31)])
@pytest.mark.parametrize(
    "formula", ["~ x + StraussHard(r=0.7, h=0.2)", "~ Softcore(kappa=0.3)", "~ Geyer(r=0.6, sat=2)"]
)
def test_chunk_size(monkeypatch, formula, scheme):
    whole = gg.ppm(formula, POINTS["polygon"], window=ELL, quadrature=scheme).fit()
    monkeypatch.setattr(neighbours, "CHUNK", 200)
    monkeypatch.setattr(layout, "SLAB", 100)
    pieces = gg.ppm(formula, POINTS["polygon"], window=ELL, quadrature=scheme).fit()
    np.testing.assert_allclose(
        [*pieces.params, *pieces.bse, pieces.llf], [*whole.params, *whole.bse, whole.llf], rtol=1e-8
    )


@given(st.floats(0, 10), st.floats(0, 8))
@settings(max_examples=8)
def test_a_torus_has_no_origin(dx, dy):
    fits = [
        gg.ppm(
            "~ Strauss(r=0.7)", (POINTS["box"] + shift) % [10, 8], window=BOX, quadrature="exact", edge="periodic"
        ).fit()
        for shift in ([0, 0], [dx, dy])
    ]
    np.testing.assert_allclose(*(np.r_[res.params, res.bse] for res in fits), rtol=1e-7)
