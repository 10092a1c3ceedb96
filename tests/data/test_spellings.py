"""Labels that look like numbers keep their spelling, and measurements stay numbers."""

import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg
from gibbsglm.data.replicates import as_patterns

WINDOW = (0, 0, 1000, 1)
LONG = [str(2**53), str(2**53 + 1)]
TWINS = [["1.1", "1.10"], ["7", "007"], ["100000", "1e5"], ["1", "1.0"], [*LONG, ""], ["1" * 25, "1" * 24 + "2"]]


@pytest.fixture(params=["a.csv", "a.xlsx"])
def read(request, tmp_path):
    def read(columns, **options):
        table, path = pd.DataFrame(columns), tmp_path / request.param
        table.insert(0, "x", np.arange(len(table)) * 1000 / len(table))
        table.insert(1, "y", 0.5)
        (table.to_csv if path.suffix == ".csv" else table.to_excel)(path, index=False)
        return gg.read_pattern(path, WINDOW, **options).to_frame().sort_values("x")

    return read


@pytest.mark.parametrize("labels", [*TWINS, ["007", "008"], ["1.2", "1.10"]])
def test_a_column_that_is_named_as_labels(read, labels):
    written = [labels[0]] * 150 + labels  # the first rows give no hint
    table = read(dict.fromkeys(["patient", "TreeID", "plot no"], written))
    for name in ("patient", "TreeID", "plot no"):
        assert table[name].fillna("").tolist() == written


@pytest.mark.filterwarnings("ignore:.*kept apart as labels")
@pytest.mark.parametrize("labels", TWINS)
def test_labels_under_any_name(read, labels):
    blocks = np.repeat(labels, 60).tolist()
    assert read({"who": blocks})["who"].fillna("").tolist() == blocks
    mixed = labels * 60
    assert read({"who": mixed, "g": list(range(len(labels))) * 60}, groups="g")["who"].fillna("").tolist() == mixed


@pytest.mark.parametrize("labels", [*TWINS[:4], TWINS[5], ["1.2", "1.10"]])
def test_groups_and_types(read, labels):
    assert read({"g": labels}, groups="g")["g"].tolist() == labels
    assert read({"m": labels}, marks="m", marks_as="types")["m"].tolist() == labels
    assert read({"clone": labels}, marks="clone")["clone"].tolist() == labels


def test_long_whole_numbers_are_types(read):
    for labels in (LONG, [str(2**62), str(2**62 + 1)], TWINS[5]):
        assert list(map(str, read({"m": labels}, marks="m")["m"])) == labels


def test_measurements_stay_numbers(read):
    columns = {
        "dbh": ["1.5", "1.50", *map(str, range(38))],
        "height": ["12", "12.0", "12.5", "13"] * 10,
        "depth_cm": ["1.5"] * 20 + ["1.50"] * 20,
        "month": ["01", "12"] * 20,
        "plot area": ["1.5", "2.50"] * 20,
        "batch": ["1", "2"] * 20,
        "block": ["0.50", "1.00"] * 20,
    }
    table = read(columns)
    for name, written in columns.items():
        assert table[name].tolist() == list(map(float, written))


def test_a_doubtful_column_is_warned_of(read):
    with pytest.warns(gg.DataWarning, match="'1.5' and '1.50'.*kept apart as labels"):
        assert read({"dose": ["1.5"] * 5 + ["1.50"] * 5})["dose"].nunique() == 2
    with pytest.warns(gg.DataWarning, match="read as that number.*'dose_id'"):
        assert read({"dose": ["1.5", "1.50"] * 5})["dose"].tolist() == [1.5] * 10
    assert read({"dose_id": ["1.5", "1.50"] * 5})["dose_id"].nunique() == 2


@pytest.mark.parametrize("count", [12, 150])
@pytest.mark.parametrize("late", [False, True])
def test_numbered_parts_stay_apart_in_any_order(read, count, late):
    rng = np.random.default_rng(0)
    labels = [f"{k // 10 + 1}.{k % 10 + 1}" for k in range(count)]
    written = [*rng.choice([own for own in labels if not (late and own.endswith("0"))], 300), *labels, "99.1"]
    for options in ({}, {"marks": "who"}):
        with pytest.warns(gg.DataWarning, match="kept apart as labels"):
            assert read({"who": written}, **options)["who"].tolist() == written


def test_measurements_that_are_typed_in_two_ways_are_warned_of(read):
    written = [f"{value:.{digits}f}" for digits in (1, 2) for value in np.random.default_rng(0).uniform(1, 3, 200)]
    with pytest.warns(gg.DataWarning, match="read as that number"):
        assert read({"dbh": written}, marks="dbh")["dbh"].tolist() == list(map(float, written))


def test_windows_find_their_groups_by_number_only_when_that_is_clear():
    def areas(labels, keys):
        points = pd.DataFrame({"x": [0.2, 0.4], "y": 0.5, "plot": labels})
        windows = {key: (0, 0, k + 1, 1) for k, key in enumerate(keys)}
        return {label: own.window.area for label, own in as_patterns(points, windows, None, None, "plot").items()}

    assert areas(["007", "1.10"], [1.1, 7]) == {"1.10": 1, "007": 2}
    assert areas([7, 8], ["08", "7"]) == {8: 1, 7: 2}
    for labels, keys in [(["1.10", "2"], ["1.1", "2"]), ([1.1, 2], ["1.1", "1.10", 2]), (["7", "07"], [7])]:
        with pytest.raises(ValueError, match="No window was given"):
            areas(labels, keys)
