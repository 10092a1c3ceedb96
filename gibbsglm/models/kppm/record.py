"""What is saved of a cluster or Cox model that was fitted in two steps."""

from __future__ import annotations

from gibbsglm.models.kppm.model import KppmModel
from gibbsglm.models.kppm.report import KppmEstimates
from gibbsglm.models.kppm.results import KppmResults
from gibbsglm.models.ppm.problem import SCHEMES
from gibbsglm.results.records import register_fit
from gibbsglm.storage import StorageError
from gibbsglm.storage.observations import describe_observations, restore_observations
from gibbsglm.storage.records import Record


def _describe_model(model: KppmModel) -> Record:
    quadrature = model.poisson.quadrature
    names = [name for name, known in SCHEMES.items() if type(quadrature) is known]
    if not names:
        raise StorageError("A fit by a scheme of your own cannot be saved.")
    observations = describe_observations(model.observations, model.spec.trend)
    return {"observations": observations, "scheme": [names[0], vars(quadrature)]}


def _restore_model(record: Record) -> KppmModel:
    scheme, arguments = record["scheme"]
    return KppmModel(restore_observations(record["observations"]), SCHEMES[scheme](**arguments))


register_fit("kppm", KppmResults, KppmEstimates, _describe_model, _restore_model)
