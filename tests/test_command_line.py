import re
import shlex
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import gibbsglm as gg
from gibbsglm.__main__ import main
from gibbsglm.command.messages import in_flags


def test_command_line(tmp_path, capsys):
    assert main(["swedishpines", "~ x + y + Strauss(r=0.7)"]) == 0
    by_name = capsys.readouterr().out
    gg.datasets.load("swedishpines").to_frame().to_csv(tmp_path / "pines.csv", sep=";", decimal=",", index=False)
    assert (
        main(
            [
                str(tmp_path / "pines.csv"),
                "~ x + y + Strauss(r=0.7)",
                "--window",
                "0",
                "0",
                "9.6",
                "10",
                "--save",
                str(tmp_path / "fit.zip"),
            ]
        )
        == 0
    )
    assert capsys.readouterr().out == by_name == f"{gg.load(tmp_path / 'fit.zip').summary()}\n"
    assert main(["redwood", "~ 1", "--window", "0", "-1", "1", "0"]) == 0
    assert main(["swedish", "~ 1"]) == 1
    assert "Did you mean 'swedishpines'" in capsys.readouterr().err


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder with trees.csv, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    trees = pd.DataFrame(rng.uniform(0, 100, (200, 2)), columns=["x", "y"])
    trees.assign(dbh=rng.integers(10, 900, 200), lot=np.arange(200) % 2).to_csv("trees.csv", index=False)
    Path("plot.wkt").write_text("POLYGON ((0 0, 100 0, 100 100, 0 100, 0 0))")

    def run(command):
        return main(shlex.split(command)), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "command",
    [
        "--window -1 -1 101 101 trees.csv '~ x'",
        "trees.csv '~ x' --window -1,-1,101,101",
        "trees.csv --window -1e0 -1 101 101 '~ x'",
        "--window=-1,-1,101,101 --coords x y trees.csv '~ x'",
        "--coords x,y trees.csv --window '-1 -1 101 101' '~ x'",
        "--window -1 -1 101 101 trees.csv --coords 0 1 '~ x'",
    ],
)
def test_arguments_in_any_order(run, command):
    expected = gg.ppm("~ x", pd.read_csv("trees.csv"), window=(-1, -1, 101, 101)).fit().summary()
    assert run(command) == (0, f"{expected}\n", "")


@pytest.mark.parametrize("target", ["trees.csv", "./trees.csv", "link.csv", "plot.wkt"])
def test_an_input_is_never_overwritten(run, target):
    Path("link.csv").hardlink_to("trees.csv")
    before = Path(target).read_bytes()
    status, output, messages = run(f"trees.csv '~ x' --window plot.wkt --save {target}")
    assert (status, output, Path(target).read_bytes()) == (1, "", before)
    assert "overwrite" in messages


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("'~ x' trees.csv", "DATA comes first"),
        ("--coords x y lost.csv '~ x'", "neither a file nor a data set"),
        ("trees.csv '~ dbh' --window plot.wkt", "pass --marks dbh. .*--covariate dbh GEOTIFF"),
        ("trees.csv '~ dbh' --window plot.wkt --marks dbh", "--marks-as measurements or --marks-as types.$"),
        ("trees.csv '~ 1' --marks dhb", "--marks names 'dhb'"),
        ("trees.csv '~ 1' --coords x z", "--coords names 'z'"),
        ("trees.csv '~ 1' --sheet a", "--sheet does not apply"),
        ("trees.csv '~ 1' --window 0 100 0 100", "--window takes XMIN"),
        ("trees.csv '~ 1' --window lost.gpkg", "--window takes"),
        ("trees.csv '~ 1' --covariate e lost.tif", "no file 'lost.tif'"),
        ("trees.csv '~ 1' --save lost/fit.zip", "folder that exists"),
        ("trees.csv '~ Strauss(r=1/0)' --window plot.wkt", "division by zero"),
        ("cells '~ 1' --radius 0.2", "--radius does not apply to a formula without a cluster term"),
        ("redwood '~ Thomas()' --edge border", "--edge does not apply to a cluster model"),
        ("cells '~ 1' --decimal ,", "--decimal applies to files"),
    ],
)
def test_mistakes_are_explained_in_flags(run, command, advice):
    status, _, messages = run(command)
    assert status == 1
    assert re.search(advice, messages)
    assert not re.search(r"\b(marks|coords|window|covariates|sheet)=", messages)


