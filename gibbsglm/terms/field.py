"""The term for patchiness that no covariate explains."""

from __future__ import annotations

from gibbsglm.common import checks
from gibbsglm.terms.base import Term


class Field(Term):
    """A Gaussian random field with mean 0 in the log intensity, for `ppm`.

    ``type:Field()`` gives each type a field of its own, and beside a plain ``Field()`` the types also share one. Each
    group has its own draw of every field. What is not given is estimated, and is in ``natural_params``.

    Parameters
    ----------
    scale : float, optional
        The distance at which the correlation is 0.44; at twice that it is 0.14. This is the Matérn correlation of
        ``LogGaussian("matern", smoothness=1)``. On a line the smoothness is 3/2, and in space 1/2.
    variance : float, optional
        That of the field at one place.
    cell : float, optional
        The width of the cells of a lattice, between whose corners the field is interpolated. By default they are made
        finer until the estimates settle.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> res = gg.ppm("~ x + Field()", gg.datasets.load("redwood")).fit()
    >>> res.params.index.tolist(), res.natural_params.index.tolist()
    (['Intercept', 'x'], ['beta', 'scale', 'variance'])
    """

    def __init__(self, scale: float | None = None, variance: float | None = None, cell: float | None = None) -> None:
        self.scale = None if scale is None else checks.positive("scale", scale)
        self.variance = None if variance is None else checks.positive("variance", variance)
        self.cell = None if cell is None else checks.positive("cell", cell)
