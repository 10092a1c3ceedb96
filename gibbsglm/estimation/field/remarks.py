"""What a fit says of its fields: how clear they are, and what they cannot be told apart from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, ConvergenceWarning, warn
from gibbsglm.common.wording import listed
from gibbsglm.estimation.field.banded import Curvature
from gibbsglm.estimation.field.errors import ScoreVariance
from gibbsglm.estimation.field.search import Found
from gibbsglm.formula.latent import Latent, NamedField

CLEAR = 4.0  # twice the log of a likelihood ratio, which a pattern without a field reaches about 3 times in 100
_SMOOTH = 0.75  # the share of a coefficient's variance that comes from the field, and not from the chance of the points
_CLOSE = 1.25  # a field whose scale is within this factor of the shortest allowed would have a shorter one
_LARGE_ERROR = 0.5  # standard errors


def strengths(found: Found) -> tuple[Array, Array]:
    """For each field, its effective degrees of freedom, and twice the log of its likelihood ratio to having none.

    The ratio is that of the field's densities at 0, before and after the data, with the other fields held.
    """
    edf, ratio = np.zeros((2, len(found.logs)))
    for sheet in found.sheets:
        information, mean, dispersion = sheet.curvature.information, sheet.mean, sheet.dispersion
        edf[sheet.layer.fields] += sheet.edf
        seen = np.einsum("cff->cf", sheet.evidence.in_fields(sheet.values)[1]) * sheet.values**2
        sizes = (np.sum(sheet.whiten(mean) ** 2, axis=0) + seen.sum(axis=0)) / dispersion
        for k, (field, prior) in enumerate(zip(sheet.layer.fields, sheet.priors)):
            own = information[..., k : k + 1, k : k + 1], sheet.mesh.offsets, [prior], dispersion
            log_det = (sheet.curvature if len(sheet.priors) == 1 else Curvature(*own)).log_det
            ratio[field] += sizes[k] - log_det + prior.log_det + len(mean) * np.log(dispersion)
    return edf, ratio


def remarks(
    found: Found, latent: Latent, smooth: Sequence[str], ratio: Array, least: float, error: float
) -> Iterator[str]:
    """`smooth` names the covariates that are `as_smooth` as the fields.

    `least` is as in `Ladder`, and `error` is the lattice's.
    """
    scales, clear = np.exp(found.logs[:, 0]), ratio >= CLEAR
    is_free = np.array([field.term.variance is None for field in latent.fields])
    width = max(sheet.mesh.cells.width for sheet in found.sheets)
    if not found.settled:
        yield warn(
            "The scales and variances of the fields did not settle. Give one or both, as in Field(scale=50).",
            ConvergenceWarning,
        )
    if (absent := ~clear & is_free).any():
        yield (
            f"There is no clear sign of a field in {_named(latent.fields, absent)}: its variance may be 0, and its "
            "scale is not determined." + " The model may do as well without it." * bool(absent.all())
        )
    if (close := (clear | ~is_free) & (np.minimum(scales, 2 * width) < _CLOSE * least)).any():
        yield warn(
            f"The field and the interaction cannot be told apart in {_named(latent.fields, close)}: the field varies "
            f"within about {least:.3g}, little more than the interaction's radius, so either can stand in "
            "for the other. Read the interaction of a type with itself with care, or use a shorter radius.",
            AccuracyWarning,
        )
    if smooth:
        yield (
            f"As smooth as the field: {listed(list(smooth))}. The field could "
            "imitate such a covariate, so its interval is wide, and it holds only if the two are unrelated. Compare "
            "the fit without the field, with cov_type='spatial'."
        )
    remedy = f"Try a finer one, with Field(cell={max(width / 2, least):.2g})."
    if width / 1.4 < least:
        remedy = "A finer one would let the field take over the interaction."
    if error > _LARGE_ERROR:
        yield warn(
            f"The lattice of the field, with cells {width:.3g} wide, may leave an estimate {error:.2g} standard errors "
            f"from its limit. {remedy}",
            AccuracyWarning,
        )
    if (blurred := clear & (scales < width) & (width > _CLOSE * least)).any():
        yield (
            f"The scale of {_named(latent.fields, blurred)} is less than the width of a cell, {width:.3g}, so the "
            f"lattice blurs the field, and its scale and variance are rough. {remedy}"
        )


def _named(fields: Sequence[NamedField], which: Array) -> str:
    return listed([field.symbol(field.label) for field, own in zip(fields, which) if own])


def as_smooth(found: Found, variance: ScoreVariance, names: Sequence[str], rows: Array, chosen: Array) -> list[str]:
    """Of the `chosen` among the coefficients ``rows @ b``, those whose variance comes mostly from the fields."""
    moves = rows * chosen[:, None] @ found.solution.root @ found.solution.root.T
    whole, from_fields = (np.sum(moves @ own * moves, axis=1) for own in variance)
    return [name for name, is_smooth in zip(names, from_fields > _SMOOTH * whole) if is_smooth]
