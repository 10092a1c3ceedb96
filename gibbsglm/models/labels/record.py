"""What is saved of a model of types."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from gibbsglm.models.labels.estimates import LabelEstimates
from gibbsglm.models.labels.model import LabelModel
from gibbsglm.models.labels.regularized import PenalisedLabels
from gibbsglm.models.labels.results import LabelResults
from gibbsglm.results.records import register_fit
from gibbsglm.storage.observations import describe_observations, restore_observations
from gibbsglm.storage.records import Record


def describe_model(model: LabelModel) -> Record:
    tables = [layout.table for layout in model.layouts]
    # The formula is checked against the covariates, so each point column has a number there to stand for it.
    seen, stand_ins = copy.copy(model.observations), dict.fromkeys(tables[0], 0.0)
    seen.settings = [replace(setting, covariates={**setting.covariates, **stand_ins}) for setting in seen.settings]
    return {
        "observations": describe_observations(seen, model.spec.trend),
        "tables": tables,
        "options": {
            "has_window": model.has_window,
            "edge": model.edge,
            "border": model.given_border,
            "reference": model.reference,
        },
    }


def restore_model(record: Record) -> LabelModel:
    seen = restore_observations(record["observations"])
    seen.patterns = [p.with_columns(p.marks, table) for p, table in zip(seen.patterns, record["tables"], strict=True)]
    model = LabelModel(seen, record["tables"], **record["options"])
    model.kept = np.isin(model.spec.names, record["names"])  # as they were, whatever rule a later release has
    return model


register_fit("types", LabelResults, LabelEstimates, describe_model, restore_model)
register_fit("penalised types", PenalisedLabels, LabelEstimates, describe_model, restore_model)
