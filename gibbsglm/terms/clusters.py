"""Neyman-Scott cluster processes: Poisson parents of density mu, each with a Poisson number nu of offspring."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from gibbsglm.common.arrays import Array
from gibbsglm.terms.base import Term


class Cluster(Term, ABC):
    """How offspring are spread about their parent, on the scale sigma. `palm` fits these."""

    extent: float  # in sigmas: how far from its parent an offspring can be, in effect

    @abstractmethod
    def density(self, distance: Array, sigma: float) -> tuple[Array, Array]:
        """The density of the vector between two siblings, and its derivative in log sigma."""

    @abstractmethod
    def offsets(self, count: int, sigma: float, rng: np.random.Generator) -> Array:
        """Where some offspring fall, as seen from their parents."""


class Thomas(Cluster):
    """Offspring fall about their parent by a normal law with standard deviation sigma.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit().natural_params.round(3).to_dict()
    {'mu': 6.718, 'nu': 5.606, 'sigma': 0.047}
    """

    extent = 6.0

    def density(self, distance: Array, sigma: float) -> tuple[Array, Array]:
        exponent = distance * distance / (4 * sigma**2)
        value = np.exp(-exponent) / (4 * math.pi * sigma**2)
        return value, 2 * value * (exponent - 1)

    def offsets(self, count: int, sigma: float, rng: np.random.Generator) -> Array:
        return rng.normal(0, sigma, (count, 2))


class MaternCluster(Cluster):
    """Offspring fall uniformly in a disc of radius sigma about their parent.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.palm("~ MaternCluster()", gg.datasets.load("redwood"), radius=0.2).fit()
    >>> round(float(res.natural_params["sigma"]), 1)
    0.1
    """

    extent = 1.0

    def density(self, distance: Array, sigma: float) -> tuple[Array, Array]:
        half = np.minimum(distance / (2 * sigma), 1)
        chord, scale = half * np.sqrt(1 - half * half), 2 / (math.pi * sigma) ** 2
        value = scale * (np.arccos(half) - chord)
        return value, 2 * (scale * chord - value)

    def offsets(self, count: int, sigma: float, rng: np.random.Generator) -> Array:
        length, angle = sigma * np.sqrt(rng.random(count)), 2 * math.pi * rng.random(count)
        return np.column_stack([length * np.cos(angle), length * np.sin(angle)])
