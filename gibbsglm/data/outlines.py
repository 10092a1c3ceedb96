"""A window drawn around the points themselves, for tissue whose outline nobody has traced."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import NamedTuple, overload

import numpy as np
import shapely

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array, members
from gibbsglm.common.errors import DataWarning, count_of, warn
from gibbsglm.data import columns
from gibbsglm.data.crs import projected_crs
from gibbsglm.data.layouts import CoordsLike, field_coordinates
from gibbsglm.data.pattern import PointPattern, as_table
from gibbsglm.data.replicates import PatternLike, WindowsLike
from gibbsglm.data.splitting import as_frame, split_table
from gibbsglm.data.windows import GroupWindows, load_group_windows, load_window
from gibbsglm.geometry.windows import Window, from_geometry

# With `distance` below so many mean spacings, chance gaps between uniform points are cut out as holes.
_LEAST_SPACINGS = 1.5
_TRIANGLES_PER_POINT = 2.5  # a point's share of ground in median triangles: 2 on a lattice, 2.7 among uniform points


class _Drawn(NamedTuple):
    shape: shapely.Geometry
    spacing: float  # the side of the square that each point has to itself


@overload
def outline(
    points: PatternLike,
    distance: float,
    *,
    coords: CoordsLike | None = None,
    groups: str,
    within: WindowsLike | GroupWindows | None = None,
) -> dict[Hashable, shapely.Geometry]: ...


@overload
def outline(
    points: PatternLike,
    distance: float,
    *,
    coords: CoordsLike | None = None,
    groups: None = None,
    within: WindowsLike | GroupWindows | None = None,
) -> shapely.Geometry: ...


def outline(
    points: PatternLike,
    distance: float,
    *,
    coords: CoordsLike | None = None,
    groups: str | None = None,
    within: WindowsLike | GroupWindows | None = None,
) -> shapely.Geometry | dict[Hashable, shapely.Geometry]:
    """The region that points cover, as a polygon that may have holes and several parts.

    Wherever a circle of radius `distance` fits between the points, that area is left out. What remains is widened by
    a margin, since the outermost points lie a little inside the true edge.

    Parameters
    ----------
    points : DataFrame, GeoDataFrame, AnnData, array of shape (n, 2), PointPattern or Replicates
        Give the cells of all types, also when the model is for only some of them.
    distance : float
        The radius of the smallest gap that counts as a hole. Two to three times the spacing of the points suits most
        tissue. A warning says when it is too small.
    coords : list of str, optional
        As for `PointPattern`.
    groups : str, optional
        The column that tells images apart. Each then gets an outline of its own.
    within : optional
        A window, or one for each group, to cut the outline to, such as the frame of the image.

    Returns
    -------
    shapely Polygon or MultiPolygon
        Or, with groups, a dict from each label to one. Either can be passed as ``window=``.

    Examples
    --------
    >>> import numpy as np, gibbsglm as gg
    >>> cells = np.random.default_rng(0).uniform(-100, 100, (3000, 2))
    >>> cells = cells[np.hypot(*cells.T) > 40]  # a vessel in the middle
    >>> tissue = gg.outline(cells, 10)
    >>> len(tissue.interiors), round(tissue.area, -3)
    (1, 35000.0)
    """
    distance = checks.positive("distance", distance)
    located, name = _locations(points, coords, groups)
    frames = _frames(within, name, list(located))
    drawn = {label: _draw(own, distance, "" if name is None else f" of {label!r}") for label, own in located.items()}
    _warn_if_too_fine(drawn, distance, name)
    shapes = {label: _cut(own.shape, frames[label]) for label, own in drawn.items()}
    return shapes[None] if name is None else shapes


def _locations(
    points: PatternLike, coords: CoordsLike | None, groups: str | None
) -> tuple[dict[Hashable, Array], str | None]:
    """The coordinates of each group that has points, and what the groups are called. One pattern has the label None."""
    for pattern in points.values() if isinstance(points, Mapping) else [points]:
        if isinstance(pattern, PointPattern):
            projected_crs(pattern, "points")
    if isinstance(points, Mapping) and all(isinstance(own, PointPattern) for own in points.values()):
        name = getattr(points, "name", groups or "group")
        if coords is not None or groups not in (None, name):
            raise ValueError("coords and groups do not apply to a mapping of patterns, which have their own.")
        return {label: own.coords for label, own in points.items() if isinstance(own, PointPattern) and len(own)}, name
    if isinstance(points, PointPattern):
        points, coords, _ = as_table(points, coords, None)
    table, coords = as_frame(points, coords, 2)
    dim = 2 if table is not None and coords is None else None  # a column z is passed over, unless it was asked for
    if groups is None:
        return {None: split_table(points if table is None else table, coords, None, dim)[0]}, None
    if table is None:
        raise TypeError("groups must be the name of a column, and points a DataFrame that has it.")
    coords = field_coordinates(list(table.columns), groups) if coords is None else coords
    places, _, others, _ = split_table(table, coords, None, dim)
    column = others[columns.find_column(others.columns, groups, "groups")]
    columns.refuse_missing(column.isna().to_numpy(), column.index, f"no group in {groups!r}")
    labels = columns.as_categories(column).remove_unused_categories()
    each = members(labels.codes.astype(np.intp), len(labels.categories))
    return {label: places[rows] for label, rows in zip(labels.categories, each)}, groups


def _frames(
    within: WindowsLike | GroupWindows | None, groups: str | None, labels: list[Hashable]
) -> Mapping[Hashable, Window | None]:
    if groups is None:
        return {None: load_window(within)[0]}
    windows = load_group_windows(within, groups)
    return windows.of_groups(labels) if windows.each else dict.fromkeys(labels, windows.shared)


def _draw(points: Array, distance: float, whose: str) -> _Drawn:
    """The alpha shape (Edelsbrunner, Kirkpatrick and Seidel 1983) with a margin."""
    from scipy.spatial import Delaunay, QhullError

    if points.shape[1] != 2:
        raise ValueError(
            f"An outline is a polygon, so it needs points in the plane; these have {points.shape[1]} axes."
        )
    points = np.unique(points, axis=0)
    try:
        origin = points.min(axis=0)  # Qhull loses the digits that large map coordinates have in common
        mesh = Delaunay(points - origin)
    except (QhullError, ValueError):
        raise ValueError(
            f"The {count_of(len(points), 'point')}{whose} span no area, so they have no outline. "
            "Give a window of your own, or leave them out."
        ) from None
    areas, radii = _triangle_sizes(mesh.points[mesh.simplices])
    kept = radii <= distance
    if not kept.any():
        raise ValueError(
            f"A circle of radius {distance:g} fits between any three of the points{whose}, so nothing is left of "
            f"their outline. Check the unit of distance: try {3 * np.median(radii):.2g}."
        )

    # The rim is the sides of kept triangles that have no kept one across them. Side k is opposite corner k.
    triangle, side = np.nonzero(kept[:, None] & ~np.append(kept, False)[mesh.neighbors])
    rim = mesh.simplices[triangle[:, None], (side[:, None] + [1, 2]) % 3]  # (sides, 2) numbers of points
    faces = shapely.get_parts(shapely.polygonize(shapely.linestrings(points[rim])))
    inside = kept[mesh.find_simplex(shapely.get_coordinates(shapely.point_on_surface(faces)) - origin)]
    core = shapely.multipolygons(faces[inside])

    covered = np.unique(mesh.simplices[kept])
    spacing = float(np.sqrt(_TRIANGLES_PER_POINT * np.median(areas)))
    lengths = np.linalg.norm(points[rim[:, 0]] - points[rim[:, 1]], axis=1)
    margin = _margin(core.area, lengths, distance, len(np.unique(rim)), len(covered))
    margin = float(np.clip(margin, 0.1 * spacing, spacing))  # in a thin strand, too few points are inside to judge by
    strays = shapely.buffer(shapely.points(np.delete(points, covered, axis=0)), spacing / np.sqrt(np.pi), quad_segs=3)
    return _Drawn(shapely.union_all([core.buffer(margin, quad_segs=2), *strays]), spacing)


def _triangle_sizes(corners: Array) -> tuple[Array, Array]:
    """The area and the radius of the circle through the corners, of triangles of shape (n, 3, 2)."""
    sides = corners - np.roll(corners, 1, axis=1)
    areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
    with np.errstate(divide="ignore"):
        return areas, np.linalg.norm(sides, axis=2).prod(axis=1) / (4 * areas)


def _margin(area: float, lengths: Array, distance: float, on_rim: int, count: int) -> float:
    """How far to widen a polygon through `count` points, whose rim has sides of these `lengths`.

    A polygon through the outermost points is too small, so the points look denser than they are. Take from it the
    caps that empty circles reach into, across each side. Uniform points that lie strictly inside what is left have
    their true density there, so the whole ground is larger by the ratio of all points to those.
    """
    angles = 2 * np.arcsin(np.minimum(lengths / (2 * distance), 1))
    caps = distance**2 * (angles - np.sin(angles)).sum() / 2
    ground = (area - caps) * count / max(count - on_rim, 1)
    return (ground - area) / lengths.sum()


def _cut(shape: shapely.Geometry, frame: Window | None) -> shapely.Geometry:
    if frame is None:
        return shape
    left = from_geometry(shape.intersection(frame.geometry))
    if left is None:
        raise ValueError(f"The outline lies wholly outside the window given as within= ({frame}). Check its unit.")
    return left.geometry


def _warn_if_too_fine(drawn: Mapping[Hashable, _Drawn], distance: float, groups: str | None) -> None:
    spacings = {label: own.spacing for label, own in drawn.items() if distance < _LEAST_SPACINGS * own.spacing}
    if spacings:
        where = "" if groups is None else f" in {count_of(len(spacings), 'group')}, {columns.listed(spacings)}"
        warn(
            f"The distance {distance:g} is less than {_LEAST_SPACINGS:g} times the spacing of the points{where}, so "
            "the outline cuts out gaps that are there by chance, and the points will seem to repel each other. "
            f"Use {2.5 * max(spacings.values()):.2g} or more.",
            DataWarning,
        )
