"""Errors from blocks and subjects, against closed forms and a jackknife written out in full."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import ELL, coarse, pines, spaced, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gibbsglm as gg
from gibbsglm.estimation import jackknife

UNIT = [(0, 1), (0, 1)]
QUARTERS = [shapely.box(x, y, x + 0.5, y + 0.5) for x in (0, 0.5) for y in (0, 0.5)]


def thomas(parents=40, offspring=10, sigma=0.02, seed=0, dim=2):
    """On the unit torus, so that no simulator of ours is used."""
    rng = np.random.default_rng(seed)
    centres = np.repeat(rng.random((parents, dim)), rng.poisson(offspring, parents), axis=0)
    return gg.PointPattern((centres + sigma * rng.standard_normal(centres.shape)) % 1, [(0, 1)] * dim)


def study(counts, images=2):
    """Subjects with these counts in each of their images. The first half are treated."""
    return pd.concat(
        uniform(count, UNIT, seed=10 * subject + k)
        .to_frame()
        .assign(image=f"{subject}.{k}", patient=f"p{subject}", treated=float(subject < len(counts) / 2))
        for subject, count in enumerate(counts)
        for k in range(images)
    )


COUNTS = np.array([20, 55, 31, 80, 44, 25, 90, 60])


def by_patient(formula="~ treated", table=None, **options):
    model = gg.ppm(formula, study(COUNTS) if table is None else table, window=UNIT, groups="image", **options)
    return model.fit(cov_type="cluster", cluster="patient")


def jackknife_in_full(pattern, params, side):
    """Moves and expected squares for ``~ x`` on side x side blocks, from integrals in closed form."""
    (level, slope), edges = params, np.linspace(0, 1, side + 1)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    scores, curvatures = [], []
    for column in range(side):
        x = edges[column] + (nodes + 1) / 2 / side
        rows, mass = np.column_stack([x**0, x]), weights / 2 / side**2 * np.exp(level + slope * x)
        for row in range(side):
            own = pattern.coords[np.all((pattern.coords * side).astype(int) == [column, row], axis=1), 0]
            scores.append([len(own), own.sum()] - mass @ rows)
            curvatures.append(rows.T * mass @ rows)
    whole = np.sum(curvatures, axis=0)
    without = np.linalg.inv(whole - np.array(curvatures))
    return np.einsum("gij,gj->gi", without, scores), without - np.linalg.inv(whole)


@pytest.mark.parametrize(("blocks", "side"), [(16, 4), (4, 2), (QUARTERS, 2)])
def test_spatial_errors_are_the_jackknife(blocks, side):
    pattern = thomas(parents=150, offspring=4)
    res = gg.ppm("~ x", pattern).fit(cov_type="spatial", blocks=blocks)
    moves, expected = jackknife_in_full(pattern, res.params, side)
    np.testing.assert_allclose(res.cov_params(), moves.T @ moves, rtol=5e-3)
    row = np.array([1, 0.8])
    shares = expected @ row @ row
    errors = res.contrast_errors(row)
    assert errors.variance == pytest.approx(np.sum((moves @ row) ** 2), rel=5e-3)
    assert errors.df == pytest.approx(shares.sum() ** 2 / np.sum(shares**2) - 1, rel=5e-3)


def test_clustered_errors_are_those_of_two_samples():
    res, treated, control = by_patient(), COUNTS[:4], COUNTS[4:]
    variance = sum(arm.var(ddof=1) / 4 / arm.mean() ** 2 for arm in (treated, control))
    assert res.params["treated"] == pytest.approx(np.log(treated.mean() / control.mean()))
    assert res.bse["treated"] == pytest.approx(np.sqrt(variance))
    assert res.df["Intercept"] == pytest.approx(3)
    assert res.summary().facts["Standard errors"] == "by patient"
    assert res.summary().facts["Clusters"] == "8"


def subjects_alike(arms, areas=None):
    """A subject for each letter of `arms`, with about 100 points for each unit of its window's area."""
    rng, areas = np.random.default_rng(0), np.ones(len(arms)) if areas is None else areas
    images = {k: uniform(int(100 * a) + rng.integers(4), [(0, a), (0, 1)], seed=k) for k, a in enumerate(areas)}
    return images, {"arm": dict(enumerate(arms)), "age": dict(enumerate(rng.normal(size=len(arms))))}


