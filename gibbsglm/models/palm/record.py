"""What is saved of a cluster process fitted by maximum Palm likelihood."""

from __future__ import annotations

from gibbsglm.models.palm.model import PalmModel
from gibbsglm.models.palm.results import PalmEstimates, PalmResults
from gibbsglm.results.records import register_fit
from gibbsglm.storage.observations import describe_observations, restore_observations
from gibbsglm.storage.records import Record


def _describe_model(model: PalmModel) -> Record:
    return {
        "observations": describe_observations(model.observations, model.form.trend),
        "options": {"radius": model.radius, "link": model.link, "shape": model.shape},
    }


def _restore_model(record: Record) -> PalmModel:
    return PalmModel(restore_observations(record["observations"]), **record["options"])


register_fit("palm", PalmResults, PalmEstimates, _describe_model, _restore_model)
