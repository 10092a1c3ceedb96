"""How well some scores tell the places of records from the rest of the ground."""

from __future__ import annotations

import math

import numpy as np

from gibbsglm.common.arrays import Array

_WINDOWS, _WIDTH = 101, 0.1  # of the Boyce index; the width is a share of the range of the scores


def auc(at_records: Array, at_places: Array, areas: Array) -> float:
    """The chance that a record outscores a random spot of the ground, for which the places stand. A tie counts half."""
    if not (len(at_records) and len(at_places)):
        return math.nan
    order = np.argsort(at_places)
    below = np.r_[0, np.cumsum(areas[order])] / areas.sum()
    return float(np.mean([below[np.searchsorted(at_places[order], at_records, side)] for side in ("left", "right")]))


def boyce(at_records: Array, at_places: Array, areas: Array) -> float:
    """The continuous Boyce index (Hirzel and others 2006).

    A window slides along the scores. The index is the rank correlation of its position with its share of the records
    over its share of the ground. Of a run of equal ratios only the last counts.
    """
    from scipy.stats import spearmanr

    if not (len(at_records) and len(at_places)):
        return math.nan
    low, high = min(at_places.min(), at_records.min()), max(at_places.max(), at_records.max())
    starts = np.linspace(low, high - _WIDTH * (high - low), _WINDOWS)
    ends = np.r_[starts[:-1] + _WIDTH * (high - low), high]
    seen = np.array([np.mean((at_records >= start) & (at_records <= end)) for start, end in zip(starts, ends)])
    ground = np.array([areas[(at_places >= start) & (at_places <= end)].sum() for start, end in zip(starts, ends)])
    ratios = seen[ground > 0] / ground[ground > 0]
    ratios = ratios[np.diff(ratios, append=np.inf) != 0]
    return float(spearmanr(np.arange(len(ratios)), ratios).statistic) if len(ratios) > 2 else math.nan
