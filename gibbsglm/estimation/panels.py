"""The rows of a design as a regression takes them: blocks with the same columns joined, and equal rows merged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gibbsglm.common.arrays import Array, classify
from gibbsglm.estimation.directions import needs_blocks
from gibbsglm.quadrature.columns import SparseColumns, dense, linear, widened
from gibbsglm.quadrature.design import Block, Design, Rows

_WIDE = 48  # columns, beyond which even a logistic regression is merged only where that pays


@dataclass(frozen=True)
class Panel:
    """Rows that touch the same coefficients. A logistic regression has the `trials` and the `successes` of each.

    Sparse rows are shared between types, so those that count are not copied out, but listed by number in `chosen`.
    """

    index: Array
    rows: Rows
    points: float  # the number of data points that belong to them
    trials: Array | None = None
    successes: Array | None = None
    chosen: Array | None = None

    @property
    def has_room(self) -> bool:
        return bool(self.rows.weight.any()) if self.chosen is None else len(self.chosen) > 0

    def possible(self, infinite: Array) -> Panel:
        """Without the rows that some coefficients rule out. Each of those is infinite, and the rest are 0."""
        if not infinite[self.index].any():
            return self
        keep = self.rows.log_intensity(infinite[self.index]) > -np.inf
        if isinstance(self.rows.columns, SparseColumns) and self.trials is None:
            return replace(self, chosen=np.flatnonzero(keep & (self.rows.weight > 0)).astype(np.uint32))
        if self.trials is None or self.successes is None:
            return replace(self, rows=self.rows.take(keep))
        return replace(self, rows=self.rows.take(keep), trials=self.trials[keep], successes=self.successes[keep])

    def level(self, theta: Array) -> Array:
        """The log of each row's expected count."""
        with np.errstate(divide="ignore"):
            level = self.rows.offset + np.log(self.rows.weight)
        return level + linear(self.rows.columns, theta[self.index]) if theta[self.index].any() else level


def panels_of(design: Design, size: int) -> list[Panel]:
    """With few coefficients, one panel that has them all."""
    blocks = list(design)
    if not needs_blocks([block.index for block in blocks], size):
        return [_dense_panel(np.arange(size), blocks, design.binary, size)]
    alike: dict[bytes, list[Block]] = {}
    panels = []
    for block in blocks:
        if isinstance(block.dummy.columns, SparseColumns):
            panels += _sparse_panels(block, design.binary)
        else:
            alike.setdefault(block.index.tobytes(), []).append(block)
    return panels + [_dense_panel(own[0].index, own, design.binary, None) for own in alike.values()]


def _sparse_panels(block: Block, binary: bool) -> list[Panel]:
    panels = []
    for rows in block.weighted:
        is_data = rows is block.data
        points = 0.0 if is_data else float(block.observed.weight.sum())
        counts = [np.broadcast_to(float(value), len(rows.weight)) for value in (1, is_data)]
        panels.append(Panel(block.index, rows, points, *(counts if binary else ())))
    return panels


def _dense_panel(index: Array, blocks: Sequence[Block], binary: bool, width: int | None) -> Panel:
    """If a `width` is given, every block is first given that many columns."""

    def own(block: Block, rows: Rows) -> Rows:
        return rows if width is None else rows._replace(columns=widened(rows.columns, block.index, width))

    data = [own(block, block.data.allowed()) for block in blocks if block.data.weight.any()]
    rows = Rows.stack([*data, *(own(block, block.dummy) for block in blocks)])
    points = float(sum(block.observed.weight.sum() for block in blocks))
    count = sum(len(part.weight) for part in data)
    if not binary and (len(rows.weight) < 256 or not _repeats(rows)):
        return Panel(index, rows, points)
    if binary and len(index) > _WIDE and not _repeats(rows):
        return Panel(index, rows, points, np.array(rows.counts), 1 * (np.arange(len(rows.weight)) < count))
    which, example = _distinct(rows, by_weight=binary)
    if not binary:
        return Panel(index, rows.take(example)._replace(weight=np.bincount(which, rows.weight)), points)
    successes = np.bincount(which[:count], minlength=len(example))
    return Panel(index, rows.take(example), points, np.bincount(which, rows.counts), successes)


def _distinct(rows: Rows, by_weight: bool = False) -> tuple[Array, Array]:
    return classify([column + 0.0 for column in (*dense(rows.columns).T, rows.offset, *[rows.weight] * by_weight)])


def _repeats(rows: Rows) -> bool:
    """Whether a sample of the rows suggests that merging is worth its cost."""
    sample = rows.take(np.arange(0, len(rows.weight), len(rows.weight) // 2048 + 1))
    return len(_distinct(sample)[1]) < 0.8 * len(sample.weight)
