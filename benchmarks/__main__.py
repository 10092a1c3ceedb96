"""``python -m benchmarks``: time every row, print the tables, and write them into the manual.

Each timing runs in a process of its own, whose peak memory is the one reported. spatstat must be installed; on
Debian, ``apt-get install --no-install-recommends r-cran-spatstat r-cran-jsonlite``.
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
import threading
from pathlib import Path

from benchmarks.workloads import WORK

HERE = Path(__file__).parent
# What it is, our work, spatstat's, and the least ratio aimed at.
SIDE_BY_SIDE = [
    ("Swedish pines, Strauss, with standard errors", "pines", "pines", 3),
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
    ("Strauss sampler, about 75 points", "sampler_small", "sampler_small", 3),
    ("Strauss sampler, 1e4 points", "sampler_large", "sampler_large", 50),
    ("pines, bootstrap of a profile over 96 radii", "bootstrap", "bootstrap", 30),
]
ALONE = [
    ("1e7 points, Strauss", "stationary_1e7", "60 s, 4 GB"),
    ("70,000 points of 9 types, MultiStrauss", "types", "10 s"),
    ("the same, profiled over 20 radii", "types_profile", "60 s"),
    ("200 images of 1,000 points, Strauss", "images", "5 s"),
    ("bei trees, Palm likelihood, two covariates", "bei", "10 s"),
]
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
    """The JSON that a process prints last, with its peak memory; None if it was stopped at `cap` seconds."""
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | (environment or {}), cwd=HERE.parent
    )
    timer = threading.Timer(cap or 86400, process.kill)
    timer.start()
    output = process.stdout.read()
    timer.cancel()
    _, status, usage = os.wait4(process.pid, 0)
    if os.WIFSIGNALED(status) and cap:
        return None
    if status:
        raise RuntimeError(f"{' '.join(map(str, command))} failed.")
    return json.loads(output.splitlines()[-1]) | {
        "gb": usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    }


class Bench:
    def __init__(self, folder, cap):
        self.folder, self.cap, self._ours = folder, cap, {}

    def ours(self, work):
        if work not in self._ours:
            command = [sys.executable, "-m", "benchmarks.workloads", work, self.folder]
            subprocess.run([*command, "prepare"], check=True, cwd=HERE.parent)
            self._ours[work] = measure(command)
        return self._ours[work]

    def theirs(self, work, ours=None):
        kind, count = WORK[ours][:2] if ours else (None, None)
        data = [f"{self.folder}/{kind}-{count}.bin", repr(math.sqrt(count))] if count else []
        return measure(["Rscript", HERE / "spatstat.R", work, self.folder, *data], self.cap)

    def side_by_side(self):
        for label, work, peer, aim in SIDE_BY_SIDE:
            ours, theirs = self.ours(work), self.theirs(peer, work)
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

    def alone(self):
        for label, work, aim in ALONE:
            found = self.ours(work)
            error = f"{found['error']:.2f}" if "error" in found else ""
            yield {"work": label, "gibbsglm": cost(found), "aim": aim, "quadrature error": error}

    def growth(self):
        for label, *works in GROWTH:
            small, large = map(self.ours, works)
            factors = {
                f"{name} grows": f"{large[key] / small[key]:.1f}x"
                for name, key in (("time", "seconds"), ("memory", "gb"))
            }
            yield {"pattern and model": label, "1e5 points": cost(small), "1e6 points": cost(large)} | factors

    def terms(self):
        for name in TERMS:
            found = self.ours(name)
            yield {
                "term": name,
                "points": f"{WORK[name][1]:,}",
                "gibbsglm": cost(found),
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


def main():
    sections = {
        "side-by-side": Bench.side_by_side,
        "alone": Bench.alone,
        "growth": Bench.growth,
        "terms": Bench.terms,
        "cold": Bench.cold,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--cap", type=int, default=180, help="seconds after which a spatstat run is stopped")
    args = parser.parse_args()
    if shutil.which("Rscript") is None or set(args.sections) - set(sections):
        parser.error("R with spatstat must be installed, and the sections must be among those listed by --help.")
    from studies.tools import publish

    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, args.cap)
        publish("speed-machine", machine(bench.theirs("export")["version"]))
        for name in args.sections or sections:
            publish(f"speed-{name}", list(sections[name](bench)))


if __name__ == "__main__":
    main()
