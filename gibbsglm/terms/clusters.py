"""Cox processes: Poisson points whose intensity is itself random, which makes them cluster.

In a Neyman-Scott process, Poisson parents of density mu each have a Poisson number nu of offspring. In a log-Gaussian
one, the log intensity is a Gaussian random field.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.terms.base import Term

COVARIANCES = ("exponential", "gaussian", "matern")
_SMOOTHEST = 20  # beyond this a Matérn covariance is the Gaussian one, and its Bessel function overflows


class Cox(Term, ABC):
    """A family of pair correlations g with two parameters: a weight that sets g(0), and a scale of distance."""

    symbols: tuple[str, str]

    @abstractmethod
    def excess(self, distance: Array, weight: Array | float, scale: float) -> Array:
        """g - 1: the pairs at each distance beyond those of a Poisson process, as a multiple of them."""

    @abstractmethod
    def weight_for(self, peak: Array | float, scale: float) -> Array | float:
        """The weight at which g(0) - 1 is `peak`."""

    def left_over(self, excess: Array, absorbed: Array | float) -> Array:
        """The excess that shows around a fitted trend, which has `absorbed` some of it by following the clusters."""
        return excess - absorbed


class Cluster(Cox):
    """How offspring are spread about their parent, on the scale sigma. `kppm` and `palm` fit these."""

    symbols = ("mu", "sigma")
    extent: float  # in sigmas: how far from its parent an offspring can be, in effect
    strays = False  # whether a share of the offspring that matters goes beyond `extent`, each by itself

    @abstractmethod
    def density(self, distance: Array, sigma: float) -> tuple[Array, Array]:
        """The density of the vector between two siblings, and its derivative in log sigma."""

    @abstractmethod
    def offsets(self, count: int, sigma: float, rng: np.random.Generator) -> Array:
        """Where some offspring fall, as seen from their parents."""

    def excess(self, distance: Array, weight: Array | float, scale: float) -> Array:
        return self.density(distance, scale)[0] / weight

    def weight_for(self, peak: Array | float, scale: float) -> Array | float:
        return self.density(np.zeros(1), scale)[0][0] / peak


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


class CauchyCluster(Cluster):
    """Offspring fall by a Cauchy law: half within 1.7 sigma of their parent, and a tenth beyond 10 sigma.

    The density at a distance d from the parent is proportional to (1 + d² / sigma²)^(-3/2) (Ghorbani 2013).

    Examples
    --------
    >>> import gibbsglm as gg
    >>> process = gg.ClusterProcess("~ CauchyCluster()", {"mu": 0.01, "nu": 15, "sigma": 1}, [(0, 100), (0, 100)])
    >>> 1000 < len(process.simulate(rng=1)) < 2000
    True
    """

    extent, strays = 15.0, True

    def density(self, distance: Array, sigma: float) -> tuple[Array, Array]:
        spread = 1 + (distance / (2 * sigma)) ** 2  # the difference of two Cauchy vectors has twice their scale
        value = 1 / (8 * math.pi * sigma**2 * spread * np.sqrt(spread))
        return value, value * (1 - 3 / spread)

    def offsets(self, count: int, sigma: float, rng: np.random.Generator) -> Array:
        return rng.normal(0, sigma, (count, 2)) / np.abs(rng.normal(size=(count, 1)))


class LogGaussian(Cox):
    """The intensity is the trend times exp(Y - variance / 2), for a Gaussian random field Y with mean 0.

    Parameters
    ----------
    covariance : {"exponential", "gaussian", "matern"}
        With t the distance over the scale, the correlation of Y is exp(-t), exp(-t²), or Matérn's function of
        t √(2 smoothness).
    smoothness : float, optional
        For "matern", where it is 1.5 by default; 0.5 gives the exponential. It is not estimated.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> truth = {"Intercept": -2, "variance": 1, "scale": 3}
    >>> 1000 < len(gg.ClusterProcess("~ LogGaussian()", truth, [(0, 100), (0, 100)]).simulate(rng=1)) < 2000
    True
    """

    symbols = ("variance", "scale")

    def __init__(self, covariance: str = "exponential", smoothness: float | None = None) -> None:
        self.covariance, self.smoothness = checks.one_of("covariance", covariance, COVARIANCES), smoothness
        if smoothness is not None and covariance != "matern":
            raise ValueError("smoothness belongs to covariance='matern'. Ask for that, or leave it out.")
        if smoothness is not None and checks.positive("smoothness", smoothness) > _SMOOTHEST:
            raise ValueError(
                f"smoothness must be at most {_SMOOTHEST}. For a smoother field use covariance='gaussian'."
            )

    def correlation(self, distance: Array, scale: float) -> Array:
        """The correlation of the field between two places."""
        if self.covariance != "matern":
            return np.exp(-((distance / scale) ** (2 if self.covariance == "gaussian" else 1)))
        from scipy.special import gamma, kv

        order = self.smoothness or 1.5
        t = np.clip(math.sqrt(2 * order) * distance / scale, 10.0 ** (-200 / max(order, 1)), 1e3)
        return 2 ** (1 - order) / gamma(order) * t**order * kv(order, t)

    def excess(self, distance: Array, weight: Array | float, scale: float) -> Array:
        return np.expm1(weight * self.correlation(distance, scale))

    def weight_for(self, peak: Array | float, scale: float) -> Array | float:
        return np.log1p(peak)

    def left_over(self, excess: Array, absorbed: Array | float) -> Array:
        # The trend takes a part of the field, which acts as a factor. If it takes all, nothing is left.
        return (1 + excess) / np.maximum(1 + absorbed, 0.1) - 1