@pytest.mark.parametrize("most_kept", [jackknife.MOST_KEPT, 0], ids=["matrices", "diagonals"])
@pytest.mark.parametrize("each", [2, 3, 6])
def test_two_arms_have_the_degrees_of_freedom_of_the_t_test(each, most_kept, monkeypatch):
    monkeypatch.setattr(jackknife, "MOST_KEPT", most_kept)
    images, covariates = subjects_alike("ab" * each)
    res = gg.ppm("~ arm", images, covariates=covariates).fit(cov_type="cluster")
    np.testing.assert_allclose(res.df, [each - 1, 2 * each - 2], rtol=1e-3)


def test_clustered_errors_are_bell_and_mccaffreys():
    """With their matrices written out, and Pustejovsky and Tipton's sum for the joint test."""
    areas = np.array([1, 2, 1, 3, 1, 1, 2, 4, 1, 2])
    images, covariates = subjects_alike("aaabbbcccc", areas)
    res = gg.ppm("~ arm + age", images, covariates=covariates).fit(cov_type="cluster")
    arm, age = (np.array(list(covariates[name].values())) for name in ("arm", "age"))
    design = np.column_stack([np.ones(10), arm == "b", arm == "c", age])
    mean = areas * np.exp(design @ res.params)
    weighted = design * np.sqrt(mean)[:, None]
    rest = np.eye(10) - weighted @ np.linalg.pinv(weighted)
    weights = np.linalg.pinv(weighted) / np.sqrt(np.diag(rest))
    moves = weights * (np.array([len(image) for image in images.values()]) - mean) / np.sqrt(mean)
    np.testing.assert_allclose(res.cov_params(), moves @ moves.T, rtol=1e-4)
    spectra = [np.linalg.eigvalsh(np.outer(row, row) * rest) for row in weights]
    np.testing.assert_allclose(res.df, [own.sum() ** 2 / np.sum(own**2) for own in spectra], rtol=1e-4)

    pair = np.linalg.solve(np.linalg.cholesky(np.linalg.inv(weighted.T @ weighted)[1:3, 1:3]), weights[1:3])
    between = np.einsum("sg,th,gh->stgh", pair, pair, rest)
    scatter = np.einsum("stgh,tsgh", between, between) + np.einsum("ssgh,ttgh", between, between)
    assert res.wald_test(np.eye(4)[1:3]).df_denom == pytest.approx(2 * 3 / scatter - 1, rel=1e-4)


@pytest.mark.parametrize("most_kept", [jackknife.MOST_KEPT, 0], ids=["matrices", "diagonals"])
def test_skewed_subjects_cost_degrees_of_freedom_and_bring_a_warning(most_kept, monkeypatch):
    monkeypatch.setattr(jackknife, "MOST_KEPT", most_kept)
    table = study([5, 9, 14, 20, 31, 400, 4, 8, 12, 25, 40, 300], images=1)
    with pytest.warns(gg.AccuracyWarning, match="treated are spread very unevenly from one patient.*gg.cohort"):
        assert by_patient(table=table).df["treated"] < 3


def test_every_view_of_a_coefficient_agrees():
    res = gg.ppm("~ x + y", thomas()).fit(cov_type="spatial")
    law = stats.t(res.df)
    np.testing.assert_allclose(res.pvalues, 2 * law.sf(res.tvalues.abs()))
    np.testing.assert_allclose(res.conf_int(0.1)[1], res.params + law.ppf(0.95) * res.bse)
    np.testing.assert_allclose(res.t_test(np.eye(3)).conf_int(), res.conf_int())
    np.testing.assert_allclose(res.wald_test_terms().table["pvalue"], res.pvalues)
    np.testing.assert_allclose(res.natural_conf_int().loc["beta"], np.exp(res.conf_int().loc["Intercept"]))
    assert res.wald_test("x = 0").pvalue == pytest.approx(res.pvalues["x"])
    assert res.wald_test("x = 0, y = 0, x = y").df_num == 2
    facts = res.summary().facts
    assert "chosen" in facts["Blocks"]
    assert f"{res.df.min():.1f}" in facts["Degrees of freedom"]


