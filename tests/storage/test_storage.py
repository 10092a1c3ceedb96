import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, ELL, at_bounds, pines, spaced

import gibbsglm as gg

KEPT = Path(__file__).parents[1] / "saved"


@pytest.fixture
def saved(tmp_path):
    gg.ppm("~ x + Strauss(r=0.75)", pines()).fit().save(tmp_path / "fit.zip")
    return tmp_path / "fit.zip"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    change(entries)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)


def swap(path, old, new):
    def change(entries):
        assert old.encode() in entries["manifest.json"]
        entries["manifest.json"] = entries["manifest.json"].replace(old.encode(), new.encode())

    rewrite(path, change)


@pytest.mark.parametrize("name", ["ppm", "refined", "mle", "palm", "profile", "bootstrap"])
def test_files_of_version_1_open_whole(name):
    """Never remake these files: they stand for what users have saved."""
    expected, loaded = json.loads((KEPT / "version1.json").read_text())[name], gg.load(KEPT / f"version1-{name}.zip")
    np.testing.assert_allclose(loaded.to_frame().select_dtypes("number"), np.array(expected["table"], float), rtol=1e-9)
    results = loaded.results if name == "profile" else loaded
    if "predicted" in expected:
        places = pd.DataFrame(expected["places"])
        np.testing.assert_allclose(
            results.predict(places, "intensity" if name == "palm" else "conditional"), expected["predicted"], rtol=1e-9
        )
    if name != "bootstrap":
        assert len(results.simulate(rng=1)) > 0


def test_the_file_is_json_and_plain_arrays(saved):
    with zipfile.ZipFile(saved) as archive:
        assert json.loads(archive.read("manifest.json"))["version"] == 3
        assert all(
            np.load(archive.open(name), allow_pickle=False).dtype.kind in "fiu" for name in archive.namelist()[1:]
        )


@at_bounds
def test_profiles_and_bootstraps(tmp_path):
    prof = gg.profile("~ Strauss(r=r)", pines(), bounds={"r": (0.3, 0.9)}, edge="none")
    boot = prof.bootstrap(5, rng=1)
    prof.save(tmp_path / "a")
    boot.save(tmp_path / "b")
    first, second = gg.load(tmp_path / "a"), gg.load(tmp_path / "b")
    pd.testing.assert_frame_equal(first.table, prof.table)
    assert first.best == prof.best
    assert str(second.summary()) == str(boot.summary()) == str(first.bootstrap(5, rng=1).summary())


def test_own_functions_are_passed_in_again(tmp_path):
    functions = {"cone": lambda d: 1 - d, "wave": lambda x, y: np.sin(x), "term": gg.Pairwise(np.sqrt, 0.5)}
    res = gg.ppm(
        "~ wave + Pairwise(cone, reach=1) + term", pines(), covariates={"wave": functions["wave"]}, names=functions
    ).fit(constrain=False)
    res.save(tmp_path / "fit")
    with pytest.raises(gg.StorageError, match="functions="):
        gg.load(tmp_path / "fit")
    np.testing.assert_array_equal(
        gg.load(tmp_path / "fit", functions=functions).predict(pines(), "conditional"),
        res.predict(pines(), "conditional"),
    )


@at_bounds
def test_names_from_the_caller_and_every_kind_of_covariate(tmp_path):
    radii = pd.DataFrame([[0.7, 0.5], [0.5, np.nan]], ["a", "b"], ["a", "b"])
    names = {"radii": radii, "cut": np.float64(4.5), "term": gg.Hardcore(0.1)}
    covariates = {
        "my soil": gg.Zones(
            [shapely.box(0, 0, 4, 9), shapely.box(4, 0, 10, 9)], pd.Categorical(["wet", "dry"], ["wet", "dry"])
        ),
        "road": gg.Distance(shapely.LineString([(0, 0), (9, 9)])),
        "cover": gg.Raster([["u", "v"], ["v", "u"]], [2.5, 7.5], [2.5, 7.5]),
    }
    frame = spaced(90, ELL).to_frame().assign(type=np.resize(["a", "b"], 90))
    formula = (
        "~ type + Q('my soil') + np.sqrt(road) + cover + I(y > cut) + gg.MultiStrauss(radii) + term + "
        "Pairwise(lambda d: np.exp(-d), 1.1)"
    )
    res = gg.ppm(formula, frame, window=ELL, marks="type", covariates=covariates, edge="none", names=names).fit()
    res.save(tmp_path / "fit")
    loaded = gg.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(res.summary())
    pd.testing.assert_series_equal(loaded.predict(frame, "conditional"), res.predict(frame, "conditional"))


