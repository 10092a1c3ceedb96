"""What a user asks of a file, and the table that comes back."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from gibbsglm.common import checks
from gibbsglm.data import columns, layouts
from gibbsglm.data.files.labels import names_labels
from gibbsglm.data.layouts import CoordsLike

MarksAs: TypeAlias = Literal["measurements", "types"]


@dataclass(frozen=True)
class Request:
    """The arguments of `read_pattern`, with the dimension of the window in its place."""

    coords: CoordsLike | None = None
    dim: int | None = None
    marks: str | int | None = None
    groups: str | int | None = None
    marks_as: MarksAs | None = None
    drop_missing_coords: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    crs: str | int | None = None
    labels: tuple[str, ...] = ()  # other columns that are known to hold labels, such as that of the subjects
    located: bool = True  # if not, the rows have no coordinates, and the header is known by one of the `labels`
    outlines: bool = False  # the file holds windows, which need not have the column `groups`

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        if self.drop_missing_coords not in (True, False):
            raise TypeError(f"drop_missing_coords must be True or False; got {self.drop_missing_coords!r}.")
        if self.marks_as is not None:
            checks.one_of("marks_as", self.marks_as, ("measurements", "types"))
            if not _is_column(self.marks):
                raise ValueError("marks_as says how to read a column of marks, so name that column with marks=.")

    @property
    def positions(self) -> list[int] | None:
        """The coordinates, if they are all given by position."""
        names = [] if self.coords is None else columns.coordinate_names(self.coords)
        positions = [int(name) for name in names if isinstance(name, int | np.integer)]
        return positions if names and len(positions) == len(names) else None

    def refuse(self, path: Path, *options: str) -> None:
        """Refuse those of these options that were given, since they mean nothing for this kind of file."""
        for name in options:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} does not apply to a {path.suffix} file. Leave it out.")

    def has_labels_in(self, name: str) -> bool:
        """Whether a column is known to hold labels, or has a heading that says so."""
        return bool(columns.matching(self.labels, name)) or names_labels(name)

    def is_header(self, fields: Sequence[str]) -> bool:
        """Whether a row names the coordinates."""
        if not self.located:
            return any(columns.matching(fields, name) for name in self.labels)
        if self.coords is None:
            return bool(layouts.ranked_readings(fields, self.dim))
        return set(map(layouts.folded, columns.coordinate_names(self.coords))) <= set(map(layouts.folded, fields))

    def locate(self, header: Sequence[str]) -> ColumnPositions:
        """Which of the columns under a header are the coordinates, the marks and the groups."""

        def name_of(given: Hashable) -> Hashable:
            if isinstance(given, int | np.integer) and 0 <= given < len(header) and not columns.matching(header, given):
                return header[int(given)]
            return given

        def find(given: Hashable, argument: str) -> int:
            return list(header).index(str(columns.find_column(named, name_of(given), argument)))

        named = [name for name in header if name]
        coords = None if self.coords is None else [name_of(name) for name in columns.coordinate_names(self.coords)]
        grouped = self.groups is not None and not (self.outlines and not columns.matching(named, self.groups))
        coords = columns.coordinate_columns(named, coords, self.dim) if self.located else []
        return ColumnPositions(
            coords=[find(name, "coords") for name in coords],
            marks=find(self.marks, "marks") if _is_column(self.marks) else None,
            groups=find(self.groups, "groups") if grouped else None,
        )

    def answer(self, frame: pd.DataFrame, header: Sequence[str], used: ColumnPositions) -> Table:
        """The table, from columns that are labelled by position."""
        frame.columns = [header[k] for k in frame.columns]

        def name(given: str | int | None, position: int | None) -> str | int | None:
            return header[position] if position is not None and not isinstance(given, str) else given

        coords = None if self.coords is None else [header[k] for k in used.coords]
        groups = None if self.groups is None else str(name(self.groups, used.groups))
        return Table(frame, coords, name(self.marks, used.marks), groups)


def _is_column(name: object) -> bool:
    return isinstance(name, str | int | np.integer)


@dataclass(frozen=True)
class ColumnPositions:
    """The positions of the columns that have a part to play."""

    coords: list[int]
    marks: int | None
    groups: int | None

    @property
    def all(self) -> list[int]:
        return [k for k in (*self.coords, self.marks, self.groups) if k is not None]

    def shifted(self) -> ColumnPositions:
        """The positions when one more column stands in front."""
        marks, groups = (None if k is None else k + 1 for k in (self.marks, self.groups))
        return ColumnPositions([k + 1 for k in self.coords], marks, groups)


@dataclass(frozen=True)
class Table:
    """The rows of a file, and the arguments with which to make patterns of them."""

    frame: pd.DataFrame
    coords: CoordsLike | None
    marks: str | int | None
    groups: str | None
