"""Whatever refits on a grid that misses the target says so, even where the fit itself met it by condensing."""

import warnings

import pytest

import gibbsglm as gg
from gibbsglm.models.ppm import profile, pseudolikelihood
from gibbsglm.quadrature.layout import Resolution

FORMULA = "~ Hardcore(0.2) + Pairwise(lambda d: np.column_stack([1 - d / r, (1 - d / r) ** 2]), r)"
COARSE = "finest grid that can be kept"
REFITS = {
    "bootstrap": lambda res: res.bootstrap(2, rng=1).notes,
    "compare": lambda res: gg.compare(fit("~ Hardcore(0.2)"), res).notes,
    "refine": lambda res: res.refine("huang-ogata", size=40, rng=1).notes,
    "profile": lambda res: gg.profile(FORMULA, res.model.data, grid={"r": [1.0]}, edge="none").results.notes,
}


def fit(formula):
    return gg.ppm(formula, gg.datasets.load("swedishpines"), names={"r": 1.0}, edge="none").fit()


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(pseudolikelihood, "_ENTRIES", 3000)
    for module in (pseudolikelihood, profile):
        monkeypatch.setattr(module, "first_resolution", lambda *_, **__: Resolution(cell=0.3, tiles=256))


@pytest.mark.parametrize("refit", REFITS)
def test_refits_warn_of_a_grid_that_misses_the_target(refit, little_memory):
    res = fit(FORMULA)
    assert res.quadrature_error <= 0.1
    assert not any(COARSE in note for note in res.notes)
    with pytest.warns(gg.GibbsWarning) as caught:
        notes = REFITS[refit](res)
    assert any(COARSE in str(w.message) and w.category is gg.AccuracyWarning for w in caught)
    assert sum(COARSE in note for note in notes) == 1


@pytest.mark.parametrize("refit", REFITS)
def test_refits_on_a_fine_grid_do_not(refit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gg.ConvergenceWarning)
        assert not any(COARSE in note for note in REFITS[refit](fit(FORMULA)))
