"""The sample of places from which the transforms of a trend learn their ranges, knots and means."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gibbsglm.common.arrays import Array, quasi_random
from gibbsglm.common.errors import DataWarning, warn
from gibbsglm.data.pixels import FEW_VALUES
from gibbsglm.formula.marks import MarkSpace
from gibbsglm.formula.parsing import Factor
from gibbsglm.formula.settings import Frame, GroupSetting
from gibbsglm.geometry.grid import Grid, square_cells
from gibbsglm.geometry.windows import AXES, Window

_SAMPLE = 2304  # places, over all groups
_NODATA = (-99999, -32768, -32767, -9999, -999, 32767, 65535)
_SCATTER = 2**14  # places at which the range of a spline is checked

# The share of its range that a spline's sample may miss at either end. Past the end a curve goes straight on, which
# does no harm for a short way; but a cyclic one starts again.
_MAY_MISS = {"s": 0.04, "bs": 0.04, "cr": 0.04, "cc": 0.001}


def grid_places(window: Window, groups: int) -> Array:
    """A group's share of the sample's places."""
    return _centres(window, max(_SAMPLE // groups, 16))


def _centres(window: Window, cells: int) -> Array:
    areas, nodes, _ = window.cells(Grid.over(window, square_cells(window, cells)).edges)
    return nodes[areas > 0]


def take_sample(variables: Collection[str], marks: MarkSpace, settings: Sequence[GroupSetting]) -> dict[str, Any]:
    """The variables on a grid over each window, and where each class and each extreme of a raster is found."""
    if not variables:
        return {}
    mark_values = _mark_values(marks)
    frames, grids = [], dict[int, Array]()
    for setting in settings:
        window, surfaces = setting.window, setting.surfaces
        if setting.background is not None:
            frames.append(_at_background(variables, marks, mark_values, setting, len(settings)))
            continue
        if id(window) not in grids or surfaces:
            spatial = any(name in variables for name in (*AXES[: window.dim], *surfaces))
            grids[id(window)] = grid_places(window, len(settings)) if spatial else _centres(window, 1)
        places = np.concatenate([grids[id(window)], *(surface.landmarks(window) for surface in surfaces.values())])
        count = max(len(places), len(marks) + 2, len(mark_values))
        frame = setting.frame(variables, np.concatenate([np.resize(places, (count, window.dim)), places[[0, 0]]]))
        for axis, low, high in zip(AXES, window.lower, window.upper):
            if axis in frame:  # the last two rows stretch the coordinates to the corners, short of any log(0)
                frame[axis][-2:] = low + (high - low) * np.array([1e-6, 1 - 1e-6])
        frame |= {name: np.resize(values, count + 2) for name, values in _mark_columns(marks, mark_values, variables)}
        frames.append(_complete_rows(frame))
    sample = _stacked(frames)
    for name in sorted(settings[0].surfaces.keys() & sample.keys() - settings[0].levels.keys()):
        _warn_of_nodata(name, sample[name])
    return _decoded(sample, marks)


def _warn_of_nodata(name: str, values: Array) -> None:
    """A sample holds the extremes of a raster or a table, and so any code for a gap that was not declared as one."""
    if values.dtype.kind != "f":
        return
    is_code = np.isin(values, _NODATA) | (np.abs(values) > 3e38)  # or the end of single precision
    if is_code.any() and np.abs(values[is_code]).min() > 2 * np.abs(values[~is_code]).max(initial=0):
        warn(
            f"The covariate {name!r} has the value {values[is_code][0]:g}, far from all its others. It is fitted as "
            "it stands. If it is a code for a missing value, make it NaN in a raster, or drop those rows of a table.",
            DataWarning,
        )


def _at_background(
    variables: Collection[str], marks: MarkSpace, mark_values: Array, setting: GroupSetting, groups: int
) -> dict[str, Any]:
    """The variables at places spread through a background, and wherever it or a record has an extreme or a class."""
    assert setting.background is not None
    coords, _, records = setting.background
    frame = dict(sorted(setting.frame(variables, np.vstack([coords, records])).items()))
    numbers = [values for values in frame.values() if isinstance(values, np.ndarray)]
    codes = [values.codes for values in frame.values() if isinstance(values, pd.Categorical)]
    order = _lexical_order([values[: len(coords)] for values in [np.zeros(len(coords)), *codes, *numbers]])
    rows = [order[np.linspace(0, len(order) - 1, min(len(order), max(2 * _SAMPLE // groups, 16))).astype(int)]]
    for values in [*numbers, *codes]:
        first = np.flatnonzero(~pd.Index(values).duplicated())
        if len(first) > FEW_VALUES and values.dtype.kind == "f":
            first = first[[values[first].argmin(), values[first].argmax()]]
        rows.append(first[~pd.Index(values[first]).isin(values[rows[0]])])
    chosen = np.concatenate(rows)
    chosen = np.resize(chosen, max(len(chosen), len(marks) + 2, len(mark_values)))
    frame = {name: values[chosen] for name, values in frame.items()}
    return frame | {name: np.resize(own, len(chosen)) for name, own in _mark_columns(marks, mark_values, variables)}


def _lexical_order(keys: Sequence[Array]) -> Array:
    """``np.lexsort``, in which only the rows that tie in the two leading keys are sorted by the rest."""
    order = np.lexsort(keys[-2:])
    is_same = np.all([~(key[order[1:]] > key[order[:-1]]) for key in keys[-2:]], axis=0)
    is_tied = np.r_[is_same, False] | np.r_[False, is_same]
    order[is_tied] = order[is_tied][np.lexsort([key[order[is_tied]] for key in keys])]
    return order


def _mark_values(marks: MarkSpace) -> Array:
    """Each type, with sizes that are spread as the reference distribution is."""
    if marks.limits is None:
        return marks.rule[0]
    sizes = np.linspace(*marks.limits, 23) if marks.observed is None else marks.quantiles(np.linspace(0, 1, 101))
    return marks.joined(np.repeat(np.arange(marks.type_count), len(sizes)), np.tile(sizes, marks.type_count))


def _mark_columns(marks: MarkSpace, values: Array, variables: Collection[str]) -> list[tuple[str, Array]]:
    """As numbers: the types are decoded last."""
    columns = zip(marks.names, (values, np.asarray(marks.sizes_of(values))))
    return [(name, column) for name, column in columns if name in variables]


def spline_arguments(factor: Factor, settings: Sequence[GroupSetting]) -> Iterator[tuple[Factor, float]]:
    """What the splines in a factor take, unless the sample surely holds its extremes; and what share may be missed."""
    inexact = {
        name for s in settings for name, surface in s.surfaces.items() if surface.edges is None and not surface.levels
    }
    for node in ast.walk(factor.tree):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _MAY_MISS:
            first = node.args[:1] or [keyword.value for keyword in node.keywords if keyword.arg == "x"]
            for argument in node.args if node.func.id == "s" else first:
                if not isinstance(argument, ast.Name) or argument.id in inexact:
                    yield replace(factor, code=ast.unparse(argument), tree=argument), _MAY_MISS[node.func.id]


def widened(
    sample: dict[str, Any],
    arguments: Sequence[tuple[Callable[[Frame], Any], float]],
    marks: MarkSpace,
    settings: Sequence[GroupSetting],
) -> dict[str, Any]:
    """The sample, with more rows if it misses part of the range of one of these functions of a frame.

    A grid can step over a narrow peak, or keep time with a wave. Many more places, in no regular order, show that up.
    """
    if settings[0].background is not None:  # between its places the covariates are unknown
        return sample
    size = len(next(iter(sample.values())))
    each = max(_SCATTER // len(settings), 64)
    scatter = _decoded(_stacked([_scatter(sample, marks, setting, each) for setting in settings]), marks)
    both, extremes = _stacked([sample, scatter]), []
    for function, may_miss in arguments:
        try:
            with np.errstate(all="ignore"):
                values = np.ma.masked_invalid(np.asarray(function(both), float).reshape(-1))
        except Exception:  # patsy meets the same fault next, and shows where it is in the formula
            continue
        seen = values[:size]
        if len(values) == len(next(iter(both.values()))) and seen.count():
            missed = max(seen.min() - values.min(), values.max() - seen.max())
            if missed > may_miss * (seen.max() - seen.min()):
                extremes += [values.argmin(), values.argmax()]
    if not extremes:
        return sample
    # A grid that misses the range also misplaces the knots, so add as many scattered places again.
    total = len(next(iter(both.values())))
    rows = np.unique(np.r_[np.arange(size), np.arange(size, total, max((total - size) // _SAMPLE, 1)), extremes])
    return {name: values[rows] for name, values in both.items()}


def _scatter(variables: Collection[str], marks: MarkSpace, setting: GroupSetting, count: int) -> dict[str, Any]:
    """The variables at about `count` quasi-random places and marks."""
    window = setting.window
    sides = window.upper - window.lower
    unit = quasi_random(int(count * min(np.prod(sides) / window.area, 16)), window.dim + 1)
    places = window.lower + unit[:, 1:] * sides
    inside = window.holds(places)
    frame, shares = setting.frame(variables, places[inside]), unit[inside, 0]
    values = shares * marks.type_count
    if marks.limits is not None:
        values = marks.joined(values, marks.quantiles(values % 1))
    frame |= dict(_mark_columns(marks, values, variables))
    return _complete_rows(frame)


def _decoded(frame: dict[str, Any], marks: MarkSpace) -> dict[str, Any]:
    return {name: marks.decode(values) if name == marks.name else values for name, values in frame.items()}


def _complete_rows(frame: dict[str, Any]) -> dict[str, Any]:
    """The rows in which nothing is missing, or all rows if there are none such."""
    missing = np.any([pd.isna(values) for values in frame.values()], axis=0)
    return {name: values[~missing] for name, values in frame.items()} if 0 < missing.sum() < len(missing) else frame


def _stacked(frames: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """One frame from several. A categorical variable has the same classes in each."""
    stacked = {}
    for name, first in frames[0].items():
        if isinstance(first, pd.Categorical):
            codes = np.concatenate([frame[name].codes for frame in frames])
            stacked[name] = pd.Categorical.from_codes(codes, dtype=first.dtype)
        else:
            stacked[name] = np.concatenate([frame[name] for frame in frames])
    return stacked
