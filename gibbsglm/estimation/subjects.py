"""Which groups come from the same subject."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import count_of, suggestion
from gibbsglm.formula.model_data import ModelData

FEWEST = 3


def subjects_of(observations: ModelData, cluster: str | Mapping[Hashable, Hashable] | pd.Series | None) -> Array:
    """A number from 0 for each group's subject. Without `cluster` each group is a subject."""
    labels = [setting.label for setting in observations.settings]
    if observations.groups is None:
        raise ValueError(
            "cov_type='cluster' compares groups or subjects, and these data are a single pattern. Pass groups= to "
            "name the column of images or plots, or use cov_type='spatial', which compares blocks of one window."
        )
    if cluster is None or (isinstance(cluster, str) and cluster == observations.groups):
        subjects, fewest = np.arange(len(labels)), 2
    else:
        values = _named(observations, cluster) if isinstance(cluster, str) else cluster
        if not isinstance(values, Mapping | pd.Series):
            raise TypeError(f"cluster must be a column's name, or map each group to its subject; got {cluster!r}.")
        if isinstance(values, pd.Series) and not values.index.is_unique:
            raise ValueError("A Series given as cluster must have one row for each group. Or give the column's name.")
        if lacking := [label for label in labels if label not in values or pd.isna(values[label])]:
            raise ValueError(
                f"The groups {lacking[:8]} have no subject; one without points has no row to give it. Give "
                "cluster={group: subject, ...} for every group."
            )
        subjects, fewest = pd.factorize(pd.Series([values[label] for label in labels], dtype=object))[0], FEWEST
    if subjects.max() + 1 < fewest:
        raise ValueError(
            f"Too few subjects: clustered standard errors need at least {fewest} groups or subjects to compare, and "
            f"these data have {count_of(int(subjects.max()) + 1, 'cluster')}. cov_type='spatial' gives errors that "
            "hold for these subjects alone."
        )
    return subjects


def _named(observations: ModelData, name: str) -> Mapping[Hashable, Hashable]:
    """The value in each group of a column, or of a covariate that is given by group."""
    if isinstance(given := observations.covariates.get(name), Mapping | pd.Series):
        return dict(given.items())
    if name in observations.settings[0].covariates and name not in observations.settings[0].surfaces:
        return {setting.label: setting.covariates[name] for setting in observations.settings}
    values = {}
    for setting, pattern in zip(observations.settings, observations.patterns):
        if len(pattern) == 0:
            continue
        if name != observations.mark_name and name not in pattern.others:
            raise ValueError(
                f"cluster names the column {name!r}, which the data lack.{suggestion(name, pattern.others)} "
                f"Their other columns are {list(pattern.others)[:20]}."
            )
        column = pd.Series(pattern.marks if name == observations.mark_name else pattern.others[name])
        where = f"{observations.groups} {setting.label!r}"
        if column.isna().any():
            raise ValueError(f"The cluster column {name!r} has missing values in {where}. Fill them in.")
        if column.nunique() > 1:
            raise ValueError(
                f"The cluster column {name!r} varies within {where}: it holds {column.unique().tolist()[:4]}. It must "
                "be constant in each group, as a patient is in an image. If different subjects use the same "
                f"{observations.groups} names, make the names unique."
            )
        values[setting.label] = column.iloc[0]
    return values


def possible_subjects(observations: ModelData) -> Iterator[tuple[str, Array]]:
    """The columns that could name subjects, since they gather whole groups, each with its `subjects_of`."""
    first = max(observations.patterns, key=len).others
    for name in first.columns:
        if isinstance(name, str) and first[name].iloc[:64].astype(str).nunique() == 1:
            try:
                subjects = subjects_of(observations, name)
            except (TypeError, ValueError):
                continue
            if FEWEST < subjects.max() + 1 < len(subjects):
                yield name, subjects
