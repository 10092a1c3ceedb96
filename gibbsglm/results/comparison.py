"""Testing one fit against another, and ranking several by AIC (Ogata and Tanemura 1981, section 6)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gibbsglm.common.arrays import Seed
from gibbsglm.common.memory import memory_advice
from gibbsglm.inference.monte_carlo import TestResult
from gibbsglm.results.base import Results
from gibbsglm.results.comparable import require_same
from gibbsglm.results.field import WithField

_KINDS = (
    "compare tests two plain fits by gg.ppm that have the same positions=, or two by gg.kppm. Rank fits by gg.mle with "
    "gg.aic_table. Between families, such as ppm and kppm, judge each fit by its gof_test."
)


@memory_advice("fit")
def compare(
    res0: Results, res1: Results, *, size: int | None = None, rng: Seed = None, n_jobs: int | None = None
) -> TestResult:
    """Test a model against a larger one that contains it. Both are refitted on one domain and one quadrature.

    Cluster parameters that one `kppm` shares and the other gives to each arm are tested by permuting subjects.
    With fixed positions, and for the trend of `kppm`, the test is Wald's.
    If a fit has ``cov_type="spatial"`` or ``"cluster"``,
    it is Wald's F test with errors of that kind.

    Parameters
    ----------
    res0, res1 : GibbsResults, LabelResults or KppmResults
        The smaller model and the larger, fitted to the same data with the same edge rule and scheme.
    size : int, optional
        The number of replicates for a parametric bootstrap of the deviance. Without it the test is the adjusted
        pseudolikelihood ratio test, which needs no simulation.
    rng, n_jobs
        As for ``simulate``.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("swedishpines")
    >>> test = gg.compare(gg.ppm("~ 1", pines).fit(), gg.ppm("~ Strauss(r=0.7)", pines).fit())
    >>> test.df, test.pvalue < 0.001
    (1, True)
    """
    if size is None and (rng is not None or n_jobs is not None):
        raise ValueError(
            "Without size nothing is simulated, so rng and n_jobs have no effect. Give size, or leave them out."
        )
    first, second = (own._plain if isinstance(own, WithField) else type(own) for own in (res0, res1))
    if isinstance(res0, WithField) and second is first is type(res1):
        raise ValueError(
            "The models are not nested: the first has a Field that the second lacks. Put the smaller first."
        )
    if first is not second or (test := getattr(res1, "_compare", None)) is None:
        raise TypeError(f"compare cannot test {type(res0).__name__} against {type(res1).__name__}. {_KINDS}")
    return test(res0, size, rng, n_jobs)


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
        raise TypeError("aic_table takes one or more fits that have an aic, which penalised fits and cohorts lack.")
    labels = list(results) if isinstance(results, Mapping) else [fit.model.formula for fit in fits]
    for fit in fits[1:]:
        require_same(fits[0]._basis, fit._basis, f"The AIC of {fit.model.formula} and {fits[0].model.formula}")
    table = fits[0]._ranked(fits, labels)
    if "misfit" in table:
        return table.assign(ratio=table["misfit"] / table["misfit"].min()).sort_values("misfit", kind="stable")
    return table.assign(delta=table["aic"] - table["aic"].min()).sort_values("aic", kind="stable")
