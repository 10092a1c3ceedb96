"""Small landscapes with a known intensity, as tables and as files."""

import numpy as np
import pandas as pd
import rasterio

import gibbsglm as gg

X, Y = np.arange(60) + 0.5, np.arange(40) + 0.5
BOUNDS = (0, 0, 60, 40)


def layers(x=X, y=Y):
    u, v = np.meshgrid((x - x.min()) / np.ptp(x), (y - y.min()) / np.ptp(y))
    return {"heat": 3 * v + np.sin(7 * u), "rain": np.exp(np.cos(5 * u + 3 * v)), "noise": np.sin(23 * u * v + 11 * v)}


def truth(table):
    return -1.5 * (table["heat"] - 2) ** 2 + 0.8 * np.log(table["rain"])


def maps():
    return {name: gg.Raster(values, X, Y) for name, values in layers().items()}


def pixels():
    """A row for each pixel."""
    x, y = np.meshgrid(X, Y)
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), **{k: v.ravel() for k, v in layers().items()}})
    return table.assign(soil=np.array(["bog", "clay", "sand"])[np.digitize(table["x"], [6, 30])])


def draw(count, seed=0, level=truth, table=None, size=1.0):
    """Records from the rows of a table, each somewhere in its pixel."""
    rng, table = np.random.default_rng(seed), pixels() if table is None else table
    chances = np.exp(np.asarray(level(table), float))
    records = table.iloc[rng.choice(len(table), count, p=chances / chances.sum())].reset_index(drop=True)
    records[["x", "y"]] += size * rng.uniform(-0.49, 0.49, (count, 2))
    return records


def write(path, bands, x=X, y=Y, crs=None, named=True, dtype="float32", nodata=-9999):
    width, height = x[1] - x[0], y[1] - y[0]
    place = rasterio.Affine(width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2)
    with rasterio.open(path, "w", "GTiff", len(x), len(y), len(bands), crs, place, dtype, nodata) as file:
        file.write(np.nan_to_num(np.array(list(bands.values()))[:, ::-1], nan=nodata).astype(dtype))
        if named:
            file.descriptions = tuple(bands)
    return path
