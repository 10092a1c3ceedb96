"""The manual's code runs, prints what the manual says, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

from gibbsglm.terms import TERMS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")

run_blocks = runpy.run_path(str(DOCS / "run_pages.py"))["run_blocks"]


def text(page):
    return page.read_text(encoding="utf-8")


def with_code():
    for page in PAGES:
        if re.search(r"(?<!<!-- not run -->\n)```python", text(page)):
            yield pytest.param(page, id=page.name, marks=[] if page.stem == "README" else [pytest.mark.slow])


@pytest.mark.parametrize("page", list(with_code()))
def test_code_runs_and_prints_what_is_shown(page):
    assert list(run_blocks(page))


@pytest.mark.parametrize(
    ("markdown", "complaint"),
    [
        ("```python\nprint(1)\n```\n\n```text\n2\n```", "but prints"),
        ("```python\npass  # gives a DataWarning\n```", "No DataWarning"),
        ("```python\nimport warnings, gibbsglm\nwarnings.warn('unsaid', gibbsglm.DispersionWarning)\n```", "unsaid"),
    ],
)
def test_a_page_that_misleads_is_caught(markdown, complaint, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(markdown)
    with pytest.raises((AssertionError, Warning), match=complaint):
        list(run_blocks(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    for path, anchor in LINK.findall(text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert "-->\n<!-- end -->" not in text(page)


def test_the_readme_leads_to_every_page():
    linked = {ROOT / path for path, _ in LINK.findall(text(PAGES[0]))}
    assert [page.name for page in PAGES[1:] if page not in linked] == []


def test_every_term_has_an_entry_with_a_picture():
    page = text(DOCS / "terms.md")
    assert [name for name in TERMS if f"`{name}(" not in page or f"pictures/{name}.png" not in page] == []
