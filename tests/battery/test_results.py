"""What every kind of fit must be able to do, where a refusal will not serve."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from battery.kinds import BY_IMAGE, BY_PATIENT, KINDS, QUICK, SPATIAL, AtBackground, every_kind, fixed
from battery.surveys import TYPES
from helpers import pines, uniform

import gibbsglm as gg


def has_errors(kind):
    return kind.is_one_fit and not kind.is_penalised


def has_window(kind):
    return not isinstance(kind, AtBackground)


def is_gibbs(kind):
    return has_errors(kind) and kind.make is gg.ppm


def among(*names):
    return [KINDS[name] for name in names]


def flat(found):
    if isinstance(found, dict | gg.Replicates):
        return [leaf for value in found.values() for leaf in flat(value)]
    return [found]


@every_kind(has_errors)
def test_tables_and_summaries(kind):
    res = kind.result
    assert res.model.formula in repr(res)
    assert list(res.to_frame().index) == list(res.params.index) == list(res.cov_params().columns)
    assert np.isfinite([res.llf, res.nobs] if kind.make is gg.kppm else [res.llf, res.aic, res.nobs]).all()
    assert "<i>" not in res.summary().as_html()
    if kind.make is gg.palm:
        return
    known = res.bse.notna()
    assert known.all() or kind.survey.has_gaps or kind in among("hard core", "constrained", "errors by image")
    assert (res.conf_int()[known].diff(axis=1)[1] > 0).all()
    assert res.natural_conf_int().index.equals(res.natural_params.index)
    if known.any():
        rows = np.eye(len(known))[known]
        np.testing.assert_allclose(np.ravel(res.t_test(rows).tvalue), res.tvalues[known])
        assert res.wald_test(rows[:1]).pvalue == pytest.approx(res.pvalues[known].iloc[0])


@every_kind(lambda kind: has_errors(kind) and has_window(kind))
def test_inference_by_simulation(kind):
    res = kind.result
    boot = res.bootstrap(2, rng=1)
    assert (boot.failed, boot.params.shape, len(boot.conf_int())) == (0, (2, len(res.params)), len(res.params))
    assert "Replicates" in str(boot.summary())
    test, envelope = res.gof_test(3, rng=1), res.envelope(3, function="G", rng=1)
    assert test.to_frame()["pvalue"].iloc[0] in (0.25, 0.5, 0.75, 1)
    assert envelope.to_frame().eval("lower <= upper").all()


@every_kind(is_gibbs)
def test_predictions_and_residuals(kind):
    res = kind.result
    for what in ("trend", "conditional", "intensity"):
        values = res.predict(res.model.data, what)
        assert values.shape == (len(kind.survey.table),)
        assert np.all((values > 0) & np.isfinite(values))
        if not has_window(kind):
            continue
        positive = [np.nanmax(raster.values) > 0 for raster in flat(res.predict(kind=what, pixels=8))]
        assert any(positive) if kind.survey.has_gaps else all(positive)
    for what in ("raw", "inverse", "pearson"):
        residuals = res.residuals(what)
        assert residuals.against("x")["residual"].iloc[-1] == pytest.approx(residuals.total, abs=1e-6)
    assert res.nobs == res.model.design["is_data"].sum()
    if kind not in among("no coefficients", "refined", "augmented", "niche"):  # the others solve this very equation
        assert residuals.to_frame()["is_data"].sum() == res.nobs
        assert abs(res.residuals().total) < 0.5 * np.sqrt(res.nobs)


@every_kind(is_gibbs, quick=())
def test_bands_effects_and_influence(kind):
    res = kind.result
    found = res.get_prediction(res.model.data, "conditional").summary_frame()
    np.testing.assert_allclose(found["mean"], res.predict(res.model.data, "conditional"))
    assert found["mean_se"].notna().any() or kind in among("errors by image")  # each then rests on one image
    assert res.effect("x")["expected"].gt(0).all() and res.plot("effect", term="x").lines
    if kind in among("exact", "augmented", "no coefficients") or "Field" in kind.formula or "Overlap" in kind.formula:
        with pytest.raises(ValueError, match=r"no formula|no standard errors"):
            res.get_influence()
    else:
        influence = res.get_influence()
        assert influence.influence.count() >= res.nobs and influence.plot()
        assert not has_window(kind) or influence.plot("leverage", pixels=4)


@pytest.mark.parametrize("method", ["huang-ogata", "mcmle"])
@every_kind(lambda kind: is_gibbs(kind) and kind.finish not in (SPATIAL, BY_IMAGE, BY_PATIENT), quick=())
def test_refinement(kind, method):
    res = kind.result
    if "Field" in kind.formula:
        assert not hasattr(res, "refine")
        return
    refined = res.refine(method, size=max(160, 10 * len(res.params)), rng=1)
    known = refined.bse.notna() & res.bse.notna()
    assert np.all(np.abs(refined.params[known] - res.params[known]) < 4 * res.bse[known])
    assert np.all(refined.mc_error[known] < refined.bse[known] / 2)
    assert "likelihood" in str(refined.summary())


def gibbs_plots(kind):
    res, typed = kind.result, "type" in kind.formula
    yield from (functools.partial(res.plot, what) for what in ("conditional", "residuals"))
    yield functools.partial(res.residuals().plot, "type" if typed else "x")
    if len(kind.survey.axes) == 2:
        yield functools.partial(res.plot, "quadrature")
    if "MultiStrauss" in kind.formula:
        yield functools.partial(res.plot, "matrix")
        yield functools.partial(res.plot, "potential", types=TYPES[:2])
    elif any(term in kind.formula for term in ("Strauss", "PairSpline", "core")):
        yield functools.partial(res.plot, "potential", group="image 1" if "groups" in kind.survey.roles else None)


@every_kind(lambda kind: has_errors(kind) and has_window(kind), quick=QUICK)
def test_plots(kind):
    res, figure = kind.result, plt.figure(dpi=20)
    envelope = res.envelope(2, types="pooled" if kind.make is not fixed else TYPES[:2], rng=1)
    for plot in [res.plot, res.model.data.plot, envelope.plot, *(gibbs_plots(kind) if is_gibbs(kind) else ())]:
        ax = figure.add_subplot()
        assert plot(ax=ax) is ax
        assert ax.get_xlabel() or ax.get_xticklabels()[0].get_text().startswith("a ")  # or the types head its columns
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]


def test_plots_of_profiles_bootstraps_and_rasters():
    prof = gg.profile("~ Strauss(r=r)", pines(), grid={"r": [0.55, 0.7, 0.85]}, edge="none")
    np.testing.assert_array_equal(prof.plot().lines[0].get_ydata(), prof.table["llf"])
    assert sum(bar.get_height() for bar in prof.bootstrap(10, rng=1).plot("gamma").patches) == 10
    assert gg.Raster([TYPES, TYPES], [0, 1, 2], [0, 1]).plot().get_aspect() == uniform(5).plot().get_aspect() == 1
    plt.gcf().canvas.draw()
