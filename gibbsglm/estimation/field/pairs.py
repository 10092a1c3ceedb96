"""What interactions add to the variance of the score, beside fields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.estimation.covariance import pair_sums
from gibbsglm.estimation.field.placing import Placed
from gibbsglm.estimation.field.search import Found
from gibbsglm.quadrature.scenes import Scene

_DISPERSIONS = (1.0, 10.0)  # attraction would give less than 1, and with that a field could take its place
# The counts of neighbours tell of the field too, so the data say more of it than its score alone does. With this share
# of the excess, gamma is least biased over the first three cases of studies/field.py.
_EXCESS = 0.85
_ROUNDS = 12
_CLOSE = 0.05  # in the log of a dispersion


def pair_variance(placed: Placed, found: Found) -> Array:
    """That of the coefficients' score in the free directions, whose rows lack what the fields can imitate."""
    solution = found.solution
    sheets = {(placed.scenes[own.layer.position], kind): own for own in found.sheets for kind in own.layer.kinds}

    def imitated(scene: Scene, kind: int, places: Array) -> Array:
        sheet, rows = sheets[scene, kind], np.zeros((len(places), len(solution.b)))
        at_places = sheet.mesh.interpolation[sheet.mesh.pieces.locate(places)]
        rows[:, sheet.evidence.columns] = at_places @ (sheet.layer.loadings[sheet.layer.kinds.index(kind)] @ sheet.sway)
        return rows[:, solution.free]

    return pair_sums(placed.spec, placed.scenes, placed.design, solution.theta, solution.basis, imitated)


def at_own_dispersions(placed: Placed, found: Found, search_from: Callable[[Found], Found]) -> Found:
    """The fit whose sheets have the `dispersions` that it shows itself.

    More dispersion gives a smoother field, and that a weaker repulsion and less dispersion. This can be so steep that
    plain steps would swing ever wider, so each value is kept between those that proved too low and too high.
    """
    low, high = (np.full(len(found.sheets), np.log(end) + side) for end, side in zip(_DISPERSIONS, (-1, 1)))
    for _ in range(_ROUNDS):
        used = np.log([sheet.dispersion for sheet in found.sheets])
        excess = np.log(dispersions(placed, found)) - used
        low, high = np.where(excess > 0, used, low), np.where(excess < 0, used, high)
        if np.all(is_done := (np.abs(excess) < _CLOSE) | ((high - low < _CLOSE) & (excess < 0))):
            return found
        margin = (high - low) / 3 * (high - low < 1)
        tried = np.where(high - low < _CLOSE, high, np.clip(used + 0.75 * excess, low + margin, high - margin))
        for sheet, dispersion in zip(found.sheets, np.exp(np.where(is_done, used, tried))):
            sheet.dispersion = float(dispersion)
        found = search_from(found)
    return replace(found, settled=False)


def dispersions(placed: Placed, found: Found) -> Array:
    """For each sheet: the variance of the points less those expected, over their number, for its types in all groups.

    Points that repel vary less in number than Poisson's, but they vary more about their conditional intensity.
    """
    spec, design = placed.spec, placed.design
    together = np.zeros((spec.marks.type_count,) * 2)
    for sheet in found.sheets:
        together[np.ix_(sheet.layer.kinds, sheet.layer.kinds)] = 1
    no_rows = np.zeros((len(spec), len(together)))
    sums = pair_sums(spec, placed.scenes, design, found.solution.theta, no_rows, lambda _, kind, __: -together[kind])
    each = 1 + _EXCESS * np.diag(sums) / np.maximum(design.type_counts @ together, 1)
    return np.clip(each, *_DISPERSIONS)[[sheet.layer.kinds[0] for sheet in found.sheets]]
