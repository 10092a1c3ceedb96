"""Whether simulated patterns can be relied on: their chains settled, and a fit's are about as large as its data."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import ConvergenceWarning, warn

_FAR = 2.0  # the ratio of two counts at which they are far apart,
_BEYOND_CHANCE = 5.0  # if they also differ by this many standard deviations of a Poisson count
_RUNAWAY_RATIO, _RUNAWAY_MARGIN = 10, 1000


@dataclass(frozen=True)
class Census:
    """The data of a fit, as a yardstick for its simulations.

    Attributes
    ----------
    counts : ndarray, shaped (types,)
    types : sequence, optional
        Their labels. Without them there is one count, of all the points.
    density : float
        The points per unit of area in the most crowded group.
    """

    counts: Array
    types: Sequence[Hashable] | None
    density: float

    def most_points(self, area: float) -> int:
        """The number of points at which a chain in a region of this area has run away."""
        return round(_RUNAWAY_RATIO * self.density * area) + _RUNAWAY_MARGIN


def count_by_type(marks: Array, types: Sequence[Hashable] | None) -> Array:
    """Counts of points whose marks are the positions of their types; without `types`, one count of them all."""
    return np.array([len(marks)]) if types is None else np.bincount(marks.astype(int), minlength=len(types))


@dataclass(frozen=True)
class Outcome:
    """How one simulation of a fit went. It is true if its chains settled."""

    settled: bool
    ran_away: bool
    counts: Array
    census: Census

    def __bool__(self) -> bool:
        return self.settled


def in_brief(outcome: Outcome | bool) -> Outcome | bool:
    """An outcome without its counts, unless it ran away. An adjusted test has size² of them."""
    return outcome if isinstance(outcome, Outcome) and outcome.ran_away else bool(outcome)


def warn_unsettled(outcomes: Sequence[Outcome | bool]) -> str | None:
    """Warn when chains ran away, settled far from the size of the data, or failed to settle more often than chance."""
    detailed = [outcome for outcome in outcomes if isinstance(outcome, Outcome)]
    message = _runaways(detailed, len(outcomes)) or " ".join(
        filter(None, [_wrong_size(detailed), _unsettled(outcomes)])
    )
    return warn(message, ConvergenceWarning) if message else None


def _unsettled(outcomes: Sequence[Outcome | bool]) -> str | None:
    failed = sum(not outcome for outcome in outcomes)
    if failed <= 0.05 * len(outcomes):
        return None
    return (
        f"{failed} of {len(outcomes)} Markov chains had not settled: points were seldom renewed, or the trace was "
        "still drifting. The patterns may not follow the model. Raise steps= (with fixed positions, sweeps=), or "
        "weaken a very strong interaction."
    )


def _runaways(outcomes: Sequence[Outcome], total: int) -> str | None:
    stopped = [outcome for outcome in outcomes if outcome.ran_away]
    if not stopped:
        return None
    census, reached = stopped[0].census, np.median([outcome.counts.sum() for outcome in stopped])
    return (
        f"{len(stopped)} of {total} simulations ran away to far more points than the data's "
        f"{census.counts.sum():,}, and were stopped early at about {reached:,.0f}. {_advice(True)} "
        "To let a chain run on, give steps=."
    )


def _wrong_size(outcomes: Sequence[Outcome]) -> str | None:
    """About the number of all the points if that is far out, or else about the type that is farthest out."""
    if not outcomes:
        return None
    census = outcomes[0].census
    counts = np.array([outcome.counts for outcome in outcomes])  # shaped (simulations, types)
    simulated = np.r_[np.median(counts.sum(axis=1)), np.median(counts, axis=0)]
    observed = np.r_[census.counts.sum(), census.counts]
    low, high = np.minimum(simulated, observed), np.maximum(simulated, observed)
    far = (high > _FAR * low) & (high - low > _BEYOND_CHANCE * np.sqrt(high))
    if not far.any():
        return None
    worst = 0 if far[0] else int(np.argmax(far * (high - low)))
    which = f" of the type {census.types[worst - 1]!r}" if worst and census.types else ""
    more = bool(simulated[worst] > observed[worst])
    return (
        f"Simulations of this fit have far {'more' if more else 'fewer'} points{which} than its data: about "
        f"{simulated[worst]:,.0f} against {observed[worst]:,}. {_advice(more)}"
    )


def _advice(too_many: bool) -> str:
    remedy = (
        "Model attraction with Geyer or MultiGeyer and a low sat"
        if too_many
        else "Try a lower sat or a shorter radius, or add a trend for the patches"
    )
    return (
        "The fitted model does not reproduce the data, so bootstraps, envelopes and tests that rest on it are not to "
        f"be trusted. {remedy}; or fix the number of points with n=."
    )
