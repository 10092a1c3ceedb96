"""Cluster and Cox models, fitted in two steps."""

from gibbsglm.models.kppm import record  # noqa: F401
