"""Raw powers of map coordinates give the errors that they give at the origin."""

import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg
from gibbsglm.estimation.contrasts import Uncertainty

SURFACE = "x + y + I(x**2) + I(x*y) + I(y**2)"
FITS = {
    "poisson": lambda table, window: gg.ppm(f"~ {SURFACE}", table, window=window).fit(),
    "strauss": lambda table, window: gg.ppm(f"~ {SURFACE} + Strauss(r=5)", table, window=window).fit(constrain=False),
    "blocks": lambda table, window: gg.ppm(f"~ {SURFACE}", table, window=window).fit(cov_type="spatial", blocks=16),
    "types": lambda table, window: gg.ppm(f"~ t + t:({SURFACE})", table, marks="t", positions="fixed").fit(),
    "clusters": lambda table, window: gg.kppm(f"~ {SURFACE} + Thomas()", table, window=window).fit(),
}


@pytest.mark.filterwarnings("ignore::gibbsglm.DispersionWarning", "ignore::gibbsglm.AccuracyWarning")
@pytest.mark.parametrize("kind", FITS)
def test_predictions_keep_their_errors_in_utm(kind):
    rng = np.random.default_rng(0)
    coords = (rng.uniform(0, 1000, (40, 2))[rng.integers(0, 40, 400)] + rng.normal(0, 20, (400, 2))) % 1000
    types, errors = rng.choice(["a", "b"], 400), []
    for east, north in (0, 0), (5e5, 4e6):
        table = pd.DataFrame(coords + np.array([east, north]), columns=["x", "y"]).assign(t=types)
        results = FITS[kind](table, (east, north, east + 1000, north + 1000))
        errors.append(results.get_prediction(table[:20]).summary_frame()["mean_se"])
    np.testing.assert_allclose(errors[1], errors[0], rtol=2e-3)


def test_a_variance_that_is_lost_to_rounding_is_not_reported():
    step = np.array([-1e9, 1.0])
    uncertainty = Uncertainty(np.outer(step, step) + np.diag([1.0, 0]), np.full(2, np.inf))
    with pytest.warns(gg.AccuracyWarning, match="Rounding leaves 1 values.*poly"):
        variance = uncertainty.contrasts(np.array([[1, 1e9], [0, 2]])).variance
    np.testing.assert_allclose(variance, [np.nan, 4])
