"""Cluster and Cox models."""

from gibbsglm.models.cluster import palm_record  # noqa: F401  (importing it lets the fits be saved and loaded)
