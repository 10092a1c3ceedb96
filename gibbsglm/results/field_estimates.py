"""What a fit keeps of its latent fields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.field.fitted import FittedFields
from gibbsglm.estimation.field.remarks import remarks, strengths
from gibbsglm.estimation.field.search import Found
from gibbsglm.results.estimates import Estimates


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldEstimates(Estimates):
    """What a fit keeps of its fields.

    Attributes
    ----------
    posteriors : list of dict
        Each describes a `Posterior`.
    logs, logs_cov : ndarray
        As in `Found`.
    field_edf, field_ratios : ndarray
        The `strengths` of the fields.
    lattice_error : float
        In standard errors.
    """

    posteriors: list[dict[str, Any]]
    logs: Array
    logs_cov: Array
    field_edf: Array
    field_ratios: Array
    lattice_error: float


def kept_of(found: Found, fields: FittedFields) -> dict[str, Any]:
    """The attributes of `FieldEstimates` that a refit on the same lattice changes."""
    kept = {"posteriors": [own.describe() for _, own in fields.layers], "logs": found.logs, "logs_cov": found.logs_cov}
    return kept | dict(zip(("field_edf", "field_ratios"), strengths(found)))


def with_fields(
    plain: Estimates, found: Found, fields: FittedFields, smooth: Sequence[str], least: float, lattice_error: float
) -> dict[str, Any]:
    """The attributes of a family's estimates with fields. The last three arguments are those of `remarks`."""
    kept = kept_of(found, fields)
    notes = [*plain.notes, *remarks(found, fields.latent, smooth, kept["field_ratios"], least, lattice_error)]
    # The composite AIC charges for the variance of the fields' score, which repulsion raises. It charges for their
    # scales and variances too (Wood, Pya and Säfken 2016).
    charges = sum(sheet.dispersion * float(sheet.edf.sum()) for sheet in found.sheets)
    complexity = plain.complexity + charges + int(np.count_nonzero(np.diag(found.logs_cov)))
    return vars(plain) | kept | {"notes": notes, "complexity": complexity, "lattice_error": lattice_error}
