"""Stationary pair potentials by maximum likelihood, approximate or by simulation."""

from gibbsglm.models.mle import record  # noqa: F401  (importing it lets the fits be saved and loaded)