def test_a_formula_is_quoted_as_it_was_written():
    text = "In mine(border=2, edge='a') and f(x, window=3), pass edge='none' or coords=['east', 'true north']."
    assert in_flags(text).endswith("""f(x, window=3), pass --edge none or --coords east "true north".""")
    assert in_flags(text).startswith("In mine(border=2, edge='a')")


def test_options_for_reading_and_for_groups(run):
    with Path("trees.csv").open("a") as file:
        file.write(",,12,0\n")
    status, output, messages = run(
        "trees.csv '~ dbh' --marks dbh --marks-as measurements --drop-missing-coords --groups lot"
    )
    assert (status, "2 groups (lot)" in output) == (0, True)
    assert re.search("Left out 1 row of 201.*share this one box.*--outline DISTANCE", messages, re.DOTALL)
    status, output, messages = run("trees.csv '~ 1' --drop-missing-coords --groups lot --outline 30 --window plot.wkt")
    assert (status, "total area" in output, messages.count("warning")) == (0, True, 1)


def test_running_out_of_memory_gives_advice(run, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(pd, "read_csv", exhaust)
    status, _, messages = run("trees.csv '~ 1'")
    assert status == 1
    assert "memory ran out while reading" in messages


def test_kinds_of_standard_errors(run):
    trees = pd.read_csv("trees.csv").assign(lot=np.arange(200) % 8, owner=np.arange(200) % 4)
    trees.to_csv("trees.csv", index=False)
    strips = [shapely.box(25 * k, 0, 25 * k + 25, 100) for k in range(4)]
    Path("strips.wkt").write_text(shapely.GeometryCollection(strips).wkt)
    for flags, groups, options in [
        ("--cov-type spatial", None, {"cov_type": "spatial"}),
        ("--blocks 9", None, {"cov_type": "spatial", "blocks": 9}),
        ("--blocks strips.wkt", None, {"cov_type": "spatial", "blocks": strips}),
        ("--groups lot --cluster owner", "lot", {"cov_type": "cluster", "cluster": "owner"}),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gg.AccuracyWarning)  # that the blocks are few
            expected = gg.ppm("~ y", trees, window=(0, 0, 100, 100), groups=groups).fit(**options).summary()
        assert run(f"trees.csv '~ y' --window plot.wkt {flags}")[:2] == (0, f"{expected}\n")
    assert "Pass --cov-type spatial" in run("trees.csv '~ y' --window plot.wkt --blocks 9 --cov-type model")[2]
    assert in_flags("Use fit(cov_type='cluster', cluster='owner').") == "Use --cov-type cluster --cluster owner."


def test_fixed_positions_need_no_window(run):
    expected = gg.ppm("~ lot + lot:x", pd.read_csv("trees.csv"), marks="lot", positions="fixed").fit().summary()
    assert run("trees.csv '~ lot + lot:x' --marks lot --positions fixed") == (0, f"{expected}\n", "")


def test_cluster_models_and_cohorts(run):
    expected = gg.kppm("~ x + Thomas()", gg.datasets.load("redwood")).fit("contrast", radius=0.245).summary()
    assert run("redwood '~ x + Thomas()' --method contrast --radius 0.245")[:2] == (0, f"{expected}\n")
    trees = pd.read_csv("trees.csv").assign(lot=np.arange(200) % 8, owner=np.arange(200) % 4)
    trees.to_csv("trees.csv", index=False)
    expected = gg.cohort("~ x", trees, window=(0, 0, 100, 100), groups="lot", subjects="owner").fit().summary()
    command = "trees.csv '~ x' --window plot.wkt --groups lot --subjects owner"
    assert run(f"{command} --save fit.zip")[:2] == (0, f"{expected}\n")
    assert str(gg.load("fit.zip").summary()) == str(expected)
    assert "--blocks does not apply to a fit with --subjects" in run(f"{command} --blocks 4")[2]


def test_proximity_and_its_questions(run):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.uniform(0, 100, (1600, 2)).round(3), columns=["x", "y"])
    cells = cells.assign(type=rng.choice(list("abc"), 1600), patient=np.arange(1600) // 200, image=np.arange(1600) % 2)
    clinic = pd.DataFrame({"patient": range(8), "age": [*rng.integers(40, 80, 7), None], "days": range(8), "dead": 1})
    cells.to_csv("cells.csv", index=False)
    clinic[::-1].to_csv("clinic.csv", sep=";", index=False)
    study = gg.proximity(
        cells, [8, 15], marks="type", groups=["patient", "image"], subjects="patient", among=["a", "b"]
    )
    command = "--r 8 15 cells.csv proximity --marks type --groups patient --groups image --subjects patient --among a,b"
    assert run(f"{command} --save study.zip") == (0, f"{study.summary()}\n", "")
    pd.testing.assert_frame_equal(gg.load("study.zip").interactions(), study.interactions())

    command += " --subject-data clinic.csv --regress '~ age' --survival days dead"
    assert "pass --missing drop" in run(command)[2]
    status, out, err = run(f"{command} --missing drop")
    assert (status, "1 of 8 subjects" in err) == (0, True)
    assert f"{study.survival('days', 'dead', data=clinic)['hazard_ratio'][0]:.4g}" in out
    assert len(re.findall(r"^ *age ", out, re.MULTILINE)) == len(study.names)

    one_column = "cells.csv proximity --r 8 --marks type --groups image --subjects patient"
    assert "pass --groups patient --groups image" in run(one_column)[2]
    assert "--window does not apply to proximity" in run(f"{one_column} --window 0 0 100 100")[2]
    assert "needs --r" in run("amacrine proximity")[2]
    assert "--r does not apply" in run("amacrine '~ 1' --r 0.1")[2]
    assert "needs proximity or --subjects" in run("amacrine '~ 1' --regress '~ arm'")[2]


@pytest.mark.parametrize("form", ["semicolons", "title", "ended", "workbook", "short"])
def test_the_table_of_subjects_is_read_as_any_other_file(run, form):
    rng, who = np.random.default_rng(0), [f"1.{k}" for k in range(1, 11)]
    cells = pd.DataFrame(rng.uniform(0, 100, (1000, 2)).round(3), columns=["x", "y"])
    cells = cells.assign(type=rng.integers(1, 3, 1000), who=who * 100)
    clinic = pd.DataFrame(
        {"who": who, "arm": ["NA", *"ababababa"], "old": [True] * 5 + [False] * 5, "age": [61.5, 70.2] * 4 + [50.1] * 2}
    )
    cells.to_csv("cells.csv", index=False)
    clinic.to_excel("clinic.xlsx", index=False)
    text = clinic.to_csv(index=False)
    text = {
        "semicolons": clinic.to_csv(index=False, sep=";", decimal=",").replace("\n1,", "\n1."),
        "title": f"The trial\n\n{text}",
        "ended": text.replace("\n", ",\n").replace("age,", "age"),
        "short": text.replace("1.10,a,", "1.10,"),
    }.get(form, "")
    Path("clinic.csv").write_text(text)
    status, out, err = run(
        "cells.csv proximity --r 10 --marks type --groups who --regress '~ arm + old + age' --missing drop "
        f"--subject-data clinic.{'xlsx' if form == 'workbook' else 'csv'}"
    )
    if form == "short":
        assert (status, "Line 11 of clinic.csv has fewer values" in err) == (0, True)
        return
    table = gg.proximity(cells, 10, marks="type", groups="who").regress
    with pytest.warns(gg.DataWarning, match="1 of 10"):
        table = table("~ arm + old + age", clinic.replace("NA", None), "drop")
    assert err.count("warning") == 1
    assert all(f"{coef:.4g}" in out for coef in table.query("effect != 'Intercept'")["coef"])


def test_windows_in_degrees(run):
    rng = np.random.default_rng(0)
    points = geopandas.GeoSeries.from_xy((rng.uniform(170, 190, 50) + 180) % 360 - 180, rng.uniform(0, 9, 50), crs=4326)
    points.to_file("points.gpx", driver="GPX")
    geopandas.GeoSeries([shapely.box(170, 0, 180, 9), shapely.box(-180, 0, -170, 9)], crs=4326).to_file("sea.geojson")
    expected = f"{gg.ppm('~y', points, window=(170, 0, 190, 9)).fit().summary()}\n"
    for window in ("170 0 -170 9", "sea.geojson"):
        assert run(f"points.gpx ~y --window {window}") == (0, expected, "")
        assert "degrees" in run(f"points.gpx ~Strauss(r=1) --window {window}")[2]
