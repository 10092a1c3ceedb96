"""A species' range from a large stack: fitted, predicted and written; and how that and a background's costs grow."""

import functools
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from benchmarks.tools import factors, in_fresh_process, peak_gb
from studies.ranges import drawn, ground
from studies.tools import quietly

HEIGHT, RECORDS = 2000, 10_000
NAMES = [f"bio{k}" for k in range(1, 20)]


def make(folder, height, records):
    """Correlated bands with fine noise, in degrees, behind a ragged coast; and records that depend on three."""
    import rasterio
    from scipy.ndimage import zoom

    rng, width, step = np.random.default_rng(0), 2 * height, 50 / height

    def field(cells):
        return zoom(rng.normal(size=(cells, 2 * cells)).astype("f4"), height / cells, order=1)

    shared, is_sea = [field(8), field(16), field(40)], field(5) + 0.3 * field(50) + 0.05 * field(400) < -0.4
    place, level = rasterio.Affine(step, 0, -20, 0, -step, 65), np.zeros((height, width))
    options = {"tiled": True, "compress": "deflate", "zlevel": 1, "interleave": "band"}
    with rasterio.open(
        folder / "now.tif", "w", "GTiff", width, height, 19, 4326, place, "float32", -9999, **options
    ) as file:
        for k in range(19):
            band = sum(float(rng.normal()) * own for own in shared) + np.roll(shared[2], 199 * k, axis=1) / 2
            band = (band / band.std() + 0.1 * rng.standard_normal(band.shape, "f4")).round(2)
            level += {0: -2 * (band - 0.7) ** 2, 5: np.tanh(2 * band), 11: -0.5 * band}.get(k, 0)
            file.write(np.where(is_sea, -9999, band), k + 1)
        file.descriptions = NAMES
    level += np.log(np.cos(np.radians(65 - step * (np.arange(height) + 0.5))))[:, None]
    chances = np.where(is_sea, 0, np.exp(level)).ravel()
    row, column = np.divmod(rng.choice(chances.size, records, p=chances / chances.sum()), width)
    longitude, latitude = -20 + step * (column + rng.random(records)), 65 - step * (row + rng.random(records))
    pd.DataFrame({"decimalLongitude": longitude, "decimalLatitude": latitude}).to_csv(folder / "records.csv")


def on_stack(folder):
    """The seconds to read and fit, those to predict and write, the peak memory, and the quadrature error."""
    started, stack = time.process_time(), folder / "now.tif"
    records = pd.read_csv(folder / "records.csv")
    res = quietly(lambda: gg.ppm(f"~ Niche({', '.join(NAMES)})", records, covariates=stack).fit())
    fitted = time.process_time()
    quietly(lambda: res.predict(covariates=stack).to_file(folder / "range.tif"))
    return fitted - started, time.process_time() - fitted, peak_gb(), res.quadrature_error


@functools.cache
def stack_of(height, records):
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(make, Path(folder), height, records)
        return in_fresh_process(on_stack, Path(folder))


def on_background(formula, places, cov_type):
    """The seconds and the peak memory of a fit with a record to ten places, and of its prediction at those."""
    rng = np.random.default_rng(0)
    for count in (2000, places):  # the first loads the libraries
        records, background, started = drawn(count // 10, rng), ground(count, rng), time.process_time()
        res = quietly(functools.partial(gg.ppm(formula, records, background=background).fit, cov_type=cov_type))
        quietly(res.predict, background)
    return time.process_time() - started, peak_gb()


def rows():
    fitted, written, gb, error = stack_of(HEIGHT, RECORDS)
    yield {
        "work": "10,000 records, `Niche` of 19 bands of 4,000 x 2,000 pixels in degrees",
        "read and fitted": f"{fitted:.0f} s",
        "predicted and written": f"{written:.0f} s",
        "peak memory": f"{gb:.1f} GB",
        "quadrature error": f"{error:.2f} s.e.",
    }


def growth():
    def row(work, small, large):
        costs = (f"{seconds:.3g} s, {gb:.2f} GB" for seconds, gb in (small, large))
        return dict(zip(["work", "a tenth", "whole"], [work, *costs])) | factors(small, large)

    for formula, places, cov_type in [
        ("~ Niche(a, b, c, d, e, f)", 10**6, "model"),
        ("~ a + I(a**2) + log(b)", 10**6, "model"),
        ("~ a + I(a**2) + log(b)", 10**6, "spatial"),
    ]:
        work = f"`{formula}`, {places:,} places" + ", spatial errors" * (cov_type == "spatial")
        yield row(work, *(in_fresh_process(on_background, formula, own, cov_type) for own in (places // 10, places)))
    stacks = stack_of(round(HEIGHT / 10**0.5), RECORDS // 10), stack_of(HEIGHT, RECORDS)
    yield row("the stack above", *((fitted + written, gb) for fitted, written, gb, _ in stacks))
