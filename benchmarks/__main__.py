"""``python -m benchmarks``: time every row, print the tables, and write them into docs/speed.md.

A row that a run passes over says so. spatstat must be installed; on Debian,
``apt-get install --no-install-recommends r-cran-spatstat r-cran-jsonlite``.
"""

import argparse
import compileall
import json
import math
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import clusters, cohorts, curves, fields, geometry, measures, ranges, reading
from benchmarks.tools import factors
from benchmarks.workloads import WORK
from studies.tools import publish

HERE = Path(__file__).parent
# What it is, our work, spatstat's, and the least ratio aimed at.
SIDE_BY_SIDE = [
    ("Swedish pines, Strauss, with standard errors", "pines", "pines", 4),
    ("1e5 points, Strauss, with standard errors", "stationary", "stationary", 25),
    ('the same, against `method="logi"`', "stationary", "stationary_logi", None),
    ("1e5 points, x + y + Strauss", "trend", "trend", 8),
    ('the same, against `method="logi"`', "trend", "trend_logi", None),
    ("1e6 points, x + y + Strauss", "trend_1e6", "trend", 10),
    ('the same, against `method="logi"`', "trend_1e6", "trend_logi", None),
    ("2,000 points, PairPiece", "pairpiece", "pairpiece", 20),
    ("2,000 points, Softcore", "softcore", "softcore", 20),
    ("2,000 points, AreaInter", "area", "area", 20),
    ("2,000 points, translation edges", "translation", "translation", 20),
    ("profile, 1e4 points, 20 radii", "profile", "profile", 20),
    ("20,000 clustered points, x + Geyer", "geyer_trend", "geyer_trend", 6),
    ("2,000 clustered points, two Geyer terms", "geyer_two", "geyer_two", 4),
    ("the same points, profile of Geyer over 20 pairs of r and sat", "geyer_profile", "geyer_profile", 10),
    ("Strauss sampler, about 75 points", "sampler_small", "sampler_small", 3),
    ("Strauss sampler, 1e4 points", "sampler_large", "sampler_large", 50),
    ("pines, bootstrap of a profile over 96 radii", "bootstrap", "bootstrap", 30),
]
# The runs, as our work and spatstat's, that --quick passes over. Each takes half a minute or more.
SLOW_PEERS = {("stationary", "stationary_logi"), ("trend_1e6", "trend"), ("trend_1e6", "trend_logi")}
SLOW = {"stationary_1e7", "types_profile"}
NOT_TIMED = "not timed in this run"
ALONE = [
    ("1e7 points, Strauss", "stationary_1e7", "60 s, 4 GB"),
    ("200 images of 1,000 points, Strauss", "images", "5 s"),
    ("bei trees, Palm likelihood, two covariates", "bei", "10 s"),
]
TYPES = [
    ("70,000 points of 9 types, `type + MultiStrauss`", "types", "10 s"),
    ("the same, profiled over 20 radii", "types_profile", "60 s"),
    ("6,000 points of 40 types, `type + MultiStrauss`", "forty_types", "20 s, 1.5 GB"),
    ("1e5 points of 3 types in 247 images, `image:type + MultiStrauss`", "intercepts", ""),
]
REAL_TYPES = [
    ("38,144 trees of 63 species, `species + MultiStrauss(r=5)`", "forest", "120 s, 3 GB"),
    ('the same, `species + MultiGeyer(r=5, sat=3)` with `cov_type="spatial"`', "forest_geyer", "30 s, 3 GB"),
    ("253,777 cells of 16 types in 120 images, `image:type + MultiStrauss(r=15)`", "pancreas", ""),
]
TERM_AIMS = {"Softcore": "4.5 s", "LennardJones": "3.5 s", "PairSpline": "7 s"}
GROWTH = [
    ("regular, x + y + Strauss", "trend", "trend_1e6"),
    ("clustered, x + y + Strauss", "clustered", "clustered_1e6"),
    ("clustered, Geyer", "geyer", "geyer_1e6"),
]
TERMS = [
    "Softcore",
    "LennardJones",
    "DiggleGratton",
    "Fiksel",
    "Pairwise",
    "PairSpline",
    "PairPiece",
    "Geyer",
    "Triplets",
    "AreaInter",
    "MultiStraussHard",
    "OrdThresh",
    "Ord",
]
COLD = """import json, time
started = time.perf_counter()
import gibbsglm as gg
{}
print(json.dumps(dict(seconds=time.perf_counter() - started)))"""
STRAUSS_FIT = "res = gg.ppm('~ Strauss(r=0.7)', gg.datasets.load('swedishpines')).fit()"


