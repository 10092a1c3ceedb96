"""The three potentials of Ogata and Tanemura (1981, section 5), which are not log-linear in their parameters."""

from __future__ import annotations

import inspect
import math
from abc import abstractmethod
from typing import Self

import numpy as np

from gibbsglm.common import checks
from gibbsglm.common.arrays import Array
from gibbsglm.geometry.windows import ball_volume
from gibbsglm.terms.base import TermContext
from gibbsglm.terms.pairwise import PairInteraction

_FAINT = 1e-7  # a log interaction that is left out


class Potential(PairInteraction):
    """A pair potential with parameters that `mle` estimates unless they are given."""

    symbols, bounded = (), False
    presumed: tuple[str, ...] = ()  # parameters that were not given, and are set only because data cannot tell them

    @property
    def values(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    @property
    def free(self) -> list[str]:
        """The parameters that remain to be estimated, and can be."""
        return [name for name, value in self.values.items() if value is None]

    def at(self, **values: float) -> Self:
        """The potential with its free parameters filled in."""
        return type(self)(**{**self.values, **values})

    def bind(self, context: TermContext) -> Self:
        if self.free:
            raise ValueError(
                f"{self} is not log-linear in {' and '.join(self.free)}. Give them values, search for them with "
                "gg.profile, or estimate them with gg.mle."
            )
        return self

    @abstractmethod
    def sizes(self, length: float) -> dict[str, float]:
        """The natural size of each parameter, for a potential of about this range."""

    @abstractmethod
    def cluster_integral(self, dim: int) -> float:
        """The integral of ``1 - exp(-potential)`` over all space, in closed form."""


class _Gaussian(Potential):
    """The interaction ``1 + (alpha d ** power - 1) exp(-beta d^2)``."""

    power: int

    def __init__(self, alpha: float | None = None, beta: float | None = None) -> None:
        self.alpha = None if alpha is None else checks.non_negative("alpha", alpha)
        self.beta = None if beta is None else checks.positive("beta", beta)
        if self.alpha is not None and self.beta is not None:
            self._alpha, self._beta = self.alpha, self.beta
            height = 1 + self.alpha * (5 / math.sqrt(self.beta)) ** self.power
            self.range = math.sqrt(math.log(height / _FAINT) / self.beta)

    def baseline(self, distance: Array) -> Array:
        exponent = -self._beta * distance * distance
        return np.log(self._alpha * distance**self.power * np.exp(exponent) - np.expm1(exponent))

    def sizes(self, length: float) -> dict[str, float]:
        return {"alpha": length**-self.power, "beta": length**-2}

    def cluster_integral(self, dim: int) -> float:
        def moment(power: int) -> float:
            return dim * ball_volume(1, dim) / 2 * math.gamma((dim + power) / 2) / self._beta ** ((dim + power) / 2)

        return moment(0) - self._alpha * moment(self.power)


class OgataI(_Gaussian):
    """The interaction ``1 + (alpha d - 1) exp(-beta d^2)``: repulsion close by, and attraction farther out.

    Parameters
    ----------
    alpha, beta : float, optional
        One that is given is held fixed. With ``alpha=0`` there is only repulsion.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.mle("~ OgataI(alpha=0)", gg.datasets.load("numata")).fit(method="ogata-tanemura")
    >>> round(float(res.params["beta"])), round(res.aic, 1)
    (42, -13.9)
    """

    power = 1


class OgataII(_Gaussian):
    """The interaction ``1 + (alpha - 1) exp(-beta d^2)``: repulsion for alpha below 1, and attraction above.

    Parameters
    ----------
    alpha, beta : float, optional
        One that is given is held fixed.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> process = gg.GibbsProcess("~ OgataII(alpha=0, beta=1)", {}, [(0, 30), (0, 30)])
    >>> len(process.simulate(n=100, edge="periodic", rng=1))
    100
    """

    power = 0


class OgataIII(Potential):
    """The energy ``beta (sigma / d) ** 12 - alpha (sigma / d) ** 6``, of the Lennard-Jones type.

    Only ``beta sigma^12`` and ``alpha sigma^6`` can be told from data. Where that leaves a choice, beta is 1.

    Parameters
    ----------
    alpha, beta, sigma : float, optional
        One that is given is held fixed.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.mle("~ OgataIII(alpha=0)", gg.datasets.load("numata")).fit(method="ogata-tanemura")
    >>> round(float(res.params["sigma"]), 4), round(res.llf, 2)
    (0.1355, 11.24)
    """

    def __init__(self, alpha: float | None = None, beta: float | None = None, sigma: float | None = None) -> None:
        self.alpha = None if alpha is None else checks.finite("alpha", alpha)
        self.sigma = None if sigma is None else checks.positive("sigma", sigma)
        self.beta = None if beta is None else checks.positive("beta", beta)
        if beta is None and sigma is None and not alpha:
            self.beta, self.presumed = 1.0, ("beta",)
        if self.alpha is not None and self.beta is not None and self.sigma is not None:
            self._core, self._well = self.sigma * self.beta ** (1 / 12), self.alpha / math.sqrt(self.beta)
            self.range = self._core * max(_FAINT ** (-1 / 12), (abs(self._well) / _FAINT) ** (1 / 6))

    def baseline(self, distance: Array) -> Array:
        sixth = (self._core / distance) ** 6
        return sixth * (self._well - sixth)

    def sizes(self, length: float) -> dict[str, float]:
        beta = self.beta or (length / (self.sigma or length)) ** 12
        return {"alpha": math.sqrt(beta), "beta": beta, "sigma": length / beta ** (1 / 12)}

    def cluster_integral(self, dim: int) -> float:
        from scipy.integrate import quad
        from scipy.special import gammaln

        if self._well > 52:  # the interaction peaks at exp(well^2 / 4), which overflows
            return -math.inf
        if self._well < -4:  # the series alternates and cancels; integrate by parts over u = -well (core / d)^6
            scale = -1 / self._well
            moment = quad(lambda u: u ** (-dim / 6) * (1 + 2 * u * scale**2) * math.exp(-u - (u * scale) ** 2), 0, 50)
            return float(ball_volume(self._core / scale ** (1 / 6), dim) * moment[0])
        k = np.arange(1, 64 + int(2 * self._well**2))
        with np.errstate(over="ignore", divide="ignore"):
            sizes = np.exp(gammaln((6 * k - dim) / 12) - gammaln(k + 1) + k * np.log(abs(self._well)))
        series = math.gamma(-dim / 12) + np.sum(np.sign(self._well) ** k * sizes)
        return float(-ball_volume(self._core, dim) * dim / 12 * series)
