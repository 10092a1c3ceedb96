import warnings

import matplotlib.pyplot as plt
import pytest

import gibbsglm as gg


@pytest.fixture(autouse=True)
def _rough_and_quiet(monkeypatch):
    """Intensities are simulated roughly. Our own warnings are tested elsewhere; any other is still an error."""
    monkeypatch.setattr("gibbsglm.inference.intensity._TARGET", 0.1)
    monkeypatch.setattr("gibbsglm.inference.intensity._POINTS_PER_CHAIN", 2000)
    monkeypatch.setattr("gibbsglm.inference.residuals._MOST_ROWS", 2e5)
    warnings.simplefilter("ignore", gg.GibbsWarning)
    yield
    plt.close("all")