@pytest.mark.parametrize(
    "code",
    [
        "open(MARK, 'w')",
        "I(__import__('pathlib').Path(MARK).touch())",
        "np.save(MARK, x)",
        "I(x.tofile(MARK))",
        "I((lambda log: log(MARK, 'w'))(open))",
        "C(x, open)",
        "Q('open')(MARK, 'w')",
        "I([open(MARK, 'w') for _ in x])",
    ],
)
def test_a_formula_with_other_code_is_refused_unrun(saved, tmp_path, code):
    mark = tmp_path / "ran.npy"
    swap(saved, "~ x + Strauss", "~ " + code.replace("MARK", repr(mark.as_posix())) + " + Strauss")
    with pytest.raises(gg.StorageError, match="no code"):
        gg.load(saved)
    assert not mark.exists()


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()
    with pytest.raises(gg.StorageError, match="function of your own"):
        gg.ppm("~ I(x.clip(0, 5))", pines()).fit().save(saved)
    monkeypatch.setattr(np.lib.format, "write_array", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        gg.ppm("~ 1", spaced(9, BOX)).fit().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_newer_and_oversized_files(saved):
    with pytest.raises(gg.StorageError, match="too large.*max_bytes"):
        gg.load(saved, max_bytes=100)
    swap(saved, '"version": 3', '"version": 4')
    with pytest.raises(gg.StorageError, match="newer.*Upgrade"):
        gg.load(saved)
    rewrite(saved, lambda entries: entries.update({"arrays/0.npy": bytes(2**26)}))
    with pytest.raises(gg.StorageError, match="too large"):
        gg.load(saved)


def pickled():
    np.save(stream := io.BytesIO(), np.array([{}]), allow_pickle=True)
    return stream.getvalue()


@pytest.mark.parametrize(
    "change",
    [
        lambda e: e.pop("manifest.json"),
        lambda e: e.pop("arrays/1.npy"),
        lambda e: e.update({"manifest.json": b"[]"}),
        lambda e: e.update({"arrays/0.npy": pickled()}),
        lambda e: e.update({"arrays/0.npy": e["arrays/0.npy"][:-8]}),
        lambda e: e.update({"arrays/0.npy": e["arrays/1.npy"]}),
    ],
)
def test_damaged_entries(saved, change):
    rewrite(saved, change)
    with pytest.raises(gg.StorageError, match="damaged"):
        gg.load(saved)


def test_damaged_bytes_are_never_misread(saved):
    whole, expected = saved.read_bytes(), str(gg.load(saved).summary())
    for place in range(0, len(whole), len(whole) // 60):
        for content in (whole[:place], whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]):
            saved.write_bytes(content)
            try:
                assert str(gg.load(saved).summary()) == expected
            except gg.StorageError:
                continue


def test_ranked_types_keep_their_order(tmp_path):
    sizes = pd.Categorical(np.resize(["small", "medium", "large"], 71), ["small", "medium", "large"], ordered=True)
    res = gg.ppm(
        "~ I(size > 'small')", pines().to_frame().assign(size=sizes), window=pines().window, marks="size"
    ).fit()
    res.save(tmp_path / "fit")
    np.testing.assert_array_equal(gg.load(tmp_path / "fit").predict([[1, 1]]), res.predict([[1, 1]]))
