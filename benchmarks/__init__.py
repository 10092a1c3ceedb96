"""Timings of gibbsglm and spatstat, on the same data in one run."""
