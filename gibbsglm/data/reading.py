"""Reading a pattern from a file as people save it."""

from __future__ import annotations

import os
from typing import Literal, overload

from gibbsglm.common.memory import memory_advice
from gibbsglm.data.files.request import MarksAs, Request
from gibbsglm.data.files.tables import read_table
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.replicates import Replicates, WindowsLike, as_patterns
from gibbsglm.data.windows import WindowLike, in_system, load_group_windows, load_window


@overload
def read_pattern(
    path: str | os.PathLike[str],
    window: WindowLike | None = None,
    *,
    coords: CoordsLike | None = None,
    marks: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    groups: None = None,
    marks_as: MarksAs | None = None,
    drop_missing_coords: bool = False,
    crs: str | int | None = None,
) -> PointPattern: ...


@overload
def read_pattern(
    path: str | os.PathLike[str],
    window: WindowsLike | None = None,
    *,
    coords: CoordsLike | None = None,
    marks: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    groups: str | int,
    marks_as: MarksAs | None = None,
    drop_missing_coords: bool = False,
    crs: str | int | None = None,
) -> Replicates: ...


@memory_advice("reading")
def read_pattern(
    path: str | os.PathLike[str],
    window: WindowsLike | None = None,
    *,
    coords: CoordsLike | None = None,
    marks: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    groups: str | int | None = None,
    marks_as: MarksAs | None = None,
    drop_missing_coords: bool = False,
    crs: str | int | None = None,
) -> PointPattern | Replicates:
    """Read a pattern from a text table, a workbook, Parquet, AnnData or a file of shapes such as a GeoPackage.

    The file may be compressed with gzip, bzip2, xz or zip.

    Parameters
    ----------
    path : str or Path
    window, coords, marks
        As for `PointPattern`. Column names match in any letter case. In a text file or a workbook, a column may also
        be given by its position, counted from 0, which is how to read a file that has no header.
    encoding : str, optional
        The code page of a text file or a shapefile, when the guess is wrong.
    decimal : {".", ","}, optional
        The decimal sign, when the file leaves it open.
    sheet : str, optional
        The sheet of a workbook, the layer of a GeoPackage or the file in a zip archive, when there are several.
    groups : str, optional
        The column that tells images or plots apart. `window` may then also be a mapping from each label to its
        window, or a table or file of polygons that has this column too.
    marks_as : {"measurements", "types"}, optional
        What the marks are. By default numbers with decimals are measurements, and all else types.
    drop_missing_coords : bool
        Leave out the rows that lack coordinates, with a warning that counts them. By default they are an error.
    crs : str or int, optional
        A projected system, such as "EPSG:32632", for a file of shapes that declares its own. GPX and KML need one,
        since they hold degrees. A window that declares its system is projected too; any other must be in this one.

    Returns
    -------
    PointPattern, or Replicates when `groups` is given

    Examples
    --------
    >>> import pathlib, tempfile, gibbsglm as gg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plot.csv")
    ...     _ = path.write_text("Plot 7\\nEasting;Northing\\n1,5;2,25\\n3,0;0,5\\n")
    ...     gg.read_pattern(path, window=[(0, 4), (0, 4)]).coords.tolist()
    [[1.5, 2.25], [3.0, 0.5]]
    """
    window = in_system(window, crs, None if groups is None else str(groups))
    # The window is read first, and once: its dimension says how many coordinates to look for.
    region = load_window(window)[0] if groups is None else load_group_windows(window, str(groups))
    dim = None if region is None else region.dim
    request = Request(coords, dim, marks, groups, marks_as, drop_missing_coords, encoding, decimal, sheet, crs)
    table = read_table(path, request)
    return as_patterns(table.frame, region, table.coords, table.marks, table.groups)
