"""No text from a saved file is run as Python, and every formula that version 1 could save still means the same."""

import contextlib
import copy
import json
import pickle
import re
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import at_bounds, coarse, pines

import gibbsglm as gg

CORPUS = Path(__file__).parents[1] / "saved" / "version1-formulas.tar.xz"


class Mine(gg.Strauss):
    pass


class Shift:
    def memorize_chunk(self, x):
        self.least = np.min(x)

    def memorize_finish(self):
        """All was learned from the one chunk."""

    def transform(self, x):
        return x - self.least


FUNCTIONS = {
    "f": lambda v, p=2: v**p,
    "cone": lambda d: 1 - d,
    "wave": lambda x, y: np.sin(x) + 2,
    "Mine": Mine,
    "own": Mine(0.4),
    "shift": patsy.stateful_transform(Shift),
    "fs": [np.sqrt, np.cos],
    "apply": lambda function, v: function(v),
    "cosh": np.cosh,
    "xp": lambda module, v: module.cos(v),
}


def test_every_kind_of_formula_in_version_1_predicts_the_same(tmp_path):
    """The first release saved these fits, and made the predictions. Never remake them."""
    with tarfile.open(CORPUS) as corpus:
        files = {entry.name: corpus.extractfile(entry).read() for entry in corpus}
    expected = json.loads(files["expected.json"])
    assert len(expected["fits"]) == 104
    for name, fit in expected["fits"].items():
        (tmp_path / name).write_bytes(files[name])
        loaded = gg.load(tmp_path / name, functions=FUNCTIONS)
        places = pd.DataFrame(expected["places"])[["x", "y", *fit["columns"]]]
        assert loaded.names == [re.sub(r"np\.float64\((.*?)(\.0)?\)", r"\1", old) for old in fit["names"]]
        np.testing.assert_array_equal(loaded.params, fit["params"])
        np.testing.assert_allclose(
            loaded.predict(places, "conditional"), fit["predicted"], 1e-9, err_msg=fit["formula"]
        )


_watchers = []


def _audit(event, args):
    if _watchers and event in ("compile", "exec"):
        # ast.parse also counts as compiling, but makes only a tree.
        if event == "compile" and sys._getframe(1).f_globals["__name__"] != "ast":
            _watchers[-1].append(repr(args[0]))
        elif event == "exec":
            _watchers[-1].append(repr((args[0].co_names, args[0].co_consts)))


@pytest.fixture(scope="module")
def code_run():
    """Gives a context that collects all the source that Python compiles, and the names in all that it executes."""
    sys.addaudithook(_audit)

    @contextlib.contextmanager
    def watch():
        _watchers.append([])
        try:
            yield _watchers[-1]
        finally:
            _watchers.pop()

    return watch


TELLTALE = {"telltale": 0.5}  # this name is in every expression below


def use_gibbs_fit(fit):
    fit.summary(), fit.predict(pines(), "conditional"), fit.residuals().total, fit.model.fit(), fit.model.design
    pickle.loads(pickle.dumps(fit.process)).simulate(rng=1)
    fit.bootstrap(2, rng=1)


@coarse
@at_bounds
@pytest.mark.parametrize(
    ("make", "use"),
    [
        (
            lambda: gg.ppm(
                "~ bs(center(x * telltale), 3) + offset(telltale) + Pairwise(lambda d: d < telltale, telltale + 0.3)",
                pines(),
                names=TELLTALE,
                quadrature=gg.Counting(20),
            ).fit(),
            use_gibbs_fit,
        ),
        (
            lambda: gg.profile(
                "~ I(x > 9 * telltale) + Strauss(telltale)",
                pines(),
                grid={"telltale": [0.55, 0.65, 0.85]},
                quadrature=gg.Counting(20),
            ),
            lambda profile: profile.bootstrap(2, rng=1),
        ),
        (
            lambda: gg.mle("~ Strauss(telltale / 2)", pines(), names=TELLTALE).fit("penttinen"),
            lambda fit: (fit.pair_potential(), fit.simulate(rng=1)),
        ),
        (
            lambda: gg.palm(
                "~ I(x * telltale) + Thomas()", gg.datasets.load("redwood"), radius=0.153, link="log", names=TELLTALE
            ).fit(),
            lambda fit: (fit.predict(pixels=4), fit.simulate(rng=1)),
        ),
    ],
    ids=["ppm", "profile", "mle", "palm"],
)
def test_loading_and_using_a_fit_runs_none_of_its_text(make, use, code_run, tmp_path):
    with code_run() as live:
        make().save(tmp_path / "fit")
    assert any("telltale" in code for code in live)  # so the hook does see a formula that is run
    with code_run() as run:
        loaded = gg.load(tmp_path / "fit")
        loaded.save(tmp_path / "again")
        for own in (loaded, pickle.loads(pickle.dumps(copy.deepcopy(loaded)))):  # as a worker would get it
            use(own)
    assert [code for code in run if "telltale" in code] == []


