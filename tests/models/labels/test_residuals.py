import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gibbsglm as gg


@pytest.fixture(scope="module")
def cases():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((600, 3)), rng.permutation(600), ["x", "y", "age"]).assign(
        town=rng.choice([2, 1], 600)
    )
    return table.assign(ill=np.where(rng.random(600) < 0.1 + 0.8 * table["age"] * table["y"], "yes", "no"))


@pytest.mark.parametrize(("kind", "name"), [("raw", "resid_response"), ("pearson", "resid_pearson")])
def test_two_types_have_the_residuals_of_logistic_regression(cases, kind, name):
    theirs = sm.GLM(cases["ill"] == "yes", sm.add_constant(cases["age"]), sm.families.Binomial()).fit()
    res = gg.ppm("~ ill + ill:age", cases, marks="ill", groups="town", positions="fixed").fit()
    ours = res.residuals(kind).to_frame().query("ill == 'yes'")["residual"]
    np.testing.assert_allclose(ours[cases.index], getattr(theirs, name), atol=1e-6)


def test_residuals_show_a_variable_that_the_model_lacks(cases):
    residuals = gg.ppm("~ ill + ill:age", cases, marks="ill", positions="fixed").fit().residuals()
    lacking, used = (residuals.against(name, mark="yes") for name in ("y", "age"))
    assert (lacking["residual"] < lacking["lower"]).any() and (used["residual"].abs() <= used["upper"].iloc[-1]).all()
    np.testing.assert_allclose(residuals.against("y")["residual"], -lacking["residual"], atol=1e-9)
    assert residuals.plot(mark="yes").get_title() == "ill = yes" and residuals.plot("y").get_title() == "ill = no"
