"""The clustering of a pattern, given its fitted trend (Waagepetersen and Guan 2009)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.models.kppm.criteria import Clustering, Contrast, Criterion, PairLikelihood, minimise
from gibbsglm.models.kppm.lags import Rings, RingSums
from gibbsglm.models.kppm.pairs import PATCHES, PairTable, count_pairs, ripley_pairs
from gibbsglm.models.kppm.trend_errors import Effects, TrendErrors
from gibbsglm.terms.clusters import Cox

METHODS = ("residual", "contrast", "likelihood")
_CLEAR = 3.5  # standard deviations of `evidence`; it is the most over all distances, so chance often gives 3
_NUDGE = 1e-5  # of the log of a parameter, to find a slope
_NO_MASS = 1e-6  # expected points; a layer with an intercept of its own and no points has next to none
_ROUNDS = 12  # of working out how much the trend has absorbed, and fitting again
_SETTLED = 0.02  # the change in the logs of the parameters at which those rounds end
_FINE_GROWTH = 1.01  # of the rings of the likelihood, which takes each pair at its own distance


class SecondStep:
    """The pairs of all layers, counted once for several radii.

    The layers of one *class* share their cluster parameters; `classes` gives each layer's, from 0 up.

    Parameters
    ----------
    intensities : list of ndarray, optional
        The fitted intensity at each layer's points, which only the method "contrast" needs.
    jackknife : bool
        Whether the pairs are also counted without each patch.
    """

    def __init__(
        self,
        term: Cox,
        errors: TrendErrors,
        classes: Sequence[int],
        method: str,
        radii: Sequence[float],
        intensities: Sequence[Array] | None,
        jackknife: bool,
        subjects: Array | None = None,
    ) -> None:
        self._subjects = subjects
        self.term, self.errors, self.layers, self.classes = term, errors, errors.layers, list(classes)
        self.method, self._intensities, self._jackknife = method, intensities, jackknife
        self.members = [np.flatnonzero(np.equal(classes, k)).tolist() for k in range(max(classes) + 1)]
        canvases = list(dict.fromkeys(layer.canvas for layer in self.layers))
        cell = max(canvas.grid.step.max() for canvas in canvases)
        self.rings = Rings.out_to(radii, cell, _FINE_GROWTH) if method == "likelihood" else Rings.out_to(radii, cell)
        sums = {canvas: RingSums(canvas.grid, self.rings) for canvas in canvases}
        self._sums = [sums[layer.canvas] for layer in self.layers]
        self._effects: dict[bytes, Effects] = {}
        self.tables = self._counted(None, jackknife and method != "contrast")

    def live(self, members: list[int]) -> list[int]:
        """Those of some layers in which the trend expects any points."""
        return [k for k in members if self.layers[k].mass.sum() > _NO_MASS] or members

    def _counted(self, intensities: Sequence[Array] | None, jackknife: bool) -> list[PairTable]:
        """A table for each class. Subjects, or many layers, are their own patches; a few layers are cut up."""
        tables = []
        for members in self.members:
            live = self.live(members)
            patches = math.ceil(PATCHES / len(live)) * jackknife * (self._subjects is None)
            each = [
                count_pairs(self.layers[k], self._sums[k], patches, None if intensities is None else intensities[k])
                for k in live
            ]
            tables.append(PairTable.pooled(each if self._subjects is None else _by_subject(each, self._subjects[live])))
        return tables

    @cached_property
    def _weighted_tables(self) -> list[PairTable]:
        return self._counted(self._intensities, self._jackknife)

    @cached_property
    def _ripley(self) -> list[Array | None]:
        assert self._intensities is not None
        return [
            ripley_pairs([self.layers[k] for k in members], [self._intensities[k] for k in members], self.rings)
            for members in self.members
        ]

    @property
    def has_ripley_weights(self) -> bool:
        return all(pairs is not None for pairs in self._ripley)

    def effects(self, fits: Sequence[Clustering] = ()) -> Effects:
        """What the clustering of each class does to the trend; with no fits, what chance alone does."""
        key = b"".join(fit.logs.tobytes() for fit in fits)
        if key not in self._effects:
            excesses = [fits[k].excess for k in self.classes] if fits else None
            sums = self._sums if self.method == "residual" or not fits else None
            self._effects[key] = self.errors.effects(excesses, sums)
        return self._effects[key]

    def absorbed(self, fits: Sequence[Clustering] = ()) -> list[Array]:
        """For each class, the pairs in each ring that the trend is expected to hide, if the method allows for that."""
        each = self.effects(fits).absorbed
        return [np.zeros(len(self.rings)) if each is None else each[members].sum(axis=0) for members in self.members]

    def criteria(self, radius: float, fits: Sequence[Clustering] = ()) -> Sequence[Criterion]:
        """What each class minimises, for the pairs within one of the radii and given the `fits` so far."""
        term, rings, count = self.term, self.rings, self.rings.within(radius)
        if self.method == "likelihood":
            return [PairLikelihood(term, table, rings, count) for table in self.tables]
        if self.method == "contrast":
            return [Contrast.of_weighted(term, t, rings, count, k) for t, k in zip(self._weighted_tables, self._ripley)]
        return [Contrast.of_residuals(term, t, rings, count, a) for t, a in zip(self.tables, self.absorbed(fits))]

    def fit_once(self, radius: float, fits: Sequence[Clustering] = ()) -> list[Clustering]:
        """The best parameters of each class, if the trend absorbs as much as it would under `fits`."""
        criteria = self.criteria(radius, fits)
        return [minimise(criterion, self.evidence(k, radius) > _CLEAR) for k, criterion in enumerate(criteria)]

    def fit(self, radius: float) -> list[Clustering]:
        """The best parameters of each class."""
        fits = self.fit_once(radius)
        if self.method != "residual":
            return fits
        for _ in range(_ROUNDS):
            last, fits = fits, [minimise(c, fit.clustered, fit) for c, fit in zip(self.criteria(radius, fits), fits)]
            moving = [new.clustered and np.abs(new.logs - old.logs).max() > _SETTLED for old, new in zip(last, fits)]
            if not any(moving):
                break
        return [replace(fit, settled=not moves) for fit, moves in zip(fits, moving)]

    def jackknife(self, radius: float, fits: Sequence[Clustering]) -> list[Array]:
        """For each class, how far the logs of its weight, scale and mean intensity move without each patch.

        Each is shaped (patches, 3). A move is one step of Gauss and Newton's method.
        """

        def residuals(moved: Sequence[Clustering]) -> list[Array]:  # each shaped (samples, rings)
            criteria = self.criteria(radius, moved)
            return [c.residuals(c.rings.means(fit.excess), slice(None)) for c, fit in zip(criteria, moved)]

        moves, tables = [], self._weighted_tables if self.method == "contrast" else self.tables
        for fit, table, centre, *beside in zip(fits, tables, *map(residuals, [fits, *_nudged(fits)])):
            slopes = np.stack([values - centre for values in beside], axis=-1) / _NUDGE * [1, fit.clustered]
            steps = -(np.linalg.pinv(np.nan_to_num(slopes)) @ centre[..., None])[..., 0]
            with np.errstate(all="ignore"):
                logs = np.column_stack([steps, np.log(table.points / table.mass)])
            moves.append(logs[1:] - logs[0])
        return moves

    def covariance_slopes(self, fits: Sequence[Clustering]) -> Iterator[Array]:
        """For each class, how the trend's covariance changes with its parameters' logs: (2, p, p)."""
        centre, *beside = map(self.effects, [fits, *_nudged(fits)])
        # The differences are taken in the layers' own modes, where map coordinates cost no precision.
        slopes = [Effects([(a - b) / _NUDGE for a, b in zip(own.moments, centre.moments)], None) for own in beside]
        for members in self.members:
            yield np.array([self.errors.added_covariance(slope, members) for slope in slopes])

    def evidence(self, position: int, radius: float) -> float:
        """The most standard deviations by which a class's pairs within any distance exceed a Poisson process's."""
        from scipy.special import kl_div

        table, count = self.tables[position], self.rings.within(radius)
        surplus = table.residual[0] + self.absorbed()[position]
        expected, surplus = (np.cumsum(pairs[:count]) / 2 for pairs in (table.expected[0], surplus))
        # The root of the deviance is near normal even where few pairs are expected.
        deviance = 2 * kl_div(np.maximum(expected + surplus, 0), np.maximum(expected, 1e-300))
        return float(np.sqrt(deviance[surplus > 0].max(initial=0)))


def _by_subject(tables: Sequence[PairTable], subjects: Array) -> list[PairTable]:
    """Each subject's layers together, as a table of one patch: without it, nothing is left."""
    totals = (PairTable.pooled([t for t, own in zip(tables, subjects) if own == one]) for one in np.unique(subjects))
    return [PairTable(*(np.vstack([part, 0 * part]) for part in vars(total).values())) for total in totals]


def _nudged(fits: Sequence[Clustering]) -> list[list[Clustering]]:
    """The fits with their weights a little greater, and with their scales a little greater."""
    return [[fit.moved(step) for fit in fits] for step in _NUDGE * np.eye(2)]
