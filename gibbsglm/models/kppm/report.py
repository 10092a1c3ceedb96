"""From the two steps of a cluster fit to what is reported: standard errors, degrees of freedom and warnings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.common.errors import AccuracyWarning, BoundaryWarning, warn
from gibbsglm.estimation.contrasts import FEWEST_DF
from gibbsglm.estimation.jackknife import MOST_KEPT
from gibbsglm.models.kppm.criteria import Clustering
from gibbsglm.models.kppm.problem import KppmProblem
from gibbsglm.models.kppm.second_step import SecondStep
from gibbsglm.models.ppm.estimates import GibbsEstimates
from gibbsglm.terms.clusters import LogGaussian

_TOO_WIDE = 0.4  # the correlation left at the radius, beyond which the pairs do not show where it ends
_VAGUE = 1.5  # the standard error of a parameter's log, beyond which the data do not pin it down
_ERRORS_DIFFER, _SCALES_DIFFER = 1.35, 2.0  # factors by which another radius may move the answer unremarked
_BEYOND_CHANCE = 3.0  # standard errors by which it must move a parameter, too
_COARSE = 0.1  # the relative error that the grid may leave in the Poisson standard errors
_CURVE_RINGS = 32
_RARE_PEAKS = (
    "A window seldom holds the field's highest peaks, so the variance and its interval tend to be too low unless the "
    "window is very many scales wide. results.bootstrap shows by how much."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class KppmEstimates(GibbsEstimates):
    """Those of the trend, and for each class of points those of its clustering.

    Attributes
    ----------
    clustering, clustering_cov, clustering_df : ndarray
        The `parameter_logs`, with their covariance and its degrees of freedom.
    curves : list of ndarray
        Each as from `_curve`.
    """

    method: str
    radius: float
    clustering: Array
    clustering_cov: Array
    clustering_df: Array
    misfit: float
    curves: list[Array]


def report(model: KppmProblem, first: GibbsEstimates, step: SecondStep, radii: Sequence[float]) -> KppmEstimates:
    """The trend's estimates with allowance for the clustering, which is fitted at the first of the radii."""
    radius, fits = radii[0], step.fit(radii[0])
    moves = step.jackknife(radius, fits)
    spreads = np.array([_jackknife_covariance(own) for own in moves])  # (classes, 3, 3)
    doubts = [_doubt(fit, spread, radius) for fit, spread in zip(fits, spreads)]
    both = KppmEstimates(
        **vars(first),
        method=step.method,
        radius=radius,
        clustering=parameter_logs(step, fits),
        clustering_cov=np.array([spread * np.nan if doubt else spread for spread, doubt in zip(spreads, doubts)]),
        clustering_df=np.array([len(own) - 1.0 for own in moves]),
        misfit=sum(fit.misfit for fit in fits),
        curves=[_curve(step, position, fits, radius) for position in range(len(fits))],
    )
    notes = [*first.notes, *_warned(doubts, model.labels)]
    if isinstance(model.term, LogGaussian) and not all(doubts):
        notes.append(_RARE_PEAKS)
    if step.method == "contrast" and not step.has_ripley_weights:
        notes.append("There are too many pairs for Ripley's edge weights, so K has Ohser's, which depend on distance.")
    if first.errors.cov_type != "model":
        return replace(both, notes=notes + _dependence(model, step, fits, radii, None))

    effects = step.effects(fits)
    added = step.errors.added_covariance(effects, range(len(step.layers)))
    working = first.uncertainty.cov + added
    # The variances rest on estimated cluster parameters. Satterthwaite's rule turns that doubt into degrees of freedom.
    unsteadiness, wobbles = np.zeros(len(working)), []
    kept = np.isfinite(spreads[:, :2, :2]).all() and 2 * len(fits) * working.size <= MOST_KEPT
    for slopes, spread in zip(step.covariance_slopes(fits), spreads[:, :2, :2]):
        unsteadiness += np.einsum("app,ab,bpp->p", slopes, spread, slopes)
        if kept:
            sizes, ways = np.linalg.eigh(spread)
            wobbles += list(np.tensordot((ways * np.sqrt(sizes.clip(0))).T, slopes, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        df = np.fmax(2 * np.diag(working) ** 2 / np.abs(unsteadiness), FEWEST_DF)
    notes += [*_coarse_grid(model, step, first), *_dependence(model, step, fits, radii, np.diag(first.cov))]
    complexity = first.complexity + step.errors.added_complexity(effects)
    root = step.errors.root_with(first.errors.root, effects)
    source = replace(first.errors, df=df, working_cov=None if first.errors.blind is None else working)
    source = replace(source, wobbles=np.array(wobbles) if kept else None, root=root)
    return replace(both, cov=first.cov + added, complexity=complexity, notes=notes, errors=source)


def parameter_logs(step: SecondStep, fits: Sequence[Clustering]) -> Array:
    """For each class, the logs of its weight, its scale and its mean intensity."""
    areas = [sum(step.layers[k].canvas.setting.window.area for k in members) for members in step.members]
    with np.errstate(divide="ignore"):
        levels = np.log([table.mass[0, 0] / area for table, area in zip(step.tables, areas)])
    return np.column_stack([[fit.logs for fit in fits], levels])


def _jackknife_covariance(moves: Array) -> Array:
    with np.errstate(invalid="ignore"):
        centred = moves - moves.mean(axis=0)
        return (1 - 1 / len(moves)) * centred.T @ centred


def _too_wide(fit: Clustering, radius: float) -> bool:
    return fit.correlation(radius) > _TOO_WIDE or not fit.settled


def _doubt(fit: Clustering, spread: Array, radius: float) -> str | None:
    """Why a class's parameters are not to be trusted, if they are not. "{which}" stands for the class."""
    parameters = " and ".join(fit.term.symbols)
    if not fit.clustered:
        return (
            f"The data show no clustering{{which}} beyond the trend, so {parameters} are not identified and have no "
            "intervals. The trend's errors allow for what clustering there may be. Consider gg.ppm."
        )
    if _too_wide(fit, radius):
        return (
            f"The clustering{{which}} reaches further than the pairs within the radius {radius:.4g} can show, so "
            f"{parameters} are not identified and have no intervals, and the trend's errors are rough. The trend may "
            "lack a covariate that changes across the window. Add one, or compare with cov_type='spatial'."
        )
    if fit.at_limit:
        return (
            f"The clustering{{which}} is tighter than any scale that was searched, so {parameters} are not identified "
            "and have no intervals. Look for duplicate points, or use a shorter radius."
        )
    if not np.all(np.diag(spread) < _VAGUE**2):
        return (
            f"The clustering{{which}} rests on too few clusters, so {parameters} are not identified and have no "
            "intervals, and the trend's errors are rough."
        )
    return None


def _warned(doubts: Sequence[str | None], labels: Sequence[str]) -> Iterator[str]:
    """One warning for each kind of doubt, which names its classes."""
    for doubt in filter(None, dict.fromkeys(doubts)):
        named = [label for label, own in zip(labels, doubts) if own == doubt]
        yield warn(doubt.format(which=_of(named)), BoundaryWarning)


def _of(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - 8} more" * (len(labels) > 8)
    return f" of {'; '.join(labels[:8])}{more}" if any(labels) else ""


def _dependence(
    model: KppmProblem, step: SecondStep, fits: Sequence[Clustering], radii: Sequence[float], poisson: Array | None
) -> list[str]:
    """A warning if another radius would change a scale or, given the `poisson` variances, a standard error."""

    def errors(clusterings: Sequence[Clustering]) -> Array:
        added = step.errors.added_covariance(step.effects(clusterings), range(len(step.layers)))
        return np.sqrt(poisson + np.diag(added))

    def changes_to(others: Sequence[Clustering]) -> Iterator[str]:
        if poisson is not None and len(poisson):
            before, after = errors(fits), errors(others)
            factors = np.nan_to_num(np.abs(np.log(after / before)))
            if factors[k := int(factors.argmax())] > math.log(_ERRORS_DIFFER):
                yield f"the standard error of {model.spec.names[k]} is {after[k]:.3g}, not {before[k]:.3g}"
        for label, fit, other in zip(model.labels, fits, others):
            if fit.clustered and other.clustered and abs(other.logs[1] - fit.logs[1]) > math.log(_SCALES_DIFFER):
                yield f"{fit.term.symbols[1]}{_of([label])} is {other.scale:.3g}, not {fit.scale:.3g}"

    for radius in radii[:0:-1]:
        others = step.fit_once(radius, fits)
        if radius < radii[0]:  # a radius too short to show the clustering is no rival
            others = [new if new.clustered and not _too_wide(new, radius) else old for old, new in zip(fits, others)]
        if changes := list(changes_to(others)):
            # The fit to the fewer pairs is the less steady, and what is within its own errors shows nothing.
            moves = step.jackknife(radius, others) if radius < radii[0] else step.jackknife(radii[0], fits)
            changes = list(changes_to([*map(_unless_by_chance, fits, others, moves)]))
        if changes:
            message = (
                f"The answer depends on the radius. With {radius:.4g} in place of {radii[0]:.4g}, "
                f"{', and '.join(changes[:3])}. The data may cluster on more scales than {model.term} has. "
                "Try the other families" + ", and compare with cov_type='spatial'" * (poisson is not None) + "."
            )
            return [warn(message, AccuracyWarning)]
    return []


def _unless_by_chance(fit: Clustering, other: Clustering, moves: Array) -> Clustering:
    """The `other` fit, if it differs by more than these moves of a jackknife allow."""
    errors = np.sqrt(np.diag(_jackknife_covariance(moves[:, :2])))
    alike = fit.clustered and other.clustered and np.all(np.abs(other.logs - fit.logs) <= _BEYOND_CHANCE * errors)
    return fit if alike else other


def _coarse_grid(model: KppmProblem, step: SecondStep, first: GibbsEstimates) -> list[str]:
    """The grid must give the Poisson fit's own errors, or it cannot be trusted with what clustering adds to them."""
    known = np.flatnonzero(np.isfinite(first.theta))
    gaps = np.nan_to_num(np.abs(step.errors.poisson_errors / np.sqrt(np.diag(first.cov)[known]) - 1))
    if gaps.max(initial=0) <= _COARSE:
        return []
    message = (
        f"{model.spec.names[known[gaps.argmax()]]} changes too sharply for the grid on which the clustering is "
        "allowed for, so its standard error is rough. Compare with cov_type='spatial'."
    )
    return [warn(message, AccuracyWarning)]


def _curve(step: SecondStep, position: int, fits: Sequence[Clustering], radius: float) -> Array:
    """In wide rings: the distance, and the pair correlation as seen, as expected around the trend, and as fitted."""
    count, table, fit = step.rings.within(radius), step.tables[position], fits[position]
    middles, expected = step.rings.middles[:count], table.expected[0, :count]
    excess = step.rings.means(fit.excess)[:count]
    absorbed = np.divide(step.absorbed(fits)[position][:count], expected, out=np.zeros(count), where=expected > 0)
    columns = [middles * expected, table.residual[0, :count], expected * fit.term.left_over(excess, absorbed)]
    rings = int(np.clip(math.sqrt(table.seen[0, :count].sum()) / 2, 6, _CURVE_RINGS))
    ring = (rings * (middles / radius) ** 0.75).astype(int)  # narrower near 0, where the curve is steep
    totals = np.bincount(ring, expected)
    sums = np.column_stack([np.bincount(ring, column) for column in [*columns, expected * excess]])
    real = totals > 1e-9 * totals.max()
    return sums[real] / totals[real, None] + [0, 1, 1, 1]
