"""What is saved of a Gibbs fit, and of a profile."""

from __future__ import annotations

import copy
import dataclasses

from gibbsglm.formula.specification import Specification
from gibbsglm.models.ppm.estimates import GibbsEstimates, RefinedEstimates
from gibbsglm.models.ppm.model import GibbsGLM
from gibbsglm.models.ppm.problem import SCHEMES
from gibbsglm.models.ppm.regularized import PenalisedGibbs
from gibbsglm.models.ppm.results import GibbsResults, RefinedResults
from gibbsglm.results.records import register_fit
from gibbsglm.storage import StorageError
from gibbsglm.storage.observations import describe_observations, restore_observations
from gibbsglm.storage.records import Record


def _describe_model(model: GibbsGLM) -> Record:
    scheme = next((name for name, known in SCHEMES.items() if type(model.quadrature) is known), None)
    if scheme is None or model.within is not None:
        raise StorageError(
            "A fit by a scheme of your own, or to the training blocks of a cross-validation, cannot be saved."
        )
    return {
        "observations": describe_observations(model.observations, model.spec.trend),
        "options": {"edge": model.edge, "border": model.given_border},
        "scheme": [scheme, vars(model.quadrature)],
        "ranges": [component.term.range for component in model.spec.components],
    }


def _restore_model(record: Record) -> GibbsGLM:
    scheme, arguments = record["scheme"]
    model = GibbsGLM(restore_observations(record["observations"]), SCHEMES[scheme](**arguments), **record["options"])
    model.spec = cut_as_saved(model.spec, record["ranges"])
    return model


def cut_as_saved(spec: Specification, ranges: list[float]) -> Specification:
    """Keep the cut-offs of unbounded potentials, whatever rule a later release has for choosing them."""
    components = [dataclasses.replace(component, term=copy.copy(component.term)) for component in spec.components]
    for component, reach in zip(components, ranges, strict=True):
        if not component.term.bounded:
            component.term.range = float(reach)
    return Specification(spec.trend, components, spec.marks)


register_fit("ppm", GibbsResults, GibbsEstimates, _describe_model, _restore_model)
register_fit("refined", RefinedResults, RefinedEstimates, _describe_model, _restore_model)
register_fit("penalised ppm", PenalisedGibbs, GibbsEstimates, _describe_model, _restore_model)