@settings(max_examples=4)
@given(st.floats(0.01, 1000), st.floats(-1e4, 1e4))
def test_unit_and_origin_do_not_matter(unit, origin):
    pattern = thomas()
    moved = gg.PointPattern((pattern.coords + origin) * unit, [(origin * unit, (origin + 1) * unit)] * 2)
    first, second = (gg.ppm("~ x", points).fit(cov_type="spatial") for points in (pattern, moved))
    assert second.pvalues["x"] == pytest.approx(first.pvalues["x"], rel=0.01)
    middle = second.contrast_errors([1, (origin + 0.5) * unit])
    np.testing.assert_allclose(middle, first.contrast_errors([1, 0.5]), rtol=0.01)


def test_blocks_are_fewer_the_farther_dependence_reaches():
    def blocks(sigma):
        fits = (gg.ppm("~ x", thomas(100, 20, sigma, seed)).fit(cov_type="spatial") for seed in range(3))
        return np.median([res.estimates.extra["units"] for res in fits])

    assert blocks(0.001) > 200
    assert 9 <= blocks(0.02) <= 64
    assert blocks(0.08) <= 9


@pytest.mark.parametrize("count", [2, 3, 7, 10, 50, 100])
@pytest.mark.parametrize("window", [ELL, [(0, 40), (0, 1)], [(0, 9)], [(0, 1), (0, 2), (0, 3)]], ids=range(4))
def test_a_count_of_blocks_is_met_exactly(window, count):
    res = gg.ppm("~ 1", uniform(400, window)).fit(cov_type="spatial", blocks=count)
    assert res.summary().facts["Blocks"] == f"{count}, as given"
    assert res.df.item() > 0.65 * count - 1


REGULAR = spaced(80, UNIT, gap=0.03)  # no point lies on a side of a block, as some of the pines do


@coarse
@pytest.mark.parametrize(
    "scheme", [gg.Counting(96), gg.Dirichlet(64), gg.ClydeStrauss(192), gg.Logistic(192, rng=1), gg.Exact()], ids=repr
)
def test_every_scheme_gives_the_errors_of_the_default(scheme):
    model, default = (gg.ppm("~ Strauss(r=0.075)", REGULAR, quadrature=own) for own in (scheme, None))
    expected = default.fit(cov_type="spatial", blocks=QUARTERS).bse
    np.testing.assert_allclose(model.fit(cov_type="spatial", blocks=QUARTERS).bse, expected, rtol=0.15)
    np.testing.assert_allclose(model.fit(cov_type="spatial").bse, default.fit().bse, rtol=0.5)


@coarse
@pytest.mark.parametrize(
    "edge", ["none", "periodic", "translation", "isotropic", "hybrid", pytest.param("augment", marks=pytest.mark.slow)]
)
def test_every_edge_rule(edge):
    """Blocks by count and by polygons take different routes to the same sums, on a grid that fits both."""
    model = gg.ppm("~ Strauss(r=0.075)", REGULAR, edge=edge, quadrature=gg.Midpoint(128))
    seed = {"rng": 1} if edge == "augment" else {}
    counted, drawn = (model.fit(cov_type="spatial", blocks=blocks, **seed) for blocks in (4, QUARTERS))
    np.testing.assert_allclose(counted.bse, drawn.bse, rtol=0.05)


@pytest.mark.filterwarnings("error::gibbsglm.DispersionWarning")
@coarse
@pytest.mark.parametrize(
    "scheme",
    [gg.Midpoint(25), gg.Counting(25), gg.Dirichlet(25), gg.ClydeStrauss(330), gg.Logistic(25, rng=1)],
    ids=repr,
)
def test_a_grid_that_does_not_fit_the_patches_is_not_taken_for_clustering(scheme):
    models = [gg.ppm("~ 1", uniform(5000, UNIT, seed), quadrature=scheme) for seed in range(4)]
    errors = [model.fit(cov_type="spatial", blocks=200).bse.item() for model in models]
    assert np.mean(errors) == pytest.approx(models[-1].fit().bse.item(), rel=0.15)


def test_an_intercept_for_each_image_costs_the_others_nothing():
    res = by_patient("~ image + x")
    assert res.bse.drop("x").isna().all()
    assert "rests on a single patient" in res.notes[-1]
    assert res.natural_conf_int().isna().all().all()
    assert res.bse["x"] == pytest.approx(by_patient("~ x").bse["x"], rel=0.15)
    with pytest.warns(gg.AccuracyWarning, match="has no test"):
        assert res.wald_test_terms().table["pvalue"].notna().tolist() == [False, False, True]


