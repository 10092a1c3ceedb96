"""A measured table in the manual is the one that its study made, and is known to be stale once the code changes."""

import json
import runpy
from pathlib import Path

import pytest

Records = runpy.run_path(str(Path(__file__).parents[1] / "studies" / "records.py"))["Records"]
PAGE = "<!-- not run -->\ncode\n\n<!-- the levels -->\n{}<!-- end -->\n\ntext\n\n<!-- power -->\nold\n<!-- end -->\n"
TABLE = "| \\gamma |\n| --- |\n| 5% ± 1 |"


@pytest.fixture
def root(tmp_path):
    """A checkout with two tables, of which one has been recorded."""
    for name, text in {"gibbsglm/fit.py": "level = 0.05\n", "docs/page.md": PAGE.format("")}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text, encoding="utf-8")
    Records(tmp_path).write("the levels", TABLE)
    return tmp_path


def test_no_table_of_the_manual_differs_from_its_record():
    assert Records().edited() == [], "Run their studies again, or delete the records of tables that are gone."


def test_a_table_is_put_in_its_place_and_recorded(root):
    assert (root / "docs/page.md").read_text(encoding="utf-8") == PAGE.format(TABLE + "\n")
    record = json.loads((root / "studies/results/the-levels.json").read_text(encoding="utf-8"))
    assert record["table"] == TABLE.splitlines()
    assert {"commit", "date", "seconds"} < set(record)
    assert Records(root).edited() == []
    assert Records(root).stale() == ["page.md: power has no record"]


def test_a_table_is_stale_if_the_code_changed_after_its_run_began(root):
    running = Records(root)
    (root / "gibbsglm/fit.py").write_text("level = 0.1\n")
    running.write("power", TABLE)
    assert ["was made by" in line for line in Records(root).stale()] == [True, True]


@pytest.mark.parametrize("page", [PAGE.format(TABLE.replace("5%", "4%") + "\n"), PAGE.format(TABLE + "\n") * 2, ""])
def test_a_table_that_was_edited_copied_or_removed_is_caught(root, page):
    (root / "docs/page.md").write_text(page, encoding="utf-8")
    assert Records(root).edited() == ["the-levels"]


def test_a_table_with_no_place_is_refused(root):
    with pytest.raises(LookupError, match="one place for the table 'levels'"):
        Records(root).write("levels", TABLE)