def entry(record, key):
    return next(value for name, value in record["dict"] if name == key)


def changed(path, **parts):
    """Replace some parts of the observations in a saved file."""
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(entries["manifest.json"])
    seen = entry(manifest["content"], "observations")
    seen["dict"] = [[name, parts.get(name, value)] for name, value in seen["dict"]]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (entries | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return path


@pytest.fixture
def saved(tmp_path):
    gg.ppm("~ x + y", pines()).fit().save(tmp_path / "fit.zip")
    return tmp_path / "fit.zip"


@pytest.mark.parametrize(
    ("formula", "parts"),
    [
        ("~ x + t(max([CODE], key=eval))", {"scope": {"dict": [["t", {"term": ["Strauss", {"dict": [["r", 1]]}]}]]}}),
        ("~ I(max([CODE], key=eval))", {"sample": {"series": [["eval"], ["a"], None]}}),
        ("~ x + Pairwise(lambda d: eval(CODE), 1)", {}),
        ("~ x + offset(eval(CODE))", {}),
    ],
)
def test_a_covariate_named_after_a_builtin_does_not_reach_it(saved, tmp_path, formula, parts):
    code = f"open({(tmp_path / 'ran').as_posix()!r}, 'w').close()"
    changed(saved, formula=formula.replace("CODE", repr(code)), covariates={"dict": [["eval", 1.0]]}, **parts)
    with pytest.raises(gg.StorageError):
        gg.load(saved).pair_potential()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "formula",
    [
        "~ I(x + 9**9**9)",
        "~ (" + " + ".join(f"I(x > {k})" for k in range(40)) + ")**40",
        "~ " + ":".join(f"I(x > {k})" for k in range(40)),
        "~ C(x, levels=np.arange(1e5))",
        "~ C(x + y / 99):C(y + x / 99)",
        "~ PairSpline(1, k=10**5)",
    ],
    ids=lambda formula: formula[:30],
)
def test_a_formula_that_would_never_finish_is_refused(saved, formula):
    with pytest.raises(gg.StorageError, match="too large"):
        gg.load(changed(saved, formula=formula))


def test_an_old_fit_whose_formula_uses_other_rows_loads_with_a_warning(saved):
    with pytest.warns(gg.GibbsWarning, match="changes with the places"):
        assert len(gg.load(changed(saved, formula="~ I(x > max(x) / 2) + y")).params) == 3


def test_slices_are_saved(tmp_path):
    fit = gg.ppm("~ PairPiece(r[:2])", pines(), names={"r": np.array([0.55, 0.85, 1])}).fit()
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(gg.load(tmp_path / "fit").pair_potential(), fit.pair_potential())


def test_live_formulas_take_any_python_and_save_refuses_what_would_not_load(tmp_path):
    for code in ("I(x.clip(0, 5))", "I(x * len(str(1 << 4)))", "I(x * (9**9999 > 0))"):
        fit = gg.ppm(f"~ {code}", pines()).fit()
        with pytest.raises(gg.StorageError):
            fit.save(tmp_path / "fit")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", ["wave", "f", "cone"])
def test_another_function_under_the_same_name_gets_a_warning(name, tmp_path):
    maps = {"wave": FUNCTIONS["wave"]}
    gg.ppm("~ wave + f(y) + Pairwise(cone, 0.95)", pines(), covariates=maps, names=FUNCTIONS).fit().save(tmp_path / "a")
    assert len(gg.load(tmp_path / "a", functions=FUNCTIONS).params) == 4
    with pytest.warns(gg.GibbsWarning, match=f"{name}.* gives other values"):
        gg.load(tmp_path / "a", functions=FUNCTIONS | {name: lambda v, *_: np.cos(v)})


def test_functions_cannot_replace_a_saved_value(tmp_path):
    gg.ppm("~ Strauss(r)", pines(), names={"r": 0.75}).fit().save(tmp_path / "fit")
    with pytest.warns(gg.GibbsWarning, match="holds its own r"):
        assert gg.load(tmp_path / "fit", functions={"r": 0.3}).model.border == 0.75
