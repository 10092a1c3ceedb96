"""Every public method of any result, every keyword of any method of that name, and a value to try for each."""

import inspect
import re
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
from battery.surveys import AS_GIVEN, PATIENTS
from matplotlib.figure import Figure

import gibbsglm as gg

RESULTS = [getattr(gg, name) for name in gg.__all__ if name.endswith("Results")] + [gg.Profile]
MODELS = [gg.GibbsGLM, gg.LabelModel, gg.KppmModel, gg.PalmModel, gg.GibbsMLE, gg.Cohort]
PYTHONS_OWN = re.compile("object has no attribute|unexpected keyword|positional argument|not callable")


def _keywords_by_method(classes):
    found = {}
    for cls in classes:
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            if not name.startswith("_"):
                _, *parameters = inspect.signature(method).parameters.values()
                named = {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
                found.setdefault(name, set()).update(named)
    return found


METHODS = _keywords_by_method(RESULTS)
METHODS["simulate"] |= _keywords_by_method([gg.GibbsProcess])["simulate"]
for simulating in ("bootstrap", "envelope", "gof_test"):  # they pass options on to the simulation
    METHODS[simulating] |= {"n", "sweeps"}
FITTERS = {name: own for name, own in _keywords_by_method(MODELS).items() if name in ("fit", "fit_regularized")}

# Each call has these arguments, which it needs, or which keep it short and repeatable.
USUAL = {
    "bootstrap": ["size", "rng"],
    "cross_validate": ["folds"],
    "effect": ["term"],
    "envelope": ["size", "rng"],
    "exceedance": ["level"],
    "fit_regularized": ["alpha"],
    "get_prediction": ["where"],
    "gof_test": ["size", "rng"],
    "natural": ["theta"],
    "position": ["term", "types"],
    "predict": ["where"],
    "refine": ["method", "size", "rng"],
    "regress": ["formula"],
    "save": ["path"],
    "simulate": ["rng"],
    "survival": ["time", "event", "data"],
    "t_test": ["r_matrix"],
    "wald_test": ["r_matrix"],
}


def examples(kind, folder):
    """A sensible value for each keyword, or for "method keyword" where methods mean different things by it."""
    table, fit = kind.survey.table, getattr(kind.result, "results", kind.result)
    size, last = len(fit.params), table.iloc[-1]
    return {
        "adjust": True,
        "alpha": 0.1,
        "at": {"y": 3.0},
        "ax": Figure().add_subplot(),
        "bandwidth": 0.5,
        "blocks": 4,
        "border": 0.8,
        "cluster": "patient",
        "constrain": False,
        "correction": "border",
        "cov_type": "spatial",
        "covariates": {"height": AS_GIVEN.maps()["height"]},
        "data": pd.DataFrame({"patient": PATIENTS, "days": [9, 2, 6, 5, 3, 8], "dead": [1, 1, 0, 1, 1, 1]}),
        "edge": "none",
        "event": "dead",
        "field": False,
        "folds": 2,
        "formula": "~ arm",
        "function": "G",
        "given": getattr(getattr(fit, "model", None), "data", None),
        "group": last.get("image", "an image"),
        "intensity": fit,
        "kind": "conditional",
        "level": 0.5,
        "L1_wt": 0.5,
        "mark": last[np.ravel(kind.survey.roles.get("marks", "type"))[0]],
        "method": "ripley",
        "missing": "drop",
        "n": len(table) // len(set(table.get("image", [0]))),
        "n_jobs": 1,
        "param": "r",
        "params": list(fit.params.index[-1:]),
        "path": folder / "fit.zip",
        "pixels": 4,
        "r": [0.2, 0.4, 0.8],
        "r_matrix": np.eye(size)[-1:],
        "radius": 1.5,
        "rng": 1,
        "rows": np.eye(size)[-1:],
        "scalar": False,
        "shrink": True,
        "size": 2,
        "skip_single": True,
        "statistic": "rank",
        "steps": 500,
        "sweeps": 3,
        "term": "x",
        "theta": np.zeros(size),
        "time": "days",
        "together": True,
        "sizes": (1.2, 1.5),
        "types": sorted(set(table["type"]))[:2],
        "value": "std_err",
        "values": [2.0, 3.0],
        "where": table[-9:],
        "window": kind.survey.window,
        "envelope kind": "rank",
        "fit method": "contrast",
        "fit size": 100,
        "refine method": "huang-ogata",
        "refine size": 10 * max(size, 2),
        "residuals kind": "pearson",
        "position term": None,
        "survival adjust": "~ arm",
    }


# Some keywords mean nothing without another, and some exclude a usual one.
WITH = {
    "envelope adjust": ["kind"],
    "fit blocks": ["cov_type"],
    "simulate method": ["n"],
}
WITHOUT = {"fit_regularized blocks": ["alpha"], "get_prediction pixels": ["where"], "predict pixels": ["where"]}


def attempt(function, *arguments, **keywords):
    """What a function returns, or the error by which it refuses. A refusal must be one that we worded."""
    try:
        return function(*arguments, **keywords)
    except (AttributeError, NotImplementedError, TypeError, ValueError) as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = Path(origin.filename).is_relative_to(Path(gg.__file__).parent) and origin.line.startswith("raise")
        if not is_ours or PYTHONS_OWN.search(str(error)):
            raise
        return error


def call(thing, method, values, keywords=()):
    """Attempt a method with its usual arguments, and these keywords."""
    names = {*USUAL.get(method, ()), *keywords}
    for case in (f"{method} {keyword}" for keyword in keywords):
        names = (names | {*WITH.get(case, ())}) - {*WITHOUT.get(case, ())}
    arguments = {name: values[f"{method} {name}" if f"{method} {name}" in values else name] for name in sorted(names)}
    return attempt(lambda: getattr(thing, method)(**arguments))


def call_with_each(thing, method, values, keywords):
    """Pass all the keywords at once, and if that is refused, each half. So each is used, or refused by itself."""
    keywords = sorted({*keywords} - {*USUAL.get(method, ())})
    if keywords and isinstance(call(thing, method, values, keywords), Exception) and len(keywords) > 1:
        call_with_each(thing, method, values, keywords[: len(keywords) // 2])
        call_with_each(thing, method, values, keywords[len(keywords) // 2 :])
