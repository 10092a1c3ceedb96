"""What is saved of a pair potential fitted by maximum likelihood."""

from __future__ import annotations

from gibbsglm.models.mle.model import GibbsMLE
from gibbsglm.models.mle.results import MLEEstimates, MLEResults
from gibbsglm.results.records import register_fit
from gibbsglm.storage.observations import describe_observations, restore_observations
from gibbsglm.storage.records import Record


def _describe_model(model: GibbsMLE) -> Record:
    return {"observations": describe_observations(model.observations, model.trend), "options": {"edge": model.edge}}


def _restore_model(record: Record) -> GibbsMLE:
    return GibbsMLE(restore_observations(record["observations"]), **record["options"])


register_fit("mle", MLEResults, MLEEstimates, _describe_model, _restore_model)
