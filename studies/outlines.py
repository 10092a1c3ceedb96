"""How a window drawn from the points themselves affects the estimate of an interaction."""

import numpy as np
import shapely

import gibbsglm as gg
from studies.tools import quietly

PATTERNS, POINTS, RADIUS = 40, 2000, 15
SPACINGS = (1.25, 1.5, 2, 3, 4)


def ragged_region():
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    radii = 400 + 70 * np.sin(5 * angles) + 30 * np.sin(13 * angles)
    holes = [shapely.Point(x, y).buffer(radius) for x, y, radius in [(-130, 60, 90), (140, -90, 70), (60, 200, 55)]]
    shape = shapely.Polygon(np.c_[radii * np.cos(angles), radii * np.sin(angles)])
    return gg.as_window(shape.difference(shapely.union_all(holes)))


def estimates(seed):
    """For each window: its area as a share of the true one, and gamma under two edge rules."""
    region = ragged_region()
    points, spacing = region.uniform(POINTS, np.random.default_rng(seed)), np.sqrt(region.area / POINTS)
    windows = {"the true region": region.geometry, "its bounding box": region.geometry.envelope}
    windows |= {f"outline, {count:g} spacings": gg.outline(points, count * spacing) for count in SPACINGS}

    def gamma(window, edge):
        model = gg.ppm(f"~ Strauss(r={RADIUS})", points, window=window, edge=edge)
        return model.fit(constrain=False).natural_params["gamma"]

    return {name: (own.area / region.area, gamma(own, "border"), gamma(own, "none")) for name, own in windows.items()}


def tables():
    runs = [quietly(estimates, seed) for seed in range(PATTERNS)]
    rows = []
    for name in runs[0]:
        values = np.array([run[name] for run in runs])
        means, errors = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(PATTERNS)
        cells = [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors)]
        rows.append(dict(zip(["window", "share of the true area", "gamma", 'gamma, `edge="none"`'], [name, *cells])))
    yield "outlines", rows
