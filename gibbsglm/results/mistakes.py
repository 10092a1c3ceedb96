"""What all models share, and their plain answers to the mistakes that newcomers make."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar, ParamSpec, Self, TypeVar

from gibbsglm.common.explaining import Explaining
from gibbsglm.common.keywords import naming_keywords
from gibbsglm.common.pickling import PicklesByValue
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import Replicates
from gibbsglm.formula.model_data import ModelData
from gibbsglm.formula.trend import Trend
from gibbsglm.results.comparable import data_basis
from gibbsglm.storage.observations import describe_observations, restore_observations
from gibbsglm.storage.records import Record

P = ParamSpec("P")
T = TypeVar("T")

_ADVICE = {
    "interaction trend clusters": 'Write it in the formula, as in "~ x + Strauss(r=0.7)" or "~ elev + Thomas()".',
    "correction": "The edge rule is edge=, as in edge='periodic'.",
    "rbord": "The width of the border is border=.",
    "nd": "The grid belongs to the scheme, as in quadrature=gg.Counting(50).",
    "cov_type blocks cluster": "It belongs to fit(), as in fit(cov_type='spatial').",
    "subjects": "For errors between subjects use groups= with fit(cov_type='cluster', cluster=...), or gg.cohort.",
    "background": "Only ppm and profile take a background, for a Poisson model with random positions.",
    "weights": "Only ppm and profile take weights, for a Poisson model with random positions.",
    "positions": "Only ppm, profile and cohort can hold the positions fixed, and model the types.",
}
_ONE_PATTERN = {"groups marks": "It fits one pattern without marks. For groups or types use gg.ppm or gg.kppm."}
_OF_FUNCTIONS = {
    "ppm": {"method": "The scheme is quadrature=, as in quadrature='logistic'."},
    "kppm": {
        "method radius rmax": "It belongs to fit(), as in fit(method='likelihood', radius=50).",
        "edge border correction": "Each method allows for the edge by itself.",
    },
    "palm": _ONE_PATTERN | {"edge border quadrature": "It uses the points that are a radius away from the edge."},
    "mle": _ONE_PATTERN
    | {"covariates quadrature border": "It fits stationary models. Use gg.ppm(...).fit().refine()."},
}


class Unfitted(Explaining):
    """A model, which says so when it is asked for what only its results, or other families, have."""

    endog_names = "points"  # statsmodels' summary_col heads each column with it
    _lacks: ClassVar = {
        "summary params natural_params bse pvalues conf_int aic llf interactions predict simulate residuals plot "
        "envelope gof_test bootstrap save": "That belongs to its results. Call .fit() first.",
        "fit_regularized": "Only gg.ppm has penalised fits. Select terms with that, and then fit them here.",
        "design": "Only gg.ppm, with random positions, has a table of quadrature points.",
        "loglike posterior": "Only gg.mle has the likelihood of a pair potential.",
        "fit.method= fit.radius= fit.size=": "This family has one method, whose options are given with the formula.",
        "fit.rng=": "Nothing in this fit is random.",
        "fit.n_jobs=": "This fit runs in one process.",
        "fit.constrain=": "The parameters of this family are always kept to those for which it exists.",
        "fit_regularized.cov_type= fit_regularized.cluster=": "A penalised fit has no standard errors.",
    }


class Model(Unfitted, PicklesByValue):
    """A formula and its data. Each family adds how to fit them."""

    _options: ClassVar[tuple[str, ...]] = ()  # the attributes that the constructor takes after the observations

    def __init__(self, observations: ModelData) -> None:
        self.observations, self.formula = observations, observations.formula.text

    def _with(self, **changes: object) -> Self:
        """A copy with some other attributes."""
        model = object.__new__(type(self))
        vars(model).update({name: own for name, own in vars(self).items() if name not in self._rebuilt}, **changes)
        return model

    __copy__ = _with

    @property
    def data(self) -> PointPattern | Replicates:
        return self.observations.data

    @property
    def _trend(self) -> Trend:
        return self.spec.trend  # type: ignore[attr-defined]

    def _describe(self) -> Record:
        """What is saved: the observations, and the constructor's other arguments."""
        options = {name: self.given_border if name == "border" else vars(self)[name] for name in self._options}  # type: ignore[attr-defined]
        return {"observations": describe_observations(self.observations, self._trend), "options": options}

    @classmethod
    def _restore(cls, record: Record) -> Self:
        return cls(restore_observations(record["observations"]), **record["options"])

    @property
    def _basis(self) -> dict[str, object]:
        """All that the objective rests on, other than the formula."""
        options = ("edge", "border", "quadrature", "radius", "shape")
        return data_basis(self.observations) | {name: repr(vars(self).get(name)) for name in options}


def naming_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function that sets up a model answer an unknown keyword, such as one of spatstat's, with its own."""
    title = "ppm" if function.__name__ == "from_formula" else function.__name__
    advice = _ADVICE | _OF_FUNCTIONS.get(title, _OF_FUNCTIONS["ppm"])
    return naming_keywords(function, title, {}, {name: why for names, why in advice.items() for name in names.split()})
