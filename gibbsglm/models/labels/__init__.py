"""The types of points, given where the points are: ``gg.ppm(..., positions="fixed")``."""