def measure(command, cap=None, environment=None):
    """The JSON that a process prints last; None if it was stopped at `cap` seconds."""
    options = {"stdout": subprocess.PIPE, "env": os.environ | (environment or {}), "cwd": HERE.parent}
    try:
        output = subprocess.run(command, text=True, timeout=cap, check=True, **options).stdout
    except subprocess.TimeoutExpired:
        return None
    return json.loads(output.splitlines()[-1])


class Bench:
    """Each timing runs in a process of its own, whose peak memory is the one reported."""

    def __init__(self, folder, cap, data, quick):
        self.folder, self.cap, self.data, self.quick, self._ours = folder, cap, data, quick, {}

    def ours(self, work):
        """Its timing, or None if this run passes it over."""
        kind, count, _ = WORK[work]
        if (self.quick and work in SLOW) or (kind == "real" and self.data is None):
            return None
        if work not in self._ours:
            command = [sys.executable, "-m", "benchmarks.workloads", work, self.data if kind == "real" else self.folder]
            if count and not Path(self.folder, f"{kind}-{count}.bin").exists():
                subprocess.run([*command, "prepare"], check=True, cwd=HERE.parent)
            self._ours[work] = measure(command)
        return self._ours[work]

    def theirs(self, work, ours=None):
        kind, count = WORK[ours][:2] if ours else (None, None)
        data = [f"{self.folder}/{kind}-{count}.bin", repr(math.sqrt(count))] if count else []
        return measure(["Rscript", HERE / "spatstat.R", work, self.folder, *data], self.cap)

    def side_by_side(self):
        for label, work, peer, aim in SIDE_BY_SIDE:
            ours = self.ours(work)
            if self.quick and (work, peer) in SLOW_PEERS:
                blank = {"ratio": "", "aim": "", "spatstat's estimate": "", "ours": estimate(ours)}
                yield {"work": label, "spatstat": NOT_TIMED, "gibbsglm": cost(ours)} | blank
                continue
            theirs = self.theirs(peer, work)
            ratio = (self.cap if theirs is None else each(theirs)) / each(ours)
            verdict = "" if aim is None else f"{aim}x" if ratio >= aim else f"{aim}x, **missed**"
            row = {
                "work": label,
                "spatstat": f"capped at {self.cap} s" if theirs is None else cost(theirs),
                "gibbsglm": cost(ours),
            }
            yield row | {
                "ratio": f"{'over ' * (theirs is None)}{ratio:.3g}x",
                "aim": verdict,
                "spatstat's estimate": estimate(theirs or {}),
                "ours": estimate(ours),
            }

    def alone(self, rows):
        for label, work, aim in rows:
            found = self.ours(work)
            error = f"{found['error']:.2f}" if "error" in (found or {}) else ""
            yield {
                "work": label,
                "gibbsglm": cost(found) if found else NOT_TIMED,
                "aim": aim,
                "quadrature error": error,
            }

    def on_real_data(self, rows):
        return rows(self.data) if self.data else f"These need `--data`, and were {NOT_TIMED}."

    def growth(self):
        for label, *works in GROWTH:
            small, large = map(self.ours, works)
            grows = factors(*((own["seconds"], own["gb"]) for own in (small, large)))
            yield {"pattern and model": label, "1e5 points": cost(small), "1e6 points": cost(large)} | grows

    def terms(self):
        for name in TERMS:
            found = self.ours(name)
            yield {
                "term": name,
                "points": f"{WORK[name][1]:,}",
                "gibbsglm": cost(found),
                "aim": TERM_AIMS.get(name, ""),
                "quadrature error": f"{found['error']:.2f}",
            }

    def cold(self):
        compileall.compile_dir(HERE.parent / "gibbsglm", quiet=1)  # as pip does on installing
        cache = {"NUMBA_CACHE_DIR": f"{self.folder}/numba"}
        for label, code, runs in [
            ("`import gibbsglm`", "pass", 3),
            ("that, and a first Strauss fit (which imports statsmodels)", STRAUSS_FIT, 3),
            ("that, and the first simulation ever (which compiles the sampler)", f"{STRAUSS_FIT}; res.simulate()", 1),
            ("the same in any later process", f"{STRAUSS_FIT}; res.simulate()", 3),
        ]:
            seconds = min(
                measure([sys.executable, "-c", COLD.format(code)], None, cache)["seconds"] for _ in range(runs)
            )
            yield {"in a new process": label, "time": f"{seconds:.2f} s"}


