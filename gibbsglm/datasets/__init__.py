"""Classic point patterns, each with its source and terms.

Examples
--------
>>> import gibbsglm as gg
>>> pines = gg.datasets.load("swedishpines")
>>> pines
<PointPattern: 71 points in box [0, 9.6] x [0, 10]>
>>> pines.attrs["source"]
'Strand (1972), by way of Ripley (1981)'
"""

from __future__ import annotations

from importlib.resources import files

import pandas as pd
import shapely

from gibbsglm.common import checks
from gibbsglm.data.pattern import PointPattern
from gibbsglm.data.windows import as_window

__all__ = ["catalogue", "load"]

_TERMS = "Exported from the R package spatstat.data, under the GNU General Public License, version 2 or later."
_STRIDERS = "M. Nummelin's data, in Penttinen (1984)"
_CATALOGUE = {
    "swedishpines": ("Pine saplings in a Swedish forest", "metre", "Strand (1972), by way of Ripley (1981)"),
    "numata": ("Japanese black pine seedlings and saplings", "metre", "Numata (1964), by way of Ogata and Tanemura"),
    "japanesepines": ("Japanese black pine saplings", "metre", "Numata (1961), by way of Diggle (2003)"),
    "ants": ("Nests of two species of ant in Greece", "foot", "Harkness and Isham (1983)"),
    "redwood": ("California redwood seedlings and saplings", "rescaled", "Strauss (1975), by way of Ripley (1977)"),
    "cells": ("Centres of cells in a tissue section", "rescaled", "Crick and Ripley, in Ripley (1977)"),
    "amacrine": ("On and off amacrine cells in a rabbit's retina", "662 microns", "Hughes's data, in Diggle (1986)"),
    "lansing": ("Trees of six species in Lansing Woods, Michigan", "924 feet", "Gerrard (1969)"),
    "chorley": (
        "Homes of people with cancer of the larynx or lung in Lancashire; an incinerator stood at (354.5, 413.6)",
        "km",
        "Chorley and South Ribble Health Authority, in Diggle (1990)",
    ),
    "spruces": (
        "Norway spruces in Saxony, with their diameters in metres",
        "metre",
        "Stoyan, Kendall and Mecke (1987)",
    ),
    "longleaf": ("Longleaf pines in Georgia, with their diameters in cm", "metre", "Platt, Evans and Rathbun (1988)"),
    **{f"waterstriders{k}": (f"Water strider larvae on a pond, pattern {k}", "cm", _STRIDERS) for k in (1, 2, 3)},
}


def catalogue() -> pd.DataFrame:
    """What each data set is, its unit of length, its source and its terms.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.datasets.catalogue().loc["ants", "unit"]
    'foot'
    """
    return pd.DataFrame.from_dict(_CATALOGUE, orient="index", columns=["about", "unit", "source"]).assign(terms=_TERMS)


def load(name: str) -> PointPattern:
    """A data set by name. Its row of `catalogue` is in ``.attrs``, and its marks are called ``type`` or ``dbh``.

    Rounding has put some points of lansing and chorley at one place. They are kept, and a fit's notes count them.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.datasets.load("amacrine").types
    ['off', 'on']
    """
    checks.one_of("The name of a data set", name, _CATALOGUE)
    folder = files(__name__) / "files"
    with (folder / f"{name}.csv").open() as file:
        points = pd.read_csv(file, converters={"x": float, "y": float})  # to the last bit, since ties turn on it
    window = shapely.from_wkt((folder / f"{name}.wkt").read_text())
    marks = points["type"].astype("category") if "type" in points else points.get("dbh")
    pattern = PointPattern.trusted(points[["x", "y"]].to_numpy(), as_window(window), marks)
    pattern.attrs = catalogue().loc[name].to_dict()
    return pattern
