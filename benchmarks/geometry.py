"""The timings of large rasters and intricate windows.

The folder holds spatstat's murchison and clmfires data: NAME.csv with the points, NAME.wkt with the window, and
murchison_faults.wkt. Each row runs in a process of its own, after a small fit and simulation that load the libraries
and the compiled code. Times are CPU seconds.
"""

import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import gibbsglm as gg
from benchmarks.tools import in_fresh_process, peak_gb

FIRES_REACH = 15.3  # the default for these data: five mean spacings


def real(folder, name):
    points = pd.read_csv(folder / f"{name}.csv", float_precision="round_trip")[["x", "y"]]
    return gg.PointPattern(points, shapely.from_wkt((folder / f"{name}.wkt").read_text()))


def coast(vertices):
    """A wavy outline about 1,000 across, with noise on each vertex."""
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    noise = np.random.default_rng(0).standard_normal(vertices)
    radii = 500 + 50 * np.sin(7 * angles) + 10 * np.sin(97 * angles) + 0.5 * noise
    return shapely.Polygon(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


# Each of these prepares its data, and returns the work to be timed.


def faults(folder):
    gold, lines = real(folder, "murchison"), shapely.from_wkt((folder / "murchison_faults.wkt").read_text())
    return lambda: gg.ppm("~ faults", gold, covariates={"faults": gg.Distance(lines)}).fit()


def fires_l(correction, folder):
    return partial(gg.l_function, real(folder, "clmfires"), np.linspace(0, FIRES_REACH, 129), correction=correction)


def coast_fit(vertices, edge, folder):
    window = coast(vertices)
    points = gg.as_window(window).uniform(3000, np.random.default_rng(0))
    return lambda: gg.ppm("~ Strauss(r=8)", points, window=window, edge=edge).fit()


def noisy_raster(formula, missing, folder):
    rng, centres = np.random.default_rng(0), (np.arange(5000) + 0.5) / 5
    pattern = gg.PointPattern(rng.uniform(0, 1000, (3000, 2)), (0, 0, 1000, 1000))
    values = (np.sin(centres / 90)[:, None] + np.cos(centres / 70)).astype("f4")
    values += 0.2 * rng.standard_normal(values.shape, "f4")
    values[rng.random(values.shape, "f4") < missing] = np.nan
    raster = gg.Raster(values, centres, centres)
    return lambda: gg.ppm(formula, pattern, covariates={"e": raster}).fit()


def small_plot(folder):
    import rasterio

    scratch = tempfile.TemporaryDirectory()
    path, layout = Path(scratch.name) / "country.tif", {"width": 60_000, "height": 60_000, "count": 1, "dtype": "int16"}
    with rasterio.open(
        path, "w", driver="GTiff", transform=rasterio.Affine(1, 0, 0, 0, -1, 10), tiled=True, sparse_ok=True, **layout
    ) as file:
        file.write(np.arange(100, dtype="int16").reshape(10, 10), 1, window=((0, 10), (0, 10)))

    def work():
        with scratch:
            return gg.ppm("~ e", gg.datasets.load("swedishpines"), covariates={"e": path}).fit()

    return work


# By name: what it is, how to prepare it, and whether spatstat does the same work under that name.
ROWS = {
    "faults": ("murchison, `Distance` to 3,252 segments (spatstat with `nd=400`)", faults, True),
    "isotropic": ("clmfires (2,325 vertices), L function", partial(fires_l, "isotropic"), True),
    "translation": ("the same with translation weights", partial(fires_l, "translation"), True),
    "coast": ('3,000 points, `edge="isotropic"`, 1e4 vertices', partial(coast_fit, 10**4, "isotropic"), False),
    "fine": ("the same with 1e5 vertices", partial(coast_fit, 10**5, "isotropic"), False),
    "border": ('the same with `edge="border"`', partial(coast_fit, 10**5, "border"), False),
    "noisy": (
        "noisy 5,000 x 5,000 raster, `~ e + Strauss(r=8)`",
        partial(noisy_raster, "~ e + Strauss(r=8)", 0),
        False,
    ),
    "gaps": ("the same with 25,000 missing pixels", partial(noisy_raster, "~ e + Strauss(r=8)", 0.001), False),
    "narrow": ("the same with `r=1`", partial(noisy_raster, "~ e + Strauss(r=1)", 0.001), False),
    "plot": ("a small plot in a GeoTIFF of 60,000 x 60,000 pixels", small_plot, False),
}


def ours(name, folder):
    """CPU seconds, the process's peak memory in GB, and the quadrature error of a fit."""
    warnings.simplefilter("ignore", gg.GibbsWarning)
    window = gg.as_window(coast(500))
    window.boundary_distance(window.uniform(10**4, np.random.default_rng(0)))
    small = gg.PointPattern(window.uniform(200, np.random.default_rng(0)), window)
    gg.ppm("~ x + Strauss(r=20)", small, edge="isotropic").fit()
    gg.ppm("~ x", small).fit().gof_test(3, rng=1, correction="translation")
    work = ROWS[name][1](folder)
    started = time.process_time()
    result = work()
    return time.process_time() - started, peak_gb(), getattr(result, "quadrature_error", None)


def theirs(name):
    command = ["Rscript", Path(__file__).with_suffix(".R"), name, str(FIRES_REACH)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()[-1])


def row(name, folder):
    seconds, memory, error = in_fresh_process(ours, name, folder)
    label, _, has_peer = ROWS[name]
    peer = theirs(name) if has_peer else None
    return {
        "work": label,
        "gibbsglm": f"{float(f'{seconds:.2g}'):g} s, {memory:.1f} GB",
        "quadrature error": "" if error is None else f"{error:.2f}",
        "spatstat": "" if peer is None else f"{peer:.1f} s",
        "ratio": "" if peer is None else f"{peer / seconds:.1f}x",
    }


def rows(folder):
    return [row(name, folder) for name in ROWS]
