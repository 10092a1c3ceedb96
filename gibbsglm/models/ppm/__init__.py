"""Gibbs and Poisson models by maximum pseudolikelihood, and what is built on such a fit."""

from gibbsglm.models.ppm import record  # noqa: F401  (importing it lets the fits be saved and loaded)
