import numpy as np
import pandas as pd
import pytest
from helpers import ELL, at_bounds, coarse, pines, spaced, uniform

import gibbsglm as gg
from gibbsglm.geometry.neighbours import NeighbourIndex
from gibbsglm.models.ppm import radius_sweep

STRAUSS = "~ Strauss(r=r)"
RADII = {"r": np.arange(30, 121, 5) / 100}


@at_bounds
@coarse
@pytest.mark.parametrize("scheme", ["exact", gg.Counting(30), gg.Logistic(50)])
def test_profile_equals_separate_fits_on_the_common_domain(scheme):
    prof = gg.profile(STRAUSS, pines(), grid={"r": [0.2, 0.75, 1.15, 1.6]}, quadrature=scheme)
    fits = [gg.ppm(STRAUSS, pines(), names={"r": r}, border=1.6, quadrature=scheme).fit() for r in prof.table["r"]]
    np.testing.assert_allclose(
        prof.table[["llf", "beta", "gamma"]], [[res.llf, *res.natural_params] for res in fits], atol=1e-6
    )
    assert prof.results.llf == pytest.approx(prof.table["llf"].max())


@at_bounds
@pytest.mark.parametrize("constrain", [True, False])
@pytest.mark.parametrize(
    ("points", "edge"),
    [
        (pines(), "periodic"),
        (spaced(80, ELL), "border"),
        (uniform(90, [(0, 5), (0, 4), (0, 4)]), "none"),
        (uniform(60, [(0, 90)]), "border"),
    ],
)
def test_sweep_over_radii_equals_the_plain_search(monkeypatch, points, edge, constrain):
    def table():
        return gg.profile(
            STRAUSS, points, grid={"r": np.linspace(0.2013, 1.1, 12)}, edge=edge, constrain=constrain
        ).table

    swept = table()
    monkeypatch.setattr(radius_sweep, "applies", lambda *_: False)
    pd.testing.assert_frame_equal(swept, table(), rtol=1e-7)


@coarse
def test_candidates_share_one_neighbour_search(monkeypatch):
    searches, pairs = [], NeighbourIndex.pairs
    monkeypatch.setattr(NeighbourIndex, "pairs", lambda self, sites: searches.append(len(sites)) or pairs(self, sites))
    gg.profile("~ x + Strauss(r=r)", pines(), grid=RADII, quadrature=gg.Counting(30), edge="none")
    assert len(searches) <= 4  # the data and the dummy points, for the search and for the final fit


def test_profile_of_the_pines_by_grid_and_within_bounds():
    assert gg.profile(STRAUSS, pines(), grid=RADII, edge="none").best == {"r": 0.7}
    prof = gg.profile(STRAUSS, pines(), bounds={"r": (0.3, 0.9)}, edge="none")
    assert prof.best["r"] == pytest.approx(0.7, abs=0.002)
    assert prof.results.llf == pytest.approx(prof.table["llf"].max())


def test_profile_over_the_trend_and_a_term_together():
    data = gg.GibbsProcess(
        "~ I(x > 12) + Geyer(r=0.4, sat=2)", {"beta": 0.8, "I(x > 12)[T.True]": 0.8, "gamma": 1.5}, [(0, 20)] * 2
    ).simulate(rng=1)
    prof = gg.profile(
        "~ I(x > cut) + Geyer(r=r, sat=2)",
        data,
        grid={"cut": [8, 12, 16], "r": [0.25, 0.4, 0.6]},
        quadrature=gg.Midpoint(200),
        edge="none",
    )
    assert prof.best == {"cut": 12, "r": 0.4}


def test_profile_reports_ends_impossible_candidates_and_bad_names():
    with pytest.warns(gg.BoundaryWarning, match="at an end"):
        gg.profile(STRAUSS, pines(), grid={"r": [0.3, 0.4, 0.5]})
    prof = gg.profile("~ Hardcore(h=h)", pines(), grid={"h": [0.1, 0.2, 0.3]})
    assert (prof.best, prof.table["llf"].iloc[-1]) == ({"h": 0.2}, -np.inf)
    with pytest.warns(gg.ConvergenceWarning, match="1 of 4 candidates"):
        gg.profile("~ StraussHard(r=r, h=0.2)", pines(), grid={"r": [0.1, 0.5, 0.7, 0.85]}, edge="none")
    for options, cause in [
        ({}, "what to search"),
        ({"grid": {"r": [1], "q": [1]}}, "does not appear"),
        ({"bounds": {"r": (2, 1)}}, "low, high"),
        ({"grid": RADII, "edge": "augment"}, "do not compare"),
    ]:
        with pytest.raises(ValueError, match=cause):
            gg.profile(STRAUSS, pines(), **options)


@pytest.mark.slow
@at_bounds
def test_bootstrap_of_a_profile_is_the_same_for_any_workers():
    prof = gg.profile(STRAUSS, pines(), grid=RADII, edge="none")
    one, two = (prof.bootstrap(40, rng=1, n_jobs=n_jobs) for n_jobs in (None, 2))
    pd.testing.assert_frame_equal(one.natural_params, two.natural_params, check_exact=True)
    assert one.natural_params["r"].median() == 0.7
    assert one.natural_params["r"].nunique() > 1


@at_bounds
@pytest.mark.filterwarnings("ignore:1 of 4 candidates")
@pytest.mark.parametrize("edge", ["none", "border"])
def test_a_profile_with_fixed_positions_is_the_best_of_the_plain_fits(edge, tmp_path):
    cells, radii, formula = gg.datasets.load("amacrine"), [0.05, 0.08, 0.14], "~ type + MultiStrauss(r=r)"
    prof = gg.profile(formula, cells, grid={"r": [-1, *radii]}, positions="fixed", edge=edge)
    options = {"positions": "fixed", "edge": edge, "border": 0.14 if edge == "border" else None}
    fits = [gg.ppm(formula, cells, names={"r": r}, **options).fit() for r in radii]
    np.testing.assert_allclose(prof.table["llf"], [np.nan, *(fit.llf for fit in fits)])
    best = np.argmax([fit.llf for fit in fits])
    assert prof.best == {"r": radii[best]}
    pd.testing.assert_frame_equal(prof.results.interactions(), fits[best].interactions())
    prof.save(tmp_path / "profile")
    assert set(gg.load(tmp_path / "profile").bootstrap(3, rng=1).params["r"]) <= set(radii)