def test_a_type_in_one_block_costs_the_others_nothing():
    common = uniform(300, UNIT).to_frame().assign(kind="common")
    rare = uniform(8, [(0.3, 0.45), (0.3, 0.45)]).to_frame().assign(kind="rare")
    res = gg.ppm("~ kind * x", pd.concat([common, rare]), window=UNIT, marks="kind").fit(cov_type="spatial", blocks=16)
    assert res.bse.isna().tolist() == [False, True, False, True]
    assert "kind[T.rare], kind[T.rare]:x: each rests on a single block" in res.notes[0]
    alone = gg.ppm("~ x", common, window=UNIT).fit(cov_type="spatial", blocks=16)
    np.testing.assert_allclose(res.bse[["Intercept", "x"]], alone.bse, rtol=0.01)


@pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning")
def test_a_smooth_term_gets_about_the_models_errors_when_the_model_is_true():
    model = gg.ppm("~ s(x) + y", uniform(2000, UNIT))
    np.testing.assert_allclose(model.fit(cov_type="spatial", blocks=200).bse, model.fit().bse, rtol=0.2)


def test_more_coefficients_than_subjects():
    res = by_patient("~ treated + poly(x, y, 3)")
    assert res.bse.notna().all()
    with pytest.raises(ValueError, match="joint test of 9 restrictions needs more.* 8"):
        res.wald_test(np.eye(11)[2:])


def test_subjects_may_be_given_by_group():
    table = study(COUNTS)
    subjects = table.groupby("image")["patient"].first()
    model = gg.ppm("~ treated", table, window=UNIT, groups="image")
    for cluster in (subjects, subjects.to_dict()):
        np.testing.assert_allclose(model.fit(cov_type="cluster", cluster=cluster).bse, by_patient().bse)


def test_compare_carries_the_choice():
    pattern = thomas()
    small, large = (gg.ppm(f, pattern).fit(cov_type="spatial", blocks=16) for f in ("~ I(x + y)", "~ x + y"))
    assert gg.compare(small, large).pvalue == pytest.approx(large.t_test("x = y").pvalue.item())
    with pytest.warns(gg.DispersionWarning):
        plain = large.model.fit()
    assert gg.compare(small, plain).pvalue == pytest.approx(large.t_test("x = y").pvalue.item())
    assert gg.compare(by_patient("~ 1"), by_patient()).pvalue == pytest.approx(by_patient().pvalues["treated"])
    with pytest.raises(ValueError, match="differ in cov_type, blocks or cluster"):
        gg.compare(small, large.model.fit(cov_type="spatial", blocks=9))
    with pytest.raises(ValueError, match="simulates from the model"):
        gg.compare(small, large, size=19)


def test_profiles_potentials_and_files_carry_the_choice(tmp_path):
    res = gg.profile("~ Strauss(r=r)", pines(), grid={"r": [0.5, 0.75, 1.2]}, cov_type="spatial", blocks=9).results
    assert (res.cov_type, res.summary().facts["Blocks"]) == ("spatial", "9, as given")
    np.testing.assert_allclose(res.pair_potential([0.3]).loc[0, ["lower", "upper"]], res.natural_conf_int().iloc[1])
    with pytest.raises(ValueError, match="cannot be refined"):
        res.refine()
    assert "takes the model as true" in res.bootstrap(2, rng=1).notes[-1]
    for fit in (res, by_patient(), gg.ppm("~ x", thomas()).fit(cov_type="spatial", blocks=QUARTERS)):
        fit.save(tmp_path / "fit.zip")
        loaded = gg.load(tmp_path / "fit.zip")
        assert str(loaded.summary()) == str(fit.summary())
        np.testing.assert_array_equal(loaded.contrast_errors([1, 2]), fit.contrast_errors([1, 2]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cov_type": "robust"}, "must be one of"),
        ({"cov_type": "model", "blocks": 9}, "blocks has no effect"),
        ({"cluster": "patient"}, "cluster has no effect"),
        ({"cov_type": "cluster"}, "single pattern"),
        ({"blocks": 1}, "at least 2"),
        ({"blocks": 4.5}, "whole number"),
        ({"blocks": (4, 4)}, "one count"),
        ({"blocks": 5000}, "would hold no points"),
        ({"blocks": 300}, "at most"),
        ({"blocks": QUARTERS[:1]}, "at least 2 polygons"),
        ({"blocks": QUARTERS[:3]}, "miss 25.00%"),
        ({"blocks": [*QUARTERS, shapely.box(0, 0, 0.5, 0.2)]}, "overlap, on 10.00%"),
        ({"blocks": [*QUARTERS, shapely.box(5, 5, 6, 6)]}, r"\[4\].* hold no points"),
        ({"blocks": [shapely.box(0, 0, 1, 1e-5), shapely.box(0, 1e-5, 1, 1)]}, r"\[0\].* hold no points"),
        ({"blocks": [[(0, 0.5)], [(0.5, 1)]]}, "2 dimensions"),
    ],
)
def test_bad_blocks(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        gg.ppm("~ 1", uniform(400, UNIT)).fit(**{"cov_type": "spatial"} | options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.assign(patient=np.arange(len(table)) % 5), "varies within image '0.0'"),
        (lambda table: table.assign(patient=table["treated"]), "Too few subjects"),
        (lambda table: table.assign(patient=table["patient"].where(table["image"] != "3.1")), "missing values in"),
        (lambda table: table.rename(columns={"patient": "patients"}), "Did you mean 'patients'"),
    ],
)
@pytest.mark.filterwarnings("ignore::gibbsglm.DataWarning")
def test_bad_clusters(change, cause):
    with pytest.raises(ValueError, match=cause):
        by_patient(table=change(study(COUNTS).reset_index(drop=True)))


