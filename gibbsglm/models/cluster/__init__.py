"""Cluster and Cox models."""

from gibbsglm.models.cluster import kppm_record, palm_record  # noqa: F401  (importing them lets the fits be saved and loaded)
