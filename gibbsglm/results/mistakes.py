"""Plain answers to the mistakes that newcomers make with a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from gibbsglm.common.keywords import naming_keywords

P = ParamSpec("P")
T = TypeVar("T")

_OF_RESULTS = {
    *("summary", "params", "natural_params", "bse", "pvalues", "conf_int", "aic", "llf", "interactions"),
    *("predict", "simulate", "residuals", "plot", "envelope", "gof_test", "bootstrap", "save"),
}
_IN_FORMULA = 'Write it in the formula, as in "~ x + Strauss(r=0.7)".'
_OF_FIT = "It belongs to fit(), as in gg.ppm(...).fit(cov_type='spatial')."
_ADVICE = {
    "interaction": _IN_FORMULA,
    "trend": _IN_FORMULA,
    "correction": "The edge rule is edge=, as in edge='periodic'.",
    "rbord": "The width of the border is border=.",
    "method": "The scheme is quadrature=, as in quadrature='logistic'.",
    "nd": "The grid belongs to the scheme, as in quadrature=gg.Counting(50).",
    "cov_type": _OF_FIT,
    "blocks": _OF_FIT,
    "cluster": _OF_FIT,
}


class Unfitted:
    """A model, which says so when it is asked for what only its results have."""

    endog_names = "points"  # statsmodels' summary_col heads each column with it

    if not TYPE_CHECKING:  # a type checker should go on refusing unknown attributes

        def __getattr__(self, name: str) -> object:
            if name in _OF_RESULTS:
                raise AttributeError(
                    f"This model has no {name}, which belongs to its results. Call .fit() first: model.fit().{name}"
                )
            return object.__getattribute__(self, name)


def naming_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function that sets up a model answer an unknown keyword, such as one of spatstat's, with its own."""
    return naming_keywords(function, "ppm" if function.__name__ == "from_formula" else function.__name__, {}, _ADVICE)
