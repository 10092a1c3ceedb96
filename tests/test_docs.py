"""The manual's code runs, prints what the manual says, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from gibbsglm.terms import TERMS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::gibbsglm.BoundaryWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text(page)], ids=lambda page: page.name)
def test_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for code, shown in EXAMPLE.findall(text(page)):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert "-->\n<!-- end -->" not in text(page)


def test_every_term_has_an_entry_with_a_picture():
    page = text(ROOT / "docs" / "terms.md")
    assert [name for name in TERMS if f"### {name}(" not in page or f"pictures/{name}.png" not in page] == []
