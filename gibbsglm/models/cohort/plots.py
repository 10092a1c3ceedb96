"""Pictures of one pair of types in a cohort: in each subject, and against the radius."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array
from gibbsglm.data.columns import as_categories, find_column
from gibbsglm.models.cohort.counts import Closeness
from gibbsglm.models.cohort.design import Design
from gibbsglm.models.cohort.joint import simes, term_p
from gibbsglm.models.cohort.measure import Measure
from gibbsglm.models.cohort.roster import Roster, firsts
from gibbsglm.plotting.style import COLOURS, GUIDE, MARKERS, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CLASSES = 4  # values of a number that are drawn as classes
_MOST_NAMED = 80  # subjects


class Classes:
    """The subjects, or their conditions, sorted by one column."""

    def __init__(self, roster: Roster, by: str | None) -> None:
        roster.refuse_varying([by] if by else [])
        name = None if by is None else find_column(roster.groups.columns, by, "by")
        self.by, self.roster, self.rows = by, roster, roster.rows([] if by is None else [name])
        first = firsts(self.rows)
        self.owner = roster.owner[first]
        self.column = pd.Series("all", first) if by is None else roster.groups[name].iloc[first]
        self.is_number = self.column.dtype.kind in "iuf" and self.column.nunique() > _MOST_CLASSES
        classes = as_categories(self.column).remove_unused_categories()
        self.codes, self.labels = np.asarray(classes.codes), [_spelt(label) for label in classes.categories]

    def design(self, contrasts: bool = False) -> Design:
        """Of each class's mean; or with `contrasts`, of an intercept and their differences. Unknowns are left out."""
        known = self.codes >= 0
        matrix = np.eye(len(self.labels))[self.codes[known]]
        matrix[:, 0] = 1 if contrasts else matrix[:, 0]
        rows = np.where(known, np.cumsum(known) - 1, -1)[self.rows]
        terms = {"by": slice(min(len(self.labels) - 1, 1), len(self.labels))}
        return Design(pd.DataFrame(matrix), terms, rows, pd.factorize(self.owner[known])[0])

    def means(self, measure: Measure, which: Array) -> Array:
        """The `coef`, `lower` and `upper` of some coefficients in each class: shaped (classes, coefficients, 3)."""
        table = measure.table(self.design(), 0.05, which)
        return table[["coef", "lower", "upper"]].to_numpy().reshape(len(self.labels), len(which), 3)

    def legend(self, ax: Axes) -> None:
        if self.by is not None:
            ax.legend(title=plain(self.by), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _spelt(label: object) -> str:
    return f"{label:g}" if isinstance(label, float) else plain(label)


def each_subject(measure: Measure, position: int, classes: Classes, ax: Axes | None) -> Axes:
    """Each subject's estimate with its own 95% interval, over the mean of its class and that mean's 95% interval."""
    own = measure.each(classes.rows)
    coef, margin = own["coef"][position], 1.96 * own["std_err"][position]
    is_paired = len(coef) > len(classes.roster.subjects)
    ax = _wide_axes(len(coef)) if ax is None and not (is_paired or classes.is_number) else axes(ax)
    ax.axhline(0, **GUIDE)
    if classes.is_number:
        ax.errorbar(classes.column.astype(float), coef, margin, fmt="o", color=COLOURS[0], elinewidth=0.8)
        ax.set_xlabel(plain(classes.by))
    else:
        codes = np.where(classes.codes < 0, len(classes.labels), classes.codes)
        labels = classes.labels + ["unknown"] * bool(codes.max() == len(classes.labels))
        places = _joined(ax, classes, codes, labels, coef) if is_paired else _ranked(ax, classes, codes, coef)
        means = classes.means(measure, np.array([position]))[:, 0] if classes.labels else np.empty((0, 3))
        for code, label in enumerate(labels):
            here, colour = codes == code, COLOURS[code % len(COLOURS)]
            bars, size = None if is_paired else margin[here], 6 if len(coef) < 30 else 4
            ax.errorbar(places[here], coef[here], bars, fmt="o", color=colour, label=label, ms=size, elinewidth=0.8)
            if code < len(means):
                ends = [code - 0.25, code + 0.25] if is_paired else [places[here].min() - 0.4, places[here].max() + 0.4]
                ax.plot(ends, [means[code][0]] * 2, color=colour, linewidth=1.5)
                if here.sum() > 2:  # the interval from two subjects would dwarf the rest of the picture
                    ax.fill_between(ends, *means[code][1:], color=colour, alpha=0.15, linewidth=0)
        if not is_paired:
            classes.legend(ax)
    if np.isfinite(margin).any():  # nor may that of a subject with few points
        reach = 1.3 * np.nanmedian(margin) + 0.05 * (np.nanmax(coef) - np.nanmin(coef))
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, min(np.nanmin(coef), 0) - reach), min(high, max(np.nanmax(coef), 0) + reach))
    return ax


