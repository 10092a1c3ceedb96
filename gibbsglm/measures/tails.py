"""P-values against clustering, regularity or both."""

from __future__ import annotations

from gibbsglm.common.arrays import Array
from gibbsglm.inference.orderings import rank_pvalue

ALTERNATIVES = ("two-sided", "clustered", "regular")


def from_tails(clustered: float, regular: float, alternative: str) -> float:
    both = min(2 * min(clustered, regular), 1)
    return float({"clustered": clustered, "regular": regular}.get(alternative, both))


def by_simulation(observed: float, simulated: Array, alternative: str) -> float:
    """For a statistic that clustering raises."""
    return from_tails(rank_pvalue(observed, simulated), rank_pvalue(-observed, -simulated), alternative)
