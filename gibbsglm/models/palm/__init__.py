"""Cluster processes, by maximum Palm likelihood."""

from gibbsglm.models.palm import record  # noqa: F401
