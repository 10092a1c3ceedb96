"""Which columns of a trend say anything about types, and coefficients in which they are well conditioned.

Whatever is common to all types cancels: the intercept, a plain ``x``, and one of the columns of ``type:x``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gibbsglm.common.arrays import Array, blocks
from gibbsglm.estimation.conditioning import Triangles, conditioning_of_parts, dependent, prior_rows
from gibbsglm.formula.specification import Specification
from gibbsglm.formula.trend import Penalty
from gibbsglm.models.labels.alternatives import POINTS_AT_ONCE
from gibbsglm.models.labels.data import LabelledGroup
from gibbsglm.quadrature.columns import widened

if TYPE_CHECKING:
    from scipy.sparse import csr_array

CANCELS = 1e-11  # next to its columns, a difference between types that is only rounding


@dataclass(frozen=True)
class Conditioning:
    """The coefficients that are estimated.

    Attributes
    ----------
    kept : ndarray
        Which coefficients of the specification do not cancel. The others are held at 0.
    transform : sparse matrix, shaped (coefficients, kept coefficients)
        ``theta = transform @ b``. It mixes the columns of the trend, and leaves those of the interactions as they are.
    roughness : list of ndarray
        The matrix of each penalty, for smooths that are measured from the reference type's.
    """

    kept: Array
    transform: csr_array
    roughness: list[Array]


class TrendColumns:
    """The trend at the kept points, for every type. Of a set that cancels, the `reference` type's column goes.

    Attributes
    ----------
    plain, relative : ndarray
        A few rows with the mean squares and products of the columns; and the same, less the reference type's rows.
    filled : ndarray
        For each point, how many entries of each column are not 0.
    touches : ndarray, shaped (columns, types)
    """

    def __init__(self, spec: Specification, layouts: Sequence[LabelledGroup], reference: int) -> None:
        self.spec, self.reference, size, trend = spec, reference, spec.split, spec.trend.blocks
        self.filled, self.is_indicator = np.zeros(size), np.ones(size, bool)
        self.touches, count = np.zeros((size, spec.marks.type_count), bool), sum(len(own.kept) for own in layouts)
        plain, relative = Triangles(size), Triangles(size)
        for layout in layouts:
            alike = not spec.trend.spatial(layout.whole_setting)  # so that one point can stand for all
            for block in blocks(len(layout.kept), count if alike else POINTS_AT_ONCE):
                points = layout.kept[block]
                points, share = (points[:1], len(points) / count) if alike else (points, 1 / count)
                setting = layout.setting_at(points)
                each = [own.columns for own in trend.by_mark(setting, layout.coords[points], spec.marks.rule[0])]
                for kind, own in enumerate(each):
                    index, other = trend.index(setting, kind), trend.index(setting, reference)
                    both = np.union1d(index, other)
                    ours = widened(own, np.searchsorted(both, index), len(both))
                    theirs = widened(each[reference], np.searchsorted(both, other), len(both))
                    plain.add(index, own * share**0.5)
                    relative.add(both, (ours - theirs) * share**0.5)
                    self.filled[index] += share * np.count_nonzero(own, axis=0)
                    self.is_indicator[index] &= np.isin(own, (-1, 0, 1)).all(axis=0)
                    # A spline belongs to its type even where no point lies under it.
                    self.touches[index, kind] |= own.any(axis=0) | (spec.smooth[index] & (len(index) < size))
        self.plain, self.relative = plain.rows(), relative.rows()

    def uncancelled(self) -> Array:
        """Which coefficients of the specification say anything about types."""
        speaks, priors = np.count_nonzero(self.relative, axis=0) > 0, []
        for penalty in self.spec.penalties:
            speaks[penalty.columns] |= speaks[penalty.columns].any() and penalty.weight != 0
        for penalty in self.spec.penalties:
            matrix, dropped = self._relative_smooth(penalty)
            speaks[dropped] = False
            priors += [prior_rows(self._embedded(matrix, penalty))] * (penalty.weight != 0)
        speaking, of_reference = np.flatnonzero(speaks), self.touches[:, self.reference]
        order = speaking[np.lexsort((~self.is_indicator[speaking], of_reference[speaking]))]
        # A column that repeats others without the reference type's help does not cancel: the formula is at fault.
        speaks[order[dependent(np.vstack([self.relative, *priors])[:, order], CANCELS) & of_reference[order]]] = False
        return np.r_[speaks, np.ones(len(self.spec) - self.spec.split, bool)]

    def conditioning(self, kept: Array) -> Conditioning:
        """Leave the indicators alone, and make the other columns orthogonal to them and to one another, of size 1.

        Columns of different types or groups share no rows, so they are not mixed and the rows stay sparse.
        """
        from scipy.sparse import block_diag, csr_array, eye_array

        spec, own, roughness = self.spec, np.flatnonzero(kept[: self.spec.split]), []
        for penalty in spec.penalties:
            matrix, dropped = self._relative_smooth(penalty)
            roughness.append(penalty.matrix if kept[dropped].any() else matrix)
        mixed = ~self.is_indicator[own] | spec.smooth[own]
        order, within = own[np.argsort(mixed, kind="stable")], np.argsort(np.argsort(mixed, kind="stable"))
        priors = (
            self._embedded(m, p)[np.ix_(order, order)] for m, p in zip(roughness, spec.penalties) if p.weight != 0
        )
        rows, names = np.pad(self.plain[:, order], [(0, 0), (0, 1)]), [spec.names[k] for k in order]
        whitening = conditioning_of_parts([rows], [prior for prior in priors if prior.any()], len(order), names)[0]
        sizes = np.abs(whitening) * np.linalg.norm(self.plain[:, order], axis=0).clip(1e-3)[:, None]
        whitening = np.where(sizes < 1e-12 * sizes.max(axis=0, initial=0), 0, whitening)[np.ix_(within, within)]
        mixing = np.zeros((spec.split, len(own)))
        unit = np.sqrt(np.where(spec.smooth[own], 1, self.filled[own]))
        mixing[own] = np.where(mixed, whitening * unit, np.eye(len(own)))
        transform = block_diag([csr_array(mixing), eye_array(len(spec) - spec.split)])
        return Conditioning(kept, csr_array(transform), roughness)

    def _embedded(self, matrix: Array, penalty: Penalty) -> Array:
        return np.pad(matrix, (penalty.columns.start, self.spec.split - penalty.columns.stop))

    def _relative_smooth(self, penalty: Penalty) -> tuple[Array, Array]:
        """The penalty and the dropped columns of a smooth, if every type has its own, so that only differences count.

        The penalty is the least that any smooth common to all types would leave, so it favours no type.
        """
        touches, matrix = self.touches[penalty.columns], penalty.matrix
        if np.any(touches.sum(axis=1) != 1) or np.ptp(touches.sum(axis=0)):
            return matrix, np.empty(0, int)
        rank_in_type = (np.cumsum(touches, axis=0) - 1)[touches]
        common = np.eye(touches[:, 0].sum())[rank_in_type]  # each column adds one spline to every type
        left, own = self.relative[:, penalty.columns] @ common, self.plain[:, penalty.columns]
        if np.linalg.norm(left) > CANCELS * np.linalg.norm(own):
            return matrix, np.empty(0, int)
        lessened = matrix - matrix @ common @ common.T / touches.shape[1]
        return lessened, penalty.columns.start + np.flatnonzero(touches[:, self.reference])
