"""The result of `envelope`: curves of the data, in a band from simulations."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from gibbsglm.plotting import envelopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = ("function", "first", "second")
_MOST_LINES, _MOST_NAMES = 8, 13  # of the curves that leave a band: described in print, and only named
_MOST_PANELS, _WORST_PANELS = 21, 12


@dataclass(frozen=True, repr=False)
class Envelope:
    """Summary functions of the data, and a band from simulations of a model.

    Attributes
    ----------
    table : DataFrame
        The columns r, observed, mean, lower and upper. With several curves, the columns function, first and second
        (the two types) come before them.
    function, kind : str
    level : float
        The chance that the model's own pattern stays in the band: at one distance if it is pointwise, and otherwise at
        all distances of all the curves.
    size : int
        The number of simulations.
    pvalue : float or None
        That of the test which the band shows. A pointwise band has none.
    inhomogeneous : bool
    notes : list of str

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.ppm("~ 1", gg.datasets.load("cells")).fit().envelope(39, kind="global", rng=1)
    <Envelope of L: 95% global, from 39 simulations; the data leave it at ... of 129 distances>
    """

    table: pd.DataFrame
    function: str
    kind: str
    level: float
    size: int
    pvalue: float | None = None
    inhomogeneous: bool = False
    notes: list[str] = field(default_factory=list)

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    @property
    def outside(self) -> pd.DataFrame:
        """A row for each curve that leaves the band, with the curve that is outside most often first.

        above and below count the distances on each side, and r_min and r_max are the first and the last of them.
        """
        rows = []
        for labels, curve in self._curves():
            above, below = curve["observed"] > curve["upper"], curve["observed"] < curve["lower"]
            if len(r := curve["r"][above | below]):
                rows.append([*labels.values(), int(above.sum()), int(below.sum()), r.min(), r.max()])
        table = pd.DataFrame(rows, columns=[*(self._labels or ["function"]), "above", "below", "r_min", "r_max"])
        return table.iloc[(-table["above"] - table["below"]).argsort(kind="stable")].reset_index(drop=True)

    def departures(self) -> list[str]:
        """`outside` in words."""
        rows, lines = self.outside.to_dict("records"), []
        for row in rows[:_MOST_LINES]:
            sides = " and ".join(side for side in ("above", "below") if row[side])
            span = " to ".join(dict.fromkeys(f"{row[end]:.3g}" for end in ("r_min", "r_max")))
            lines.append(f"{_name(row)} lies {sides} the {100 * self.level:.3g}% envelope, at r = {span}.")
        if rest := [_name(row) for row in rows[_MOST_LINES:]]:
            unnamed = f"; and {len(rest) - _MOST_NAMES} more" * (len(rest) > _MOST_NAMES)
            lines.append(f"Outside at fewer distances: {'; '.join(rest[:_MOST_NAMES])}{unnamed}.")
        return lines

    def plot(
        self, ax: Axes | None = None, *, types: Sequence[Hashable] | None = None, function: str | None = None
    ) -> Any:
        """Draw the data's curve over the band, and return the axes.

        Several curves get a panel each, and an array of axes is returned; `types` and `function` pick among them. Of
        more than 21, the 12 that are outside most often are drawn.
        """
        curves = self._picked(types, function)
        band = f"{100 * self.level:.3g}% {self.kind} envelope"
        panels = [
            envelopes.Panel(
                curve, str(labels["function"]), _types_name(labels), self.inhomogeneous, self.kind == "rank"
            )
            for labels, curve in curves
        ]
        if len(panels) == 1:
            return envelopes.single(panels[0], band, ax)
        if ax is not None:
            raise ValueError(f"These {len(panels)} curves need a panel each. Leave ax out, or pick one with types=.")
        title = None if self.pvalue is None else f"All {len(self._curves())} curves together: p = {self.pvalue:.3g}"
        if len(panels) > _MOST_PANELS:
            title = f"{title or f'{len(panels)} curves'}; the {_WORST_PANELS} that are outside most often"
            panels = sorted(panels, key=lambda panel: -panel.outside.sum())[:_WORST_PANELS]
        return envelopes.grid(panels, band, title)

    @property
    def _labels(self) -> list[str]:
        return [name for name in _LABELS if name in self.table]

    def _curves(self) -> list[tuple[dict[str, Hashable], pd.DataFrame]]:
        if not self._labels:
            return [({"function": self.function}, self.table)]
        return [(dict(zip(self._labels, key)), rows) for key, rows in self.table.groupby(self._labels, sort=False)]

    def _picked(
        self, types: Sequence[Hashable] | None, function: str | None
    ) -> list[tuple[dict[str, Hashable], pd.DataFrame]]:
        curves = [(labels, curve) for labels, curve in self._curves() if function in (None, labels["function"])]
        if types is not None:
            by_pair = [((labels.get("first"), labels.get("second")), (labels, curve)) for labels, curve in curves]
            curves = [each for pair, each in by_pair if pair == tuple(types)]
            curves = curves or [each for pair, each in by_pair if pair[::-1] == tuple(types)]
        if not curves:
            raise ValueError(f"This envelope has no curve with types={types!r} and function={function!r}.")
        return curves

    def __repr__(self) -> str:
        outside, curves = self.outside, len(self._curves())
        where = f"at {outside[['above', 'below']].to_numpy().sum():.0f} of {len(self.table)} distances"
        head = (
            f"<Envelope of {'inhomogeneous ' * self.inhomogeneous}{self.function}: {100 * self.level:.3g}% "
            f"{self.kind}, from {self.size} simulations; the data leave it "
            f"{where if curves == 1 else f'in {len(outside)} of {curves} curves'}"
            f"{f', p = {self.pvalue:.4g}' if self.kind == 'rank' else ''}>"
        )
        return "\n".join([head, *(self.departures() if curves > 1 else []), *self.notes])


def _types_name(labels: dict[str, Hashable]) -> str:
    if "first" not in labels:
        return ""
    first, second = labels["first"], labels["second"]
    return str(first) if first == second else f"{first} {'to' if labels['function'] in ('G', 'J') else 'and'} {second}"


def _name(labels: dict[str, Hashable]) -> str:
    return " of ".join(filter(None, [str(labels["function"]), _types_name(labels)]))
