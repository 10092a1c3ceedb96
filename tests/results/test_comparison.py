"""One rule says whether fits compare, in every family."""

import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg

WINDOW = (0, 0, 4, 4)
FAMILIES = {
    "ppm": lambda formula, table, **more: gg.ppm(formula, table, marks="type", window=WINDOW, **more),
    "fixed": lambda formula, table, **more: gg.ppm(formula, table, marks="type", positions="fixed", **more),
    "kppm": lambda formula, table, **more: gg.kppm(f"{formula} + Thomas()", table, marks="type", window=WINDOW, **more),
}
every_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")


def cells(types="ab"):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.uniform(0, 4, (400, 2)), columns=["x", "y"]).assign(type=rng.choice(list(types), 400))


@every_family
def test_other_labels_on_the_same_points_do_not_compare(family):
    table = cells()
    small, large = (
        family("~ type", table).fit(),
        family("~ type * x", table.assign(type=table["type"][::-1].array)).fit(),
    )
    for judge in (lambda: gg.compare(small, large), lambda: gg.aic_table([small, large])):
        with pytest.raises(ValueError, match="differ in their marks"):
            judge()


@every_family
def test_neither_the_order_of_rows_nor_the_spelling_of_terms_matters(family):
    table, large = cells(), family("~ type * x", cells()).fit(cov_type="spatial", blocks=16)
    small = family("~ 0 + C(type) + I(2 * x)", table.sample(frac=1, random_state=0)).fit()
    own = [name for name in large.names if name.endswith(":x")]
    assert gg.compare(small, large).pvalue == pytest.approx(large.pvalues[own].item(), rel=1e-6)


@every_family
def test_an_offset_moves_the_value_that_is_tested(family):
    def fit(formula):
        return family(formula, cells()).fit(cov_type="spatial", blocks=16)

    large, slope = fit("~ type + x + I((type == 'b') * x)"), "offset((type == 'b') * x / 4)"
    expected = large.t_test((np.eye(len(large.names))[-1:], [0.25])).pvalue
    assert gg.compare(fit(f"~ type + x + {slope}"), large).pvalue == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match="not nested"):
        gg.compare(fit("~ type + offset((type == 'b') * y)"), large)


def test_terms_with_fixed_positions_are_compared_by_what_they_count():
    def fit(formula, r=0.3):
        table = cells("abc").assign(arm=np.resize(["u", "v"], 400))
        return FAMILIES["fixed"](formula, table, groups="arm", names={"r": r}).fit()

    plain, smooth = fit("~ type + MultiStrauss(r=r)"), "type + type:s(x, k=6)"
    assert gg.compare(plain, fit("~ type + arm:MultiStrauss(r=0.3)")).df == 5
    large = fit(f"~ {smooth} + MultiStrauss(r=r)")
    assert gg.compare(fit(f"~ {smooth}"), large).pvalue == pytest.approx(
        large.wald_test_terms().table["pvalue"].iloc[-1]
    )
    with pytest.raises(ValueError, match="not nested"):
        gg.compare(plain, fit("~ type + type:x + MultiStrauss(r=r)", r=0.4))


def test_cluster_terms_that_differ_are_not_passed_over():
    table = cells().assign(arm=np.resize(["u", "v"], 400))
    fits = [gg.kppm(f, table, window=WINDOW, groups="arm").fit() for f in ("~ Thomas()", "~ arm + arm:Thomas()")]
    with pytest.raises(ValueError, match="not identified.*compare_curves"):
        gg.compare(*fits)
    with pytest.raises(TypeError, match="GibbsResults against KppmResults.*gof_test"):
        gg.compare(gg.ppm("~ 1", table, window=WINDOW, groups="arm").fit(), fits[0])
