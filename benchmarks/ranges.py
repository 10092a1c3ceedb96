"""A species' range from a large stack: fitted, predicted and written, in a process of its own on one core."""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from studies.tools import quietly

WIDTH, HEIGHT, RECORDS, STEP = 4000, 2000, 10_000, 1 / 40
NAMES = [f"bio{k}" for k in range(1, 20)]


def make(folder):
    """Correlated bands with fine noise, in degrees, behind a ragged coast; and records that depend on three."""
    import rasterio
    from scipy.ndimage import zoom

    rng = np.random.default_rng(0)

    def field(cells):
        return zoom(rng.normal(size=(cells, 2 * cells)).astype("f4"), HEIGHT / cells, order=1)

    shared, is_sea = [field(8), field(16), field(40)], field(5) + 0.3 * field(50) + 0.05 * field(400) < -0.4
    place, level = rasterio.Affine(STEP, 0, -20, 0, -STEP, 65), np.zeros((HEIGHT, WIDTH))
    options = {"tiled": True, "compress": "deflate", "zlevel": 1, "interleave": "band"}
    with rasterio.open(
        folder / "now.tif", "w", "GTiff", WIDTH, HEIGHT, 19, 4326, place, "float32", -9999, **options
    ) as file:
        for k in range(19):
            band = sum(float(rng.normal()) * own for own in shared) + np.roll(shared[2], 199 * k, axis=1) / 2
            band = (band / band.std() + 0.1 * rng.standard_normal(band.shape, "f4")).round(2)
            level += {0: -2 * (band - 0.7) ** 2, 5: np.tanh(2 * band), 11: -0.5 * band}.get(k, 0)
            file.write(np.where(is_sea, -9999, band), k + 1)
        file.descriptions = NAMES
    level += np.log(np.cos(np.radians(65 - STEP * (np.arange(HEIGHT) + 0.5))))[:, None]
    chances = np.where(is_sea, 0, np.exp(level)).ravel()
    row, column = np.divmod(rng.choice(chances.size, RECORDS, p=chances / chances.sum()), WIDTH)
    longitude, latitude = -20 + STEP * (column + rng.random(RECORDS)), 65 - STEP * (row + rng.random(RECORDS))
    pd.DataFrame({"decimalLongitude": longitude, "decimalLatitude": latitude}).to_csv(folder / "records.csv")


def measure(folder):
    started, stack = time.process_time(), folder / "now.tif"
    records = pd.read_csv(folder / "records.csv")
    res = quietly(lambda: gg.ppm(f"~ Niche({', '.join(NAMES)})", records, covariates=stack).fit())
    fitted = time.process_time()
    quietly(lambda: res.predict(covariates=stack).to_file(folder / "range.tif"))
    return {
        "work": "10,000 records, `Niche` of 19 bands of 4,000 x 2,000 pixels in degrees",
        "read and fitted": f"{fitted - started:.0f} s",
        "predicted and written": f"{time.process_time() - fitted:.0f} s",
        "peak memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
        "quadrature error": f"{res.quadrature_error:.2f} s.e.",
    }


def rows() -> list[dict]:
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        pool.apply(make, (Path(folder),))
        return [pool.apply(measure, (Path(folder),))]
