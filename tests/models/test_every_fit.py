"""Every kind of fit through every method of its results."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import BOX, ELL, pines, spaced, uniform

import gibbsglm as gg

pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning", "ignore:The Newton step was long")

ODD = ["a $b$ <i>", 'it\'s "c" $\\d$']


def typed(window=BOX, seed=0):
    return spaced(80, window, seed).to_frame().assign(type=np.resize(ODD, 80))


def grouped():
    windows = {"one": BOX, "two": ELL, "three": BOX}
    frames = [typed(window, k).assign(image=label, arm="uvv"[k]) for k, (label, window) in enumerate(windows.items())]
    return {"data": pd.concat(frames), "window": windows, "groups": "image"}


HEIGHT = {"h": gg.Raster(np.random.default_rng(0).normal(size=(5, 5)), np.arange(1, 10, 2), np.arange(1, 10, 2))}
STRAUSS = "Strauss(r=0.75)"
KINDS = {
    "poisson": lambda: gg.ppm("~ x + h", pines(), covariates=HEIGHT).fit(),
    "polygon": lambda: gg.ppm(f"~ h + {STRAUSS}", spaced(80, ELL), covariates=HEIGHT).fit(),
    "smooth": lambda: gg.ppm("~ s(x, k=6) + PairSpline(reach=1, k=5)", pines(), edge="none").fit(),
    "logistic": lambda: gg.ppm(f"~ x + {STRAUSS}", pines(), quadrature="logistic", edge="periodic").fit(),
    "logistic smooth": lambda: gg.ppm(f"~ s(x, k=5) + {STRAUSS}", pines(), quadrature="clyde-strauss").fit(),
    "counting": lambda: gg.ppm(f"~ {STRAUSS}", pines(), quadrature=gg.Counting(80, "random"), edge="translation").fit(),
    "exact": lambda: gg.ppm("~ StraussHard(r=0.75, h=0.2)", pines(), quadrature="exact", edge="hybrid").fit(),
    "augmented": lambda: gg.ppm(f"~ x + {STRAUSS}", pines(), edge="augment").fit(rng=1),
    "hard core": lambda: gg.ppm("~ Strauss(r=0.2)", pines()).fit(),
    "constrained": lambda: gg.ppm("~ Strauss(r=0.053)", gg.datasets.load("redwood")).fit(),
    "unbounded": lambda: gg.ppm("~ Softcore(kappa=0.2) + AreaInter(r=0.3)", pines()).fit(),
    "multitype": lambda: gg.ppm("~ type + MultiStrauss(r=0.8)", typed(), window=BOX, marks="type").fit(),
    "continuous marks": lambda: gg.ppm(
        f"~ m + {STRAUSS}", spaced(80).to_frame().assign(m=np.linspace(1, 2, 80)), window=BOX, marks="m"
    ).fit(),
    "replicated": lambda: gg.ppm(f"~ type + arm + arm:{STRAUSS}", marks="type", **grouped()).fit(),
    "1-D": lambda: gg.ppm("~ x + Strauss(r=0.6)", spaced(80, [(0, 70)])).fit(),
    "3-D": lambda: gg.ppm("~ z + Strauss(r=0.7)", spaced(120, [(0, 5), (0, 4), (0, 4)]), edge="none").fit(),
    "no coefficients": lambda: gg.ppm("~ 0 + offset(-x / 20) + Hardcore(h=0.2)", pines()).fit(),
    "refined": lambda: gg.ppm(f"~ {STRAUSS}", pines()).fit().refine(size=100, rng=1),
}
OTHERS = {
    "mle": lambda: gg.mle(f"~ {STRAUSS}", pines()).fit(size=200, rng=1),
    "mle sparse": lambda: gg.mle("~ OgataIII(alpha=0)", spaced(40, ELL), edge="isotropic").fit("ogata-tanemura"),
    "mle 3-D": lambda: gg.mle("~ Hardcore(h=0.2)", spaced(60, [(0, 5), (0, 4), (0, 4)])).fit("virial"),
    "palm": lambda: gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit(),
    "palm thinned": lambda: gg.palm("~ x + MaternCluster()", gg.datasets.load("redwood"), radius=0.2, link="log").fit(),
}
gibbs_fits, all_fits = (pytest.mark.parametrize("kind", kinds) for kinds in (KINDS, KINDS | OTHERS))


@functools.cache
def fitted(kind):
    return (KINDS | OTHERS)[kind]()


def flat(found):
    return (
        [leaf for value in found.values() for leaf in flat(value)]
        if isinstance(found, dict | gg.Replicates)
        else [found]
    )


@all_fits
def test_tables_and_summaries(kind):
    res = fitted(kind)
    assert res.model.formula in repr(res)
    assert list(res.to_frame().index) == list(res.params.index) == list(res.cov_params().columns)
    assert np.isfinite([res.llf, res.aic, res.nobs]).all()
    assert "<i>" not in res.summary().as_html()
    if kind.startswith("palm"):
        return
    known = res.bse.notna()
    assert known.all() or kind in ("hard core", "constrained")
    assert (res.conf_int()[known].diff(axis=1)[1] > 0).all()
    assert res.natural_conf_int().index.equals(res.natural_params.index)
    if known.any():
        rows = np.eye(len(known))[known]
        np.testing.assert_allclose(np.ravel(res.t_test(rows).tvalue), res.tvalues[known])
        assert res.wald_test(rows[:1]).pvalue == pytest.approx(res.pvalues[known].iloc[0])


@all_fits
def test_pickled_and_saved_copies_behave_alike(kind, tmp_path):
    res = fitted(kind)
    res.save(tmp_path / "fit")
    for copy in (pickle.loads(pickle.dumps(res)), gg.load(tmp_path / "fit")):
        assert str(copy.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(copy.simulate(rng=1).to_frame(), res.simulate(rng=1).to_frame())
        if not kind.startswith("mle"):
            np.testing.assert_array_equal(copy.predict(res.model.data), res.predict(res.model.data))
        if kind in KINDS:
            np.testing.assert_array_equal(
                copy.predict(res.model.data, "conditional"), res.predict(res.model.data, "conditional")
            )
            assert (copy.glm_results is None) == (len(res.params) == 0)


@all_fits
def test_inference_by_simulation(kind):
    res = fitted(kind)
    boot = res.bootstrap(2, rng=1)
    assert (boot.failed, boot.params.shape, len(boot.conf_int())) == (0, (2, len(res.params)), len(res.params))
    assert "Replicates" in str(boot.summary())
    test, envelope = res.gof_test(3, rng=1), res.envelope(3, function="G", rng=1)
    assert test.to_frame()["pvalue"].iloc[0] in (0.25, 0.5, 0.75, 1)
    assert envelope.to_frame().eval("lower <= upper").all()


@gibbs_fits
def test_predictions_and_residuals(kind, monkeypatch):
    monkeypatch.setattr("gibbsglm.inference.intensity._TARGET", 0.03)
    res, count = fitted(kind), sum(map(len, flat(fitted(kind).model.data)))
    for what in ("trend", "conditional", "intensity"):
        values = res.predict(res.model.data, what)
        assert values.shape == (count,)
        assert np.all((values > 0) & np.isfinite(values))
        assert all(np.nanmax(raster.values) > 0 for raster in flat(res.predict(kind=what, pixels=8)))
    for what in ("raw", "inverse", "pearson"):
        residuals = res.residuals(what)
        assert residuals.against("x")["residual"].iloc[-1] == pytest.approx(residuals.total, abs=1e-6)
    assert res.nobs == res.model.design["is_data"].sum()
    if kind not in ("no coefficients", "refined", "augmented"):  # the others solve this very equation
        assert residuals.to_frame()["is_data"].sum() == res.nobs
        assert abs(res.residuals().total) < 0.5 * np.sqrt(res.nobs)


@pytest.mark.slow
@gibbs_fits
@pytest.mark.parametrize("method", ["huang-ogata", "mcmle"])
def test_refinement(kind, method):
    res = fitted(kind)
    refined = res.refine(method, size=160, rng=1)
    known = refined.bse.notna() & res.bse.notna()
    assert np.all(np.abs(refined.params[known] - res.params[known]) < 4 * res.bse[known])
    assert np.all(refined.mc_error[known] < refined.bse[known] / 2)
    assert "likelihood" in str(refined.summary())


@all_fits
def test_plots(kind, monkeypatch):
    monkeypatch.setattr("gibbsglm.inference.intensity._TARGET", 0.03)
    res = fitted(kind)
    plots = [res.plot, res.model.data.plot, res.envelope(2, rng=1).plot]
    if kind in KINDS:
        plots += [functools.partial(res.plot, what) for what in ("conditional", "residuals")]
        plots += [functools.partial(res.residuals().plot, "type" if kind in ("multitype", "replicated") else "x")]
        plots += [functools.partial(res.plot, "quadrature")] * (kind not in ("1-D", "3-D"))
        plots += [functools.partial(res.plot, "matrix")] * (kind == "multitype")
        which = {"multitype": {"types": ODD}, "replicated": {"group": "two"}}.get(kind, {})
        plots += [functools.partial(res.plot, "potential", **which)] * (kind != "poisson")
    figure = plt.figure(dpi=20)
    for plot in plots:
        ax = figure.add_subplot()
        assert plot(ax=ax) is ax
        assert ax.get_xlabel()
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]


def test_plots_of_profiles_bootstraps_and_rasters():
    prof = gg.profile("~ Strauss(r=r)", pines(), grid={"r": [0.55, 0.7, 0.85]}, edge="none")
    np.testing.assert_array_equal(prof.plot().lines[0].get_ydata(), prof.table["llf"])
    assert sum(bar.get_height() for bar in prof.bootstrap(10, rng=1).plot("gamma").patches) == 10
    assert gg.Raster([ODD, ODD], [0, 1], [0, 1]).plot().get_aspect() == uniform(5).plot().get_aspect() == 1
    plt.gcf().canvas.draw()


def test_progress_shows_in_a_terminal_and_stays_out_of_logs(monkeypatch):
    from gibbsglm.common.parallel import progress

    assert type(progress(10, "work")).__name__ == "_Silent"
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress(10, "work") as bar:
        assert (bar.desc, bar.total) == ("work", 10)