def test_a_formula_that_leaves_no_subjects_to_compare():
    with pytest.raises(gg.FitError, match="too few subjects for this formula"):
        by_patient("~ patient")


def test_clusters_bring_a_warning_with_the_factor_and_the_remedy():
    """Tight clusters of 15 on average multiply every variance by 16."""
    with pytest.warns(gg.DispersionWarning, match=r"factor of about [345]\.\d.*cov_type='spatial'") as caught:
        res = gg.ppm("~ x", thomas(200, 15, 0.002)).fit()
    assert caught[0].filename == __file__
    assert res.cov_type == "model"
    assert str(caught[0].message) in res.notes


@pytest.mark.parametrize("dim", [1, 3])
def test_the_warning_in_other_dimensions(dim):
    with pytest.warns(gg.DispersionWarning):
        gg.ppm("~ x", thomas(dim=dim, sigma=0.01)).fit()


@pytest.mark.parametrize("cov_type", ["model", "spatial", "cluster"])
def test_the_warning_finds_the_column_of_subjects(cov_type):
    table = study(np.r_[COUNTS, COUNTS + 7], images=5)
    with pytest.warns(gg.DispersionWarning, match="cov_type='cluster', cluster='patient'"):
        gg.ppm("~ treated", table, window=UNIT, groups="image").fit(cov_type=cov_type)


@pytest.mark.slow
def test_levels(recwarn):
    """Of 200 tests at 5%, 3 to 19 reject with a chance of 99.5%."""
    rejected = sum(gg.ppm("~ x", thomas(seed=seed)).fit(cov_type="spatial").pvalues["x"] < 0.05 for seed in range(200))
    assert 3 <= rejected <= 19
    for seed in range(200):
        gg.ppm("~ x", uniform(200, seed=seed)).fit()
    assert len(recwarn) <= 7


@pytest.mark.parametrize("positions", ["random", "fixed"])
def test_one_type_that_clusters_is_not_lost_among_many(positions):
    """Its points come in clumps of 2 on average, which triples its variance."""
    table = uniform(6000, UNIT).to_frame().assign(kind=(np.arange(6000) % 20).astype(str))
    clumped = thomas(100, 2, 0.002).to_frame().assign(kind="clumped")
    gg.ppm("~ kind", table, window=UNIT, marks="kind", positions=positions).fit()
    with pytest.warns(gg.DispersionWarning):
        gg.ppm("~ kind", pd.concat([table, clumped]), window=UNIT, marks="kind", positions=positions).fit()


def test_only_clustering_on_two_scales_depends_on_the_radius():
    def warned(pattern):
        with warnings.catch_warnings(action="ignore"):
            notes = gg.kppm("~ x + Thomas()", pattern).fit("likelihood").notes
        return any("depends on the radius" in note for note in notes)

    assert sum(warned(thomas(60, 12, 0.03, seed)) for seed in range(6)) <= 1
    rng = np.random.default_rng(0)
    nested = np.repeat(thomas(25, 10, 0.05).coords, 4, axis=0)
    assert warned(gg.PointPattern((nested + 0.004 * rng.standard_normal(nested.shape)) % 1, UNIT))
