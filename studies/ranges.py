"""Species' ranges: the presence-only benchmark of Elith and others (2020), and simulations with a known truth."""

import functools
import time
from importlib.util import find_spec

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import gibbsglm as gg
from studies.tools import quietly

CLASSES = {"ontveg", "vegsys", "toxicats", "age", "calc"}
RIVAL_EVERY = 11  # elapid is slow, so it is tried on one species in so many


def species(folder):
    """For each with 5 records or more: its region, records, background, group's sites, surveys and their 0/1."""
    for region in sorted(path for path in (folder / "species").iterdir() if path.is_dir()):
        read = {path.name.split(".")[0]: pd.read_csv(path) for path in region.glob("*.csv.gz")}
        read = {name: table.astype(dict.fromkeys(CLASSES & set(table), str)) for name, table in read.items()}
        every, columns = read["po"], list(read["bg"])
        for name, records in every.groupby("spid"):
            group = records["group"].iloc[0]
            surveys, sites = read.get(f"test_{group}", read.get("test")), every[every["group"] == group]
            if len(records) >= 5:
                sites = sites.drop_duplicates(["x", "y"])[columns]
                yield region.name, records[columns], read["bg"], sites, surveys[columns], surveys[name]


def by_niche(records, background, surveys, **options):
    formula = f"~ Niche({', '.join(background.columns.drop(['x', 'y']))})"
    return gg.ppm(formula, records, background=background, **options).fit().predict(surveys)


def by_elapid(records, background, surveys):
    import elapid

    table = pd.concat([records, background, surveys], ignore_index=True).drop(columns=["x", "y"])
    table = table.astype(dict.fromkeys(CLASSES & set(table), float))
    count, fitted = len(records), len(records) + len(background)
    classes = [k for k, name in enumerate(table) if name in CLASSES]
    numbers = table.to_numpy(float)
    for k in classes:  # it refuses a class that it has not seen
        numbers[:, k] = np.where(np.isin(numbers[:, k], numbers[:fitted, k]), numbers[:, k], numbers[0, k])
    model = elapid.MaxentModel(n_cpus=1)
    model.fit(numbers[:fitted], (np.arange(fitted) < count).astype(int), categorical=classes or None)
    return model.predict(numbers[fitted:])


def scored(name, method, cases, sites=False):
    found = []
    for region, records, background, visited, surveys, seen in cases:
        ranks = quietly(method, records, visited if sites else background, surveys)
        found.append((region, roc_auc_score(seen, ranks)))
    scores = pd.DataFrame(found, columns=["region", "auc"])
    means = {**scores.groupby("region")["auc"].mean(), "all": scores["auc"].mean()}
    return {"method": name, **{key: f"{mean:.3f}" for key, mean in means.items()}}


def benchmark(cases):
    yield scored("`Niche(...)`", by_niche, cases)
    yield scored('with `quadrature="balanced"`', functools.partial(by_niche, quadrature="balanced"), cases)
    yield scored("with other species' sites as the background", by_niche, cases, sites=True)


def beside_elapid(cases):
    import elapid  # noqa: F401  # so that the import is not timed

    scored("", by_niche, cases[:1])
    for name, method in (("`Niche(...)`", by_niche), ("elapid", by_elapid)):
        started, row = time.process_time(), scored(name, method, cases)
        yield row | {"time a species": f"{(time.process_time() - started) / len(cases):.2f} s"}


def ground(count, rng):
    """Random places in a square, with six covariates: two that matter, a near copy of one, and three idle ones."""
    x, y = rng.random((2, count))
    table = pd.DataFrame({"x": x, "y": y, "a": 3 * y + np.sin(7 * x), "b": np.exp(np.cos(5 * x + 3 * y))})
    return table.assign(c=table["a"] + 0.1 * np.sin(31 * x), d=np.sin(23 * x * y), e=np.cos(9 * x), f=(x - y) ** 2)


def log_density(table):
    return -1.5 * (table["a"] - 2) ** 2 + 0.8 * np.log(table["b"])


def drawn(count, rng):
    table = ground(12 * count + 200, rng)
    return table[rng.random(len(table)) < np.exp(log_density(table) - 0.8)][:count]


def learning(rng):
    """The Kullback-Leibler divergence of the fitted density from the true one, with 10,000 places for background."""
    test = ground(20_000, rng)
    true = np.exp(log_density(test)) / np.exp(log_density(test)).sum()

    def divergence(fitted):
        return true @ np.log(true * fitted.sum() / fitted)

    for count, draws in [(5, 20), (20, 20), (200, 10), (2000, 4), (50_000, 2)]:
        fits = (
            quietly(functools.partial(by_niche, drawn(count, rng), ground(10_000, rng), test)) for _ in range(draws)
        )
        found = [divergence(fitted) / divergence(np.ones(len(test))) for fitted in fits]
        yield {"records": f"{count:,}", "draws": draws, "mean": f"{np.mean(found):.3f}", "worst": f"{max(found):.3f}"}


def coverage(rng, draws=400):
    """Of 95% intervals for the coefficient of log(b), with 500 records; and the level of a test of idle e."""
    for places, loss in [(10_000, "sampled"), (500, "sampled"), (500, "logistic"), (10_000, "balanced")]:
        covered, warned, rejected = [], [], []
        for _ in range(draws):
            formula, records, background = "~ a + I(a**2) + log(b)", drawn(500, rng), ground(places, rng)
            res = quietly(gg.ppm(formula, records, background=background, quadrature=loss).fit)
            low, high = res.conf_int().loc["log(b)"]
            covered.append(low < 0.8 < high)
            larger = gg.ppm(f"{formula} + e", records, background=background, quadrature=loss)
            rejected.append(quietly(gg.compare, res, quietly(larger.fit)).pvalue < 0.05)
            warned.append(any("few places" in note for note in res.notes))
        name = "Poisson" if loss == "sampled" else loss
        yield {
            "places": f"{places:,}",
            "loss": name,
            "cover": f"{np.mean(covered):.1%}",
            "`compare` rejects": f"{np.mean(rejected):.1%}",
            "warn": f"{np.mean(warned):.0%}",
        }


def with_a_field(rng, draws=40):
    """Tests of a covariate without an effect, where the records lie in patches that no covariate explains."""
    for formula in ("~ e", "~ e + Field()"):
        seeds, pvalues = np.random.default_rng(rng.integers(2**32)), []
        for _ in range(draws):
            table, waves, phases = ground(10_000, seeds), seeds.normal(0, 25, (2, 60)), seeds.uniform(0, 2 * np.pi, 60)
            chances = np.exp(np.cos(table[["x", "y"]].to_numpy() @ waves + phases).sum(axis=1) / np.sqrt(30))
            records = table.iloc[seeds.choice(len(table), 300, p=chances / chances.sum())]
            pvalues.append(quietly(gg.ppm(formula, records, background=ground(5000, seeds)).fit).pvalues["e"])
        yield {"formula": f"`{formula}`", "a 5% test rejects": f"{np.sum(np.array(pvalues) < 0.05)} of {draws}"}


def tables(folder):
    cases = list(species(folder))
    yield "ranges-benchmark", list(benchmark(cases))
    if find_spec("elapid"):
        yield "ranges-elapid", list(beside_elapid(cases[::RIVAL_EVERY]))
    yield "ranges-learning", list(learning(np.random.default_rng(0)))
    yield "ranges-coverage", list(coverage(np.random.default_rng(1)))
    yield "ranges-field", list(with_a_field(np.random.default_rng(2)))