def _wide_axes(count: int) -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(float(np.clip(2 + 0.15 * count, 6.4, 12)), 4.8), layout="constrained")[1]


def _ranked(ax: Axes, classes: Classes, codes: Array, coef: Array) -> Array:
    """The places of subjects in rising order within each class, under their names."""
    places, subjects = np.argsort(np.lexsort((coef, codes))) + codes, classes.roster.subjects
    names = [plain(label) + " (none)" * bool(np.isnan(value)) for label, value in zip(subjects, coef)]
    if len(places) > _MOST_NAMED:
        ax.set_xticks([])
    else:
        ax.set_xticks(places, names, rotation=90, size=float(np.clip(420 / len(places), 6, 10)))
    ax.set_xlabel(plain(subjects.name))
    return places


def _joined(ax: Axes, classes: Classes, codes: Array, labels: list[str], coef: Array) -> Array:
    """The places of a column for each class, with a line through each subject's conditions."""
    places = codes + 0.3 * (classes.owner / classes.owner.max(initial=1) - 0.5)
    for subject in np.unique(classes.owner):
        own = np.flatnonzero(classes.owner == subject)
        own = own[np.argsort(codes[own])]
        ax.plot(places[own], coef[own], color="0.75", linewidth=0.7, zorder=1)
    ax.set_xticks(range(len(labels)), labels)
    ax.set_xlabel(plain(classes.by))
    return places


def against_radius(measure: Closeness, which: Array, classes: Classes, ax: Axes | None) -> Axes:
    """The mean of each class at each radius, with its 95% interval, under one test of their difference."""
    if classes.is_number or not classes.labels:
        raise ValueError(f"A curve is drawn for each class of {classes.by!r}. Make a few classes of it, as by pd.qcut.")
    design, radii, ax = classes.design(contrasts=True), measure.radii, axes(ax)
    p = simes(term_p(measure.pooled(design, joint=True)[0], design.terms)[which, 0])
    tested = "difference" if len(classes.labels) > 1 else "departure from 0"
    pair = " – ".join(map(plain, measure.rows.loc[which[0], ["first", "second"]]))
    ax.set_title(f"{pair}\n{tested} over all radii: " + ("no test" if np.isnan(p) else f"p = {p:.2g}"))
    ax.axhline(0, **GUIDE)
    for code, (label, curve) in enumerate(zip(classes.labels, classes.means(measure, which))):
        colour, count = COLOURS[code % len(COLOURS)], np.count_nonzero(classes.codes == code)
        ax.plot(radii, curve[:, 0], marker=MARKERS[code % len(MARKERS)], color=colour, label=f"{label} (n = {count})")
        if len(radii) > 1:
            ax.fill_between(radii, *curve[:, 1:].T, color=colour, alpha=0.15, linewidth=0)
        else:
            ax.vlines(radii, *curve[:, 1:].T, color=colour)
    classes.legend(ax)
    ax.set(xlabel="radius", ylabel=measure.label)
    return ax
