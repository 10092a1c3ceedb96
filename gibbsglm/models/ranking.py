"""Fits ranked by AIC (Ogata and Tanemura 1981, section 6)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.models.cluster.kppm_results import KppmResults
from gibbsglm.models.mle.results import MLEResults
from gibbsglm.results.base import Results


def aic_table(results: Iterable[Results] | Mapping[Any, Results]) -> pd.DataFrame:
    """Rank fits by AIC, the best first. Fits whose criteria do not compare are refused.

    Parameters
    ----------
    results : list or dict of results
        By one estimator, on the same points and domain. A row for the Poisson model is added to those of `mle`.
        Fits by `kppm` of one trend and several cluster families are ranked by their `misfit`, since each family has two
        parameters and the AIC concerns only the trend.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("numata")
    >>> fits = [gg.mle(f, pines).fit("ogata-tanemura") for f in ("~ OgataI(alpha=0)", "~ OgataIII(alpha=0)")]
    >>> gg.aic_table(fits)["aic"].round(1).to_dict()
    {'~ OgataIII(alpha=0)': -20.5, '~ OgataI(alpha=0)': -13.9, 'Poisson': 0.0}
    """
    fits = list(results.values() if isinstance(results, Mapping) else results)
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise TypeError("aic_table takes one or more fitted results.")
    labels = list(results) if isinstance(results, Mapping) else [fit.model.formula for fit in fits]
    for fit in fits[1:]:
        if differences := [name for name, value in _basis(fit).items() if value != _basis(fits[0]).get(name)]:
            raise ValueError(
                f"The AIC of {fit.model.formula} does not compare with that of {fits[0].model.formula}: they differ in "
                f"their {differences[0]}. Fit all with the same one."
            )
    clusters = [fit for fit in fits if isinstance(fit, KppmResults)]
    if len({repr(fit.model.term) for fit in clusters}) > 1:
        return _families(clusters, labels)
    if any(fit.model.labels != clusters[0].model.labels for fit in clusters):
        raise ValueError("These fits share their cluster parameters in different ways, which the AIC cannot judge.")
    table = pd.DataFrame(
        [(fit.estimates.complexity, fit.llf, fit.aic) for fit in fits], labels, ["parameters", "llf", "aic"]
    )
    if isinstance(fits[0], MLEResults):
        if any(errors := [2 * fit.llf_error for fit in fits if isinstance(fit, MLEResults)]):
            table["MC error"] = errors
        if all(fit.model.family.terms for fit in fits):
            table.loc["Poisson"] = 0
    return table.assign(delta=table["aic"] - table["aic"].min()).sort_values("aic", kind="stable")


def _families(fits: list[KppmResults], labels: list[Hashable]) -> pd.DataFrame:
    """The family that understates the clustering would have the least composite AIC, so that must not rank them."""
    first = fits[0]
    for fit in fits[1:]:
        if set(fit.names) != set(first.names) or not np.isclose(fit.llf, first.llf, rtol=0, atol=1e-3):
            raise ValueError(
                f"{fit.model.formula} and {first.model.formula} differ in both their trend and their cluster family. "
                "Compare families with one trend, and trends within one family."
            )
        if fit.model.labels != first.model.labels:
            raise ValueError("These fits share their cluster parameters in different ways. Fit all in the same way.")
    misfit = pd.Series([fit.misfit for fit in fits], labels)
    return pd.DataFrame({"misfit": misfit, "ratio": misfit / misfit.min()}).sort_values("misfit", kind="stable")


def _basis(fit: Results) -> dict[str, Any]:
    """All that must agree between two fits for their criteria to compare."""
    model, seen = fit.model, fit.model.observations
    method = getattr(fit.estimates, "method", None)
    basis = {
        "estimator": type(fit),
        "data": [np.sort(pattern.coords, axis=0).tobytes() for pattern in seen.patterns],
        "window": [pattern.window for pattern in seen.patterns],
        "use of the marks": seen.marks,
        "method": "simulation" if method in ("newton-raphson", "robbins-monro") else method,
        **{name: repr(getattr(model, name, None)) for name in ("edge", "border", "quadrature", "radius", "shape")},
    }
    return basis | {"radius": fit.radius} if isinstance(fit, KppmResults) else basis
