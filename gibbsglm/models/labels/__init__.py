"""The types of points, given where the points are: ``gg.ppm(..., positions="fixed")``."""

from gibbsglm.models.labels import record  # noqa: F401 - lets these fits be saved
