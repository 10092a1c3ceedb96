"""How the marks of two points depend on the distance between them."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.data.by_point import Data
from gibbsglm.data.layouts import CoordsLike
from gibbsglm.data.replicates import PatternLike, WindowsLike, as_patterns
from gibbsglm.data.splitting import MarksLike
from gibbsglm.inference.curve_options import TypesLike
from gibbsglm.inference.curves import Curves


def _table(data: Data, curves: Curves, column: str) -> pd.DataFrame:
    labels = curves.labels().drop(columns="function", errors="ignore")
    return labels.assign(**{column: curves(data)}, independent=curves.poisson(data))


def mark_correlation(
    data: PatternLike,
    r: ArrayLike | None = None,
    *,
    bandwidth: float | None = None,
    correction: str | None = None,
    types: TypesLike | None = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    groups: str | None = None,
) -> pd.DataFrame:
    """Stoyan's k: the mean product of the marks of two points r apart, over the square of the mean mark.

    It is below 1 where neighbours are smaller than usual. If the marks are types, it is the chance that two points r
    apart are of one type, over that of any two.

    Parameters
    ----------
    data : PointPattern, DataFrame, GeoDataFrame or Replicates
        Groups are pooled, each against its own mean mark.
    r, correction
        As for `k_function`.
    bandwidth : float, optional
        The half-width of the Epanechnikov kernel. By default it follows Silverman's rule for the number of close pairs.
    types : pair of labels, list of pairs, or "each", optional
        For points with a type and a measurement: use only the pairs of these types, against their own mean marks.
    window, coords, marks, groups
        As for `ppm`.

    Returns
    -------
    DataFrame
        The columns r, k, and `independent` for the value if marks did not depend on place. k is NaN where no pair lies
        within a bandwidth of r. For several pairs of types, the columns first and second come before them.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.mark_correlation(gg.datasets.load("longleaf"), r=[2, 20]).round(1)
          r    k  independent
    0   2.0  0.4          1.0
    1  20.0  1.0          1.0
    """
    patterns = as_patterns(data, window, coords, marks, groups)
    curves = Curves.suited_to(patterns, "mark_correlation", r, correction=correction, bandwidth=bandwidth, types=types)
    return _table(patterns, curves, "k")


def mark_variogram(
    data: PatternLike,
    r: ArrayLike | None = None,
    *,
    bandwidth: float | None = None,
    correction: str | None = None,
    types: TypesLike | None = None,
    window: WindowsLike | None = None,
    coords: CoordsLike | None = None,
    marks: MarksLike | None = None,
    groups: str | None = None,
) -> pd.DataFrame:
    """Half the mean squared difference between the marks of two points r apart. It is low where neighbours are alike.

    The arguments are those of `mark_correlation`. The columns are r, gamma, and `independent`: the marks' variance.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> table = gg.mark_variogram(gg.datasets.load("longleaf"), r=[2])
    >>> bool(table["gamma"][0] < table["independent"][0] / 4)
    True
    """
    patterns = as_patterns(data, window, coords, marks, groups)
    curves = Curves.suited_to(patterns, "mark_variogram", r, correction=correction, bandwidth=bandwidth, types=types)
    return _table(patterns, curves, "gamma")
