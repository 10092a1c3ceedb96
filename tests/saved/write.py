"""Save a small file of every kind of result, with what each gave before it was saved.

``python tests/saved/write.py FOLDER`` writes ``versionN.tar.xz`` there, for the format of whichever release Python
imports. Each release that raises the format runs this once. Never remake an archive: it stands for what users have
saved. Only public names are used here, so that any release can run it.
"""

import io
import json
import sys
import tarfile
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import gibbsglm as gg

VERSIONS = sorted(int(path.name[7:-7]) for path in Path(__file__).parent.glob("version?.tar.xz"))
BOX = [(0, 10), (0, 8)]
ELL = shapely.box(0, 0, 10, 8).difference(shapely.box(7, 6, 10, 8))
STRIPS = [shapely.box(left, 0, left + 2, 8) for left in range(0, 10, 2)]
ROWS = 40  # of a longer table, only so many rows are kept


def cells(count=150, seed=0):
    rng = np.random.default_rng(seed)
    x, y, size = rng.uniform([0, 0, 1], [10, 8, 3], (count, 3)).round(3).T
    return pd.DataFrame({"x": x, "y": y, "size": size, "type": rng.choice(["B", "T", "tumour"], count)})


def images():
    """Two images of each of six patients, on an index of text."""
    frames = [cells(70, k).assign(image=f"i{k}", patient=101 + k // 2, arm="uv"[k // 6]) for k in range(12)]
    return pd.concat(frames, ignore_index=True).rename("cell {}".format).rename_axis("cell")


def visits():
    """The same, with a column that varies within patients."""
    return images().assign(visit=lambda table: np.where(table["image"].str[1:].astype(int) % 2, "after", "before"))


def with_a_rare_type():
    """Two cells of a fourth type, which lie far apart."""
    return pd.concat([cells(), pd.DataFrame({"x": [2, 8], "y": [2, 6], "size": 2, "type": "rare"})], ignore_index=True)


def maps():
    centres = np.linspace(0, 60, 600)
    halves = [shapely.box(0, 0, 4, 8), shapely.box(4, 0, 10, 8)]
    return {
        "height": gg.Raster(np.random.default_rng(0).normal(size=(5, 5)).round(2), *[np.arange(1, 10, 2)] * 2),
        "country": gg.Raster(np.add.outer(np.sin(centres / 2).round(1), np.cos(centres).round(1)), centres, centres),
        "soil": gg.Zones(halves, ["wet", "dry"]),
        "age": gg.Zones(STRIPS, [3, 1, 4, 1, 5]),
        "road": gg.Distance(shapely.LineString([(0, 0), (10, 7)])),
    }


def plot(formula, data=None, make=gg.ppm, **options):
    return make(formula, cells() if data is None else data, window=BOX, covariates=maps(), **options)


def typed(formula, data=None, **options):
    return plot(formula, data, marks="type", **options)


def fixed(formula, data=None, **options):
    return typed(formula, data, positions="fixed", **options)


def tissue(formula, make=gg.ppm, **options):
    return make(formula, images(), window=BOX, marks="type", groups="image", **options)


def pines(formula, make=gg.ppm, **options):
    return make(formula, gg.datasets.load("swedishpines"), **options)


def redwood(formula, make=gg.kppm, **options):
    return make(formula, gg.datasets.load("redwood"), **options)


def stands():
    """Four copies of the redwoods, each thinned in its own way."""
    trees = gg.datasets.load("redwood")
    frames = [trees.to_frame().sample(52, random_state=k).assign(stand=k) for k in range(4)]
    return gg.kppm("~ x + Thomas()", pd.concat(frames), window=trees.window, groups="stand")


def at_background(formula, **options):
    records, places = (
        t.assign(**{k: own(t["x"], t["y"]) for k, own in maps().items()}) for t in (cells(), cells(900, 1))
    )
    return gg.ppm(formula, records, background=places, **options).fit()


PAIRS = "MultiStrauss(r=0.6)"
FITS = {
    "poisson": lambda: plot("~ x + height").fit(),
    "strauss": lambda: pines("~ x + Strauss(r=0.75)").fit(),
    "logistic": lambda: pines("~ x + Strauss(r=0.75)", quadrature="logistic", edge="periodic").fit(),
    "polygon": lambda: gg.ppm("~ y + Geyer(r=0.5, sat=2)", cells().query("y < 6"), window=ELL).fit(),
    "large raster": lambda: plot("~ country").fit(),
    "zones": lambda: plot("~ soil + age + road").fit(),
    "smooth": lambda: pines("~ s(x, k=6) + PairSpline(reach=1, k=5)", edge="none").fit(),
    "infinite": lambda: pines("~ Strauss(r=0.2)").fit(),
    "constrained": lambda: redwood("~ Strauss(r=0.053)", gg.ppm).fit(),
    "unconstrained": lambda: redwood("~ Strauss(r=0.053)", gg.ppm).fit(constrain=False),
    "overdispersed": lambda: gg.ppm("~ x", cells(400).eval("x = x % 2 + 4 * (x // 3.4)"), window=BOX).fit(),
    "continuous marks": lambda: plot("~ size + Strauss(r=0.4)", marks="size").fit(),
    "types": lambda: typed(f"~ type + {PAIRS}").fit(constrain=False),
    "open": lambda: typed(f"~ type * soil + {PAIRS}", with_a_rare_type().query("type != 'rare' or x < 4")).fit(),
    "spatial": lambda: typed(f"~ type + height + {PAIRS}").fit(constrain=False, cov_type="spatial"),
    "spatial smooth": lambda: plot("~ s(x, k=5) + height").fit(cov_type="spatial", blocks=8),
    "own blocks": lambda: plot("~ y + Strauss(r=0.4)").fit(cov_type="spatial", blocks=STRIPS),
    "groups": lambda: tissue("~ type + arm + arm:Strauss(r=0.5)").fit(constrain=False),
    "by group": lambda: tissue("~ type + Strauss(r=0.5)").fit(constrain=False, cov_type="cluster"),
    "by patient": lambda: tissue(f"~ type + arm + {PAIRS}").fit(constrain=False, cov_type="cluster", cluster="patient"),
    "refined": lambda: pines("~ Strauss(r=0.75)").fit().refine(size=100, rng=1),
    "refined poisson": lambda: pines("~ x").fit().refine(size=100, rng=1),
    "profile": lambda: pines("~ Strauss(r=r)", gg.profile, grid={"r": [0.55, 0.7, 0.85]}),
    "profile in bounds": lambda: pines("~ x + Strauss(r=r)", gg.profile, bounds={"r": (0.5, 0.9)}, cov_type="spatial"),
    "bootstrap": lambda: pines("~ Strauss(r=0.75)").fit().bootstrap(8, rng=1),
    "penalised": lambda: typed(f"~ type + height + x + {PAIRS}").fit_regularized(),
    "penalised once": lambda: pines("~ x + y + Strauss(r=0.75)").fit_regularized(0.01, 0.5),
    "fixed": lambda: fixed(f"~ type + {PAIRS}").fit(),
    "fixed without a window": lambda: gg.ppm(f"~ type + {PAIRS}", cells(), marks="type", positions="fixed").fit(),
    "fixed with columns": lambda: fixed(f"~ type + type:size + type:height + {PAIRS}").fit(),
    "fixed smooth": lambda: fixed(f"~ type + type:s(x, k=5) + {PAIRS}").fit(),
    "fixed rare": lambda: fixed(f"~ type + {PAIRS}", with_a_rare_type()).fit(),
    "fixed spatial": lambda: fixed(f"~ type + {PAIRS}").fit(cov_type="spatial"),
    "fixed own blocks": lambda: fixed(f"~ type + {PAIRS}").fit(cov_type="spatial", blocks=STRIPS),
    "fixed by patient": lambda: tissue(f"~ type + type:arm + {PAIRS}", positions="fixed").fit(
        cov_type="cluster", cluster="patient"
    ),
    "fixed penalised": lambda: fixed(f"~ type + type:size + {PAIRS}").fit_regularized(),
    "fixed bootstrap": lambda: fixed(f"~ type + {PAIRS}").fit().bootstrap(4, rng=1),
    "kppm": lambda: redwood("~ x + Thomas()").fit(),
    "kppm smooth": lambda: redwood("~ s(x, k=5) + LogGaussian()").fit(),
    "kppm spatial": lambda: redwood("~ x + MaternCluster()").fit(cov_type="spatial"),
    "kppm types": lambda: typed("~ type + type:Thomas()", make=gg.kppm).fit(),
    "kppm by group": lambda: stands().fit(cov_type="cluster"),
    "palm": lambda: redwood("~ Thomas()", gg.palm, radius=0.153).fit(),
    "palm thinned": lambda: redwood("~ x + MaternCluster()", gg.palm, radius=0.2, link="log").fit(),
    "mle": lambda: pines("~ Strauss(r=0.75)", gg.mle).fit(size=200, rng=1),
    "mle sparse": lambda: pines("~ Strauss(r=0.3)", gg.mle).fit("penttinen"),
    "cohort": lambda: tissue(f"~ type + {PAIRS}", gg.cohort, subjects="patient").fit(),
    "cohort fixed": lambda: tissue(f"~ type + {PAIRS}", gg.cohort, subjects="patient", positions="fixed").fit(),
}
if hasattr(gg, "proximity"):  # from version 3
    FITS |= {
        "cohort of visits": lambda: gg.cohort(
            f"~ type + {PAIRS}", visits(), window=BOX, marks="type", groups="image", subjects="patient"
        ).fit(),
        "overlap": lambda: gg.ppm(
            "~ type + size + shade + Overlap(0.1)",
            cells(),
            window=BOX,
            marks=["type", "size"],
            covariates={"shade": gg.Crowding(gg.PointPattern(cells(9, 1), BOX, marks="size"), 2)},
            mark_reference="data",
        ).fit(constrain=False),
        "field": lambda: redwood("~ x + Field(cell=0.1)", gg.ppm).fit(),
        "fixed field": lambda: fixed("~ type + type:Field(cell=1)").fit(),
        "background": lambda: at_background("~ height + soil"),
        "niche": lambda: at_background("~ Niche(height, road, soil)", quadrature="balanced"),
        "stack": lambda: gg.ppm("~ Niche(height)", cells(), covariates=gg.Stack({"height": maps()["height"]})).fit(),
        "degrees": lambda: gg.ppm(
            "~ y",
            cells(),
            covariates=gg.Stack({"sea": gg.Raster(np.ones((5, 5)), *[np.arange(1, 10, 2)] * 2, crs=4326)}),
        ).fit(),
        "proximity": lambda: gg.proximity(visits(), [0.5, 1], marks="type", groups="image", subjects="patient"),
        "proximity in one image": lambda: gg.proximity(gg.datasets.load("amacrine"), [0.05, 0.1]),
    }

READINGS = {
    "params": lambda res: res.params,
    "table": lambda res: res.to_frame(),
    "covariance": lambda res: res.cov_params(),
    "figures": lambda res: [res.llf, res.aic, res.nobs],
    "df": lambda res: res.df,
    "edf": lambda res: res.edf,
    "mc_error": lambda res: res.mc_error,
    "natural": lambda res: res.natural_params,
    "natural intervals": lambda res: res.natural_conf_int(),
    "t test": lambda res: res.t_test(np.ones(len(res.params))).summary_frame(),
    "tests of terms": lambda res: res.wald_test_terms().table,
    "interactions": lambda res: res.interactions(),
    "potential": lambda res: res.pair_potential([0.3, 0.7]),
    "pair correlation": lambda res: res.pair_correlation(),
    "palm intensity": lambda res: res.palm_intensity(),
    "trend": lambda res: res.get_prediction(res.model.data, "trend").summary_frame(),
    "conditional": lambda res: res.get_prediction(res.model.data, "conditional").summary_frame(),
    "predicted": lambda res: res.predict(res.model.data),
    "fitted": lambda res: res.fittedvalues,
    "path": lambda res: res.path,
    "cross-validation": lambda res: res.cv,
    "best fit": lambda res: res.results.to_frame(),
    "by subject": lambda res: res.by_subject(),
    "regression": lambda res: res.regress("~ arm"),
    "regression within subjects": lambda res: res.regress("~ visit"),
}


def plain(value):
    """A table, a column or a list as JSON: the labels of some rows, and those rows' values under each heading."""
    frame = pd.DataFrame(value)
    frame = frame.iloc[:: len(frame) // ROWS + 1]
    columns = {str(name): column.tolist() for name, column in frame.items()}
    return {"index": list(map(str, frame.index)), "columns": columns}


def readings(result):
    """Those of the readings that this kind of result gives."""
    found = {}
    for name, read in READINGS.items():
        try:
            value = read(result)
        except (AttributeError, NotImplementedError, TypeError, ValueError):
            continue
        if value is not None:
            found[name] = plain(value)
    return found


def kept(version):
    """The contents of one version's files, and their readings, by the name of the fit."""
    with tarfile.open(Path(__file__).with_name(f"version{version}.tar.xz")) as archive:
        entries = {entry.name: archive.extractfile(entry).read() for entry in archive}
    return {name: (entries[f"{name}.zip"], own) for name, own in json.loads(entries["readings.json"]).items()}


def main(folder):
    entries, found = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, fit in FITS.items():
            result, path = fit(), Path(scratch, "fit.zip")
            result.save(path)
            entries[f"{name}.zip"], found[name] = path.read_bytes(), readings(result)
            print(f"{name}: {', '.join(found[name])}")
        with zipfile.ZipFile(path) as last:
            version = json.loads(last.read("manifest.json"))["version"]
    with tarfile.open(Path(folder, f"version{version}.tar.xz"), "x:xz") as archive:
        for name, content in (entries | {"readings.json": json.dumps(found).encode()}).items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gg.GibbsWarning)
    main(sys.argv[1])