def each(found):
    return found["seconds"] / found.get("units", 1)


def cost(found):
    units = found.get("units", 1)
    time = f"{1 / each(found):.2g} steps/s" if units > 10**4 else f"{each(found):.3g} s{' each' * (units > 1)}"
    return f"{time}, {found['gb']:.2f} GB"


def estimate(found):
    if "params" in found:
        error = f" ± {found['bse'][-1]:.2g}" if found["bse"] and math.isfinite(found["bse"][-1]) else ""
        return f"{found['params'][0]:.3f}, {found['params'][-1]:.4g}{error}"
    return f"r = {found['r']:.2f}" if "r" in found else f"{found['points']:,} points" if "points" in found else ""


def machine(spatstat):
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{os.cpu_count()} cores ({(names or [platform.processor()])[0]}), {memory:.0f} GB, {platform.system()}, "
        f"Python {platform.python_version()}, spatstat.model {spatstat}."
    )


# By the name of each table: its rows, or a sentence in their place.
SECTIONS = {
    "side-by-side": Bench.side_by_side,
    "alone": lambda bench: bench.alone(ALONE),
    "types": lambda bench: bench.alone(TYPES),
    "real-types": lambda bench: bench.alone(REAL_TYPES),
    "cohorts": lambda bench: bench.on_real_data(cohorts.rows),
    "cohorts-growth": lambda _: cohorts.growth(),
    "fields": lambda bench: fields.rows(bench.data),
    "clusters": lambda bench: clusters.rows(bench.data),
    "curves": lambda bench: bench.on_real_data(curves.rows),
    "measures": lambda _: measures.rows(),
    "sizes": lambda _: measures.forests(),
    "measures-growth": lambda _: measures.growth(),
    "rasters": lambda bench: bench.on_real_data(geometry.rows),
    "ranges": lambda _: ranges.rows(),
    "ranges-growth": lambda _: ranges.growth(),
    "reading": lambda _: reading.rows(),
    "growth": Bench.growth,
    "terms": Bench.terms,
    "cold": Bench.cold,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the real data sets; see docs/speed.md")
    parser.add_argument("--quick", action="store_true", help="pass over the slowest runs on simulated points")
    parser.add_argument("--cap", type=int, default=180, help="seconds after which a spatstat run is stopped")
    args = parser.parse_args()
    if shutil.which("Rscript") is None or set(args.sections) - set(SECTIONS):
        parser.error("R with spatstat must be installed, and the sections must be among those listed by --help.")
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data} is no folder.")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, args.cap, args.data and args.data.resolve(), args.quick)
        publish("speed-machine", machine(bench.theirs("export")["version"]))
        for name in args.sections or SECTIONS:
            table = SECTIONS[name](bench)
            publish(f"speed-{name}", table if isinstance(table, str) else list(table))


if __name__ == "__main__":
    main()
