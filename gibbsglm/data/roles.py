"""What the columns of a table were taken to mean. It is settled when the table is read, and never guessed again."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Roles:
    """The part that each column of a table plays. Fields are saved by name, so none may be renamed.

    The table's index stays with the rows, in `PointPattern.index`.

    Attributes
    ----------
    coords : tuple
        The columns that gave the coordinates; none for an array, shapes or an `obsm`.
    named : bool
        Whether the user named those columns.
    extents : bool
        Whether they are the low and high ends of objects, whose middles are the points.
    obsm : str or None
        The key of an AnnData's ``obsm`` that gave the coordinates.
    unit, crs : str or None
        Of the coordinates, where the table says.
    marks, groups, subjects : str or None
    sizes : str or None
        The column of measurements that the points carry beside their types. It stays among the others.
    others : tuple of str
        The remaining columns.
    """

    coords: tuple[Hashable, ...] = ()
    named: bool = False
    extents: bool = False
    obsm: str | None = None
    unit: str | None = None
    crs: str | None = None
    marks: str | None = None
    groups: str | None = None
    subjects: str | None = None
    others: tuple[str, ...] = ()
    sizes: str | None = None
