"""The numbers of a fit. Each family adds fields of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.contrasts import Uncertainty
from gibbsglm.estimation.cov_types import ErrorSource
from gibbsglm.inference.wald import WaldTests

_CORE = ("theta", "cov", "llf", "complexity", "notes")


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that a saved file must hold beside the model. Fields are saved by name, so none may be renamed.

    Attributes
    ----------
    theta : ndarray
        Where the data leave some coefficients open, these are working values that predict rightly, and `reported`
        has what `params` shows.
    cov : ndarray
        NaN in the rows and columns of coefficients that have no standard error.
    complexity : float
        The number of parameters that the AIC charges for.
    edf : ndarray or None
        The effective degrees of freedom of each coefficient, which a penalty makes less than 1.
    ties : ndarray or None
        A row for each combination of coefficients that is fixed at 0 by convention.
    """

    theta: Array
    cov: Array
    llf: float
    complexity: float
    notes: list[str]
    errors: ErrorSource = field(default_factory=ErrorSource)
    reported: Array | None = None
    edf: Array | None = None
    ties: Array | None = None

    @property
    def shown(self) -> Array:
        return self.theta if self.reported is None else self.reported

    @property
    def uncertainty(self) -> Uncertainty:
        return self.errors.uncertainty(self.cov)

    def tests(self, names: Sequence[str]) -> WaldTests:
        return WaldTests(names, self.theta, self.uncertainty, self.ties)

    def model_caveats(self) -> list[str]:
        """A note for whatever takes the model as true, when this fit did not, or found that it is not."""
        if (cov_type := self.errors.cov_type) != "model":
            return [f"This takes the model as true, so it lacks the allowance that cov_type={cov_type!r} makes."]
        if self.errors.overdispersion:
            return ["This takes the model as true, but the data vary more than it expects. See the fit's notes."]
        return []

    def grid_caveats(self) -> list[str]:
        """A warning for whatever refits the model, if the quadrature that it has for that misses its target."""
        return []

    @property
    def extra(self) -> dict[str, Any]:
        """The later fields and those of `errors`, by name, as a file holds them."""
        named = vars(self) | vars(self.errors)
        return {name: value for name, value in named.items() if name not in (*_CORE, "errors") and value is not None}

    def describe(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_CORE, "extra")}

    @classmethod
    def restore(cls, record: Mapping[str, Any]) -> Self:
        def known(kind: type) -> dict[str, Any]:
            return {own.name: record["extra"][own.name] for own in fields(kind) if own.name in record["extra"]}

        return cls(**{name: record[name] for name in _CORE}, errors=ErrorSource(**known(ErrorSource)), **known(cls))
