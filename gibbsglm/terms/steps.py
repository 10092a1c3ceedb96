"""Pair potentials that are step functions (Baddeley and Turner 2000, sections 5 and 6.1.3)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.terms.base import numbered
from gibbsglm.terms.pairwise import PairInteraction


def core_within(h: float, r: float, names: tuple[str, str] = ("h", "r")) -> None:
    if h >= r:
        raise ValueError(f"The hard core {names[0]}={h:g} must be less than the radius {names[1]}={r:g}.")


class Strauss(PairInteraction):
    """Each pair at most `r` apart contributes the factor gamma, which lies between 0 and 1.

    Parameters
    ----------
    r : float
        The interaction radius.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ Strauss(r=0.7)", gg.datasets.load("swedishpines"), edge="none").fit()
    >>> res.natural_params.round(1).to_dict()
    {'beta': 2.1, 'gamma': 0.2}
    """

    stepped = repulsive = True

    def __init__(self, r: float) -> None:
        self.r = self.range = checks.positive("The radius r", r)
        self.radii = (self.r,)

    def potential(self, distance: Array) -> Array:
        return np.ones(len(distance))


class Hardcore(PairInteraction):
    """No two points are `h` or less apart.

    Parameters
    ----------
    h : float
        The hard core distance.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.ppm("~ Hardcore(h=0.08)", gg.datasets.load("cells")).fit().params.index.tolist()
    ['Intercept']
    """

    stepped = True
    symbols = ()

    def __init__(self, h: float) -> None:
        self.h = self.core = self.range = checks.positive("The hard core radius h", h)
        self.radii = (self.h,)


class StraussHard(Strauss):
    """A Strauss interaction outside a hard core. Any gamma is valid, and one above 1 attracts.

    Parameters
    ----------
    r : float
        The interaction radius.
    h : float
        The hard core distance, less than `r`.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ StraussHard(r=0.75, h=0.2)", gg.datasets.load("swedishpines")).fit()
    >>> round(float(res.natural_params["gamma"]), 1)
    0.2
    """

    def __init__(self, r: float, h: float) -> None:
        super().__init__(r)
        self.h = self.core = checks.positive("The hard core radius h", h)
        core_within(self.h, self.r)
        self.radii = (self.h, self.r)


class PairPiece(PairInteraction):
    """One factor gamma[k] for the pairs in each band of distance, from above r[k - 1] up to r[k].

    Parameters
    ----------
    r : sequence of float
        The outer radius of each band, increasing.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ PairPiece(r=[0.45, 0.75])", gg.datasets.load("swedishpines")).fit()
    >>> res.natural_params.index.tolist()
    ['beta', 'gamma[1]', 'gamma[2]']
    """

    stepped = repulsive = True

    def __init__(self, r: Sequence[float]) -> None:
        self.r = self.radii = tuple(checks.positive("Each radius in r", x) for x in np.atleast_1d(r).tolist())
        if not self.r or np.any(np.diff(self.r) <= 0):
            raise ValueError(f"r must be one or more radii in increasing order; got {r!r}.")
        self.range = self.r[-1]
        self.symbols = numbered("gamma", len(self.r))

    def potential(self, distance: Array) -> Array:
        return np.searchsorted(self.r, distance)[:, None] == np.arange(len(self.r))
