"""Edge-corrected summary functions: K, L, the pair correlation, G, F and J."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.data.pattern import PointPattern
from gibbsglm.inference.curve_options import TypesLike
from gibbsglm.inference.curves import Curves, as_data
from gibbsglm.inference.point_intensity import IntensityLike

Patterns: TypeAlias = PointPattern | Mapping[Hashable, PointPattern]


def _table(pattern: Patterns, name: str, r: ArrayLike | None, **options: Any) -> pd.DataFrame:
    data = as_data(pattern)
    curves = Curves.suited_to(data, name, r, **options)
    labels = curves.labels().drop(columns="function", errors="ignore")
    return labels.assign(**{name: curves(data)}, poisson=curves.poisson(data))


def k_function(
    pattern: Patterns,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    types: TypesLike | None = None,
    intensity: IntensityLike | None = None,
    normpower: int = 0,
) -> pd.DataFrame:
    """Ripley's K: the mean number of other points within r of a point, over the intensity.

    Parameters
    ----------
    pattern : PointPattern or Replicates
        Replicates are pooled.
    r : array, optional
        Increasing distances. By default they run to a quarter of the window's width, or five mean spacings of the
        types concerned.
    correction : {"isotropic", "translation", "border", "periodic", "none"}, optional
        By default isotropic, and translation in three dimensions. "border" takes as centres only the points at least
        r from the boundary, and gives NaN where there are none.
    types : pair of labels, list of pairs, or "each", optional
        Count points of the second type around those of the first.
    intensity : fit, Raster, function, array, str or mapping, optional
        Points per unit area, for the inhomogeneous K, which takes a trend out of the curve. An array has a value for
        each point, and a string names a column of them. A mapping gives one of these for each group, or each type.
        With `types` it is the intensity of each type, and without them that of all points together.
    normpower : {0, 1, 2}
        Multiply by this power of the area over the sum of 1 / intensity at the points, which is 1 on average. With 2,
        only the shape of the intensity matters.

    Returns
    -------
    DataFrame
        The columns r, K, and poisson for the value without interaction. For several pairs of types, the columns first
        and second come before them.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> pines = gg.datasets.load("swedishpines")
    >>> gg.k_function(pines, r=[0.75, 1.55]).round(2)
          r     K  poisson
    0  0.75  0.70     1.77
    1  1.55  7.11     7.55
    >>> gg.k_function(pines, r=[0.7], intensity=gg.ppm("~ x", pines).fit()).columns.tolist()
    ['r', 'K', 'poisson']
    """
    return _table(pattern, "K", r, correction=correction, types=types, intensity=intensity, normpower=normpower)


def l_function(
    pattern: Patterns,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    types: TypesLike | None = None,
    intensity: IntensityLike | None = None,
    normpower: int = 0,
) -> pd.DataFrame:
    """Besag's L: the radius of a ball whose volume is K(r). The arguments are those of `k_function`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> table = gg.l_function(gg.datasets.load("cells"), r=[0.1])
    >>> bool(table["L"][0] < table["poisson"][0])
    True
    """
    return _table(pattern, "L", r, correction=correction, types=types, intensity=intensity, normpower=normpower)


def pair_correlation(
    pattern: Patterns,
    r: ArrayLike | None = None,
    *,
    bandwidth: float | None = None,
    correction: str | None = None,
    types: TypesLike | None = None,
    intensity: IntensityLike | None = None,
    normpower: int = 0,
) -> pd.DataFrame:
    """The density of pairs at distance r, as a multiple of that without interaction.

    `bandwidth` is the half-width of the Epanechnikov kernel, by default 0.15 mean spacings of the types concerned. The
    other arguments are those of `k_function`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> bool(gg.pair_correlation(gg.datasets.load("redwood"), r=[0.04])["pcf"][0] > 2)
    True
    """
    weighting = {"intensity": intensity, "normpower": normpower}
    return _table(pattern, "pcf", r, correction=correction, bandwidth=bandwidth, types=types, **weighting)


def g_function(
    pattern: Patterns,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    types: TypesLike | None = None,
    intensity: IntensityLike | None = None,
    lmin: float | None = None,
) -> pd.DataFrame:
    """The distribution function of the distance from a point to its nearest neighbour.

    The arguments are those of `k_function`, but `correction` is "kaplan-meier" (the default), "border", "periodic" or
    "none".

    With `intensity` it is the inhomogeneous G (van Lieshout 2011): that of the pattern thinned to the even intensity
    `lmin`, by default the least at any point of the type sought. The default correction is then "border".

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.g_function(gg.datasets.load("cells"), r=[0.05, 0.2])["G"].tolist()
    [0.0, 1.0]
    """
    return _table(pattern, "G", r, correction=correction, types=types, intensity=intensity, lmin=lmin)


def f_function(
    pattern: Patterns,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    types: TypesLike | None = None,
    intensity: IntensityLike | None = None,
    lmin: float | None = None,
) -> pd.DataFrame:
    """The empty-space function: the share of the window that lies within r of a point.

    The arguments are those of `g_function`. `types` may be the one type to measure to; of a pair, that is the second.
    Clustering leaves more empty space, and so puts F below its Poisson value.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.f_function(gg.datasets.load("redwood"), r=[0.1]).round(1)
         r    F  poisson
    0  0.1  0.6      0.9
    """
    return _table(pattern, "F", r, correction=correction, types=types, intensity=intensity, lmin=lmin)


def j_function(
    pattern: Patterns,
    r: ArrayLike | None = None,
    *,
    correction: str | None = None,
    types: TypesLike | None = None,
    intensity: IntensityLike | None = None,
    lmin: float | None = None,
) -> pd.DataFrame:
    """Van Lieshout and Baddeley's J, (1 - G) / (1 - F): above 1 for a regular pattern, below 1 for a clustered one.

    The arguments are those of `g_function`. J is NaN where F has reached 1.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> bool(gg.j_function(gg.datasets.load("cells"), r=[0.05])["J"][0] > 1.4)
    True
    """
    return _table(pattern, "J", r, correction=correction, types=types, intensity=intensity, lmin=lmin)
