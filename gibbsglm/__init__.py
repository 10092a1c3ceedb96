"""Fit, simulate and check models of spatial point patterns from a formula.

Examples
--------
>>> import gibbsglm as gg
>>> res = gg.ppm("~ Strauss(r=0.75)", gg.datasets.load("swedishpines")).fit()
>>> res.natural_params.round(1).to_dict()
{'beta': 3.8, 'gamma': 0.2}
"""

from typing import TYPE_CHECKING, Any

from gibbsglm import datasets
from gibbsglm._version import __version__
from gibbsglm.common.errors import (
    AccuracyWarning,
    BoundaryWarning,
    ConvergenceError,
    ConvergenceWarning,
    DataWarning,
    DispersionWarning,
    FitError,
    FormulaError,
    GibbsWarning,
    HardCoreError,
)
from gibbsglm.common.memory import OutOfMemoryError
from gibbsglm.common.summary import Summary
from gibbsglm.data.covariates import Distance
from gibbsglm.data.crowding import Crowding
from gibbsglm.data.density import kernel_density
from gibbsglm.data.outlines import outline
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.raster import Raster
from gibbsglm.data.reading import read_pattern
from gibbsglm.data.replicates import Replicates
from gibbsglm.data.smoothing import interpolate
from gibbsglm.data.stack import Stack
from gibbsglm.data.windows import as_window
from gibbsglm.data.zones import Zones
from gibbsglm.geometry.windows import Window
from gibbsglm.inference.bootstrap import Bootstrap
from gibbsglm.inference.monte_carlo import Envelope, TestResult
from gibbsglm.inference.residuals import Residuals
from gibbsglm.inference.summaries import f_function, g_function, j_function, k_function, l_function, pair_correlation
from gibbsglm.measures.arms import compare_curves, group_curves
from gibbsglm.measures.clark_evans import clark_evans
from gibbsglm.measures.distances import nearest_distances
from gibbsglm.measures.envelopes import envelope, gof_test
from gibbsglm.measures.marks import mark_correlation, mark_variogram
from gibbsglm.measures.quadrats import quadrat_test
from gibbsglm.models.cohort.model import Cohort, cohort
from gibbsglm.models.cohort.proximity import proximity
from gibbsglm.models.cohort.results import CohortResults
from gibbsglm.models.entry import ppm, profile
from gibbsglm.models.kppm.model import KppmModel, kppm
from gibbsglm.models.kppm.results import KppmResults
from gibbsglm.models.labels.field_results import LabelFieldResults
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.models.mle.model import GibbsMLE, mle
from gibbsglm.models.mle.posterior import Posterior
from gibbsglm.models.mle.results import MLEResults
from gibbsglm.models.palm.model import PalmModel, palm
from gibbsglm.models.palm.results import PalmResults
from gibbsglm.models.ppm.field_results import FieldResults
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.results import GibbsResults, RefinedResults
from gibbsglm.quadrature.exact import Exact
from gibbsglm.quadrature.sampled import Sampled
from gibbsglm.quadrature.schemes import ClydeStrauss, Counting, Dirichlet, Logistic, Midpoint
from gibbsglm.results.bands import Prediction
from gibbsglm.results.comparison import aic_table, compare
from gibbsglm.results.field import FieldMap
from gibbsglm.results.influence import Influence
from gibbsglm.results.profile import Profile
from gibbsglm.results.regularized import RegularizedResults
from gibbsglm.simulation.clusters import ClusterProcess
from gibbsglm.simulation.process import GibbsProcess
from gibbsglm.storage import StorageError, load
from gibbsglm.terms import (
    AreaInter,
    DiggleGratton,
    Field,
    Fiksel,
    Geyer,
    Hardcore,
    LennardJones,
    MaternCluster,
    MultiGeyer,
    MultiHard,
    MultiStrauss,
    MultiStraussHard,
    OgataI,
    OgataII,
    OgataIII,
    Ord,
    OrdThresh,
    PairPiece,
    PairSpline,
    Pairwise,
    Softcore,
    Strauss,
    StraussHard,
    Thomas,
    Triplets,
)
from gibbsglm.terms.base import Interaction
from gibbsglm.terms.clusters import CauchyCluster, LogGaussian
from gibbsglm.terms.local import LocalInteraction, TypedLocalInteraction
from gibbsglm.terms.pairwise import PairInteraction
from gibbsglm.terms.sized import Overlap, SizedPairwise

if TYPE_CHECKING:
    from gibbsglm.estimator import GibbsEstimator, SpatialBlockCV

__all__ = [
    "AccuracyWarning",
    "AreaInter",
    "Bootstrap",
    "BoundaryWarning",
    "CauchyCluster",
    "ClusterProcess",
    "ClydeStrauss",
    "Cohort",
    "CohortResults",
    "ConvergenceError",
    "ConvergenceWarning",
    "Counting",
    "Crowding",
    "DataWarning",
    "DiggleGratton",
    "Dirichlet",
    "DispersionWarning",
    "Distance",
    "Envelope",
    "Exact",
    "Field",
    "FieldMap",
    "FieldResults",
    "Fiksel",
    "FitError",
    "FormulaError",
    "Geyer",
    "GibbsEstimator",
    "GibbsGLM",
    "GibbsMLE",
    "GibbsProcess",
    "GibbsResults",
    "GibbsWarning",
    "HardCoreError",
    "Hardcore",
    "Influence",
    "Interaction",
    "KppmModel",
    "KppmResults",
    "LabelFieldResults",
    "LabelModel",
    "LabelResults",
    "LennardJones",
    "LocalInteraction",
    "LogGaussian",
    "Logistic",
    "MLEResults",
    "MaternCluster",
    "Midpoint",
    "MultiGeyer",
    "MultiHard",
    "MultiStrauss",
    "MultiStraussHard",
    "OgataI",
    "OgataII",
    "OgataIII",
    "Ord",
    "OrdThresh",
    "OutOfMemoryError",
    "Overlap",
    "PairInteraction",
    "PairPiece",
    "PairSpline",
    "Pairwise",
    "PalmModel",
    "PalmResults",
    "PointPattern",
    "Posterior",
    "Prediction",
    "Profile",
    "Raster",
    "RefinedResults",
    "RegularizedResults",
    "Replicates",
    "Residuals",
    "Sampled",
    "SizedPairwise",
    "Softcore",
    "SpatialBlockCV",
    "Stack",
    "StorageError",
    "Strauss",
    "StraussHard",
    "Summary",
    "TestResult",
    "Thomas",
    "Triplets",
    "TypedLocalInteraction",
    "Window",
    "Zones",
    "__version__",
    "aic_table",
    "as_window",
    "clark_evans",
    "cohort",
    "compare",
    "compare_curves",
    "datasets",
    "envelope",
    "f_function",
    "g_function",
    "gof_test",
    "group_curves",
    "interpolate",
    "j_function",
    "k_function",
    "kernel_density",
    "kppm",
    "l_function",
    "load",
    "mark_correlation",
    "mark_variogram",
    "mle",
    "nearest_distances",
    "outline",
    "pair_correlation",
    "palm",
    "ppm",
    "profile",
    "proximity",
    "quadrat_test",
    "read_pattern",
]


def __getattr__(name: str) -> Any:
    if name in ("GibbsEstimator", "SpatialBlockCV"):  # scikit-learn is slow to import, so it waits until needed
        from gibbsglm import estimator

        return getattr(estimator, name)
    raise AttributeError(f"module 'gibbsglm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
