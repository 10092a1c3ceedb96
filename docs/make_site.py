"""``python docs/make_site.py [FOLDER]``: build the manual as a site, by default in build/site.

The pages stay plain Markdown. What only a site needs is made here, in a temporary copy of them: the sidebar, from the
README's list of pages; a reference page for each public name; and a list of the notebooks. Any warning is an error.
"""

import argparse
import inspect
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

import gibbsglm as gg

ROOT = Path(__file__).parents[1]
LINKED_FILES = ["LICENSE", "gibbsglm/datasets/files/COPYING"]

# A public name goes under the first heading that claims the module in which it is defined.
SECTIONS = {
    "Data": ("gibbsglm.data", "gibbsglm.geometry"),
    "Models and their results": ("gibbsglm.models",),
    "Terms": ("gibbsglm.terms",),
    "Summary functions and checks": ("gibbsglm.inference",),
    "Simulation": ("gibbsglm.simulation",),
    "Quadrature": ("gibbsglm.quadrature",),
    "Errors and warnings": ("gibbsglm.common.errors", "gibbsglm.common.memory"),
    "Saving, and other tools": ("",),
}
# Methods that come from these classes belong to Python or scikit-learn, whose own manuals describe them.
FOREIGN_BASES = "object, BaseException, Mapping, BaseEstimator, BaseCrossValidator, _MetadataRequester"


def toctree(caption: str, pages: list[str]) -> str:
    """A part of the sidebar."""
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])


def front_page() -> str:
    """The README, with a part of the sidebar for its recipes, and for each table under its heading "The manual"."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    parts = {}
    for part in readme.partition("\n## The manual\n")[2].split("\n### ")[1:]:
        rows = [line for line in part.splitlines() if line.startswith("|")]
        parts[part.partition("\n")[0]] = re.findall(r"\]\((.*?)\)", "".join(rows))
    recipes = re.findall(r"\]\((docs/recipes/.*?\.md)\)", readme)
    start, *others = parts.items()
    sidebar = [start, ("Recipes", recipes), *others, ("Every public name", ["reference/index"])]
    return readme + "".join(toctree(caption, pages) for caption, pages in sidebar)


def notebook_list() -> str:
    """A page from which to download each notebook, under its first heading."""
    lines = ["# Notebooks", "", "Each is a worked analysis, to download and open in Jupyter.", ""]
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        first_cell = "".join(json.loads(path.read_text(encoding="utf-8"))["cells"][0]["source"])
        lines.append(f"- [{first_cell.splitlines()[0].lstrip('# ')}](notebooks/{path.name})")
    return "\n".join(lines) + "\n"


def heading(text: str, underline: str) -> str:
    return f"{text}\n{underline * len(text)}\n\n"


def reference_page(name: str) -> tuple[str, str]:
    """The file name and the text of the page for one public name."""
    thing = getattr(gg, name)
    top = f".. currentmodule:: gibbsglm\n\n{heading(name, '=')}"
    if inspect.ismodule(thing):
        return name, f"{top}.. automodule:: {thing.__name__}\n   :members:\n"
    if not inspect.isclass(thing):
        return name, f"{top}.. autofunction:: {name}\n"

    if issubclass(thing, BaseException):
        options = "   :show-inheritance:\n"
    elif name in gg.terms.TERMS:  # a term is written in a formula, and its methods are for the fit to call
        options = ""
    else:
        options = f"   :members:\n   :undoc-members:\n   :inherited-members: {FOREIGN_BASES}\n"
    # Some file systems would take Profile and profile for one file.
    return f"{name}-class", f"{top}.. autoclass:: {name}\n{options}"


def section_of(name: str) -> str:
    module = inspect.getmodule(getattr(gg, name)).__name__
    return next(title for title, prefixes in SECTIONS.items() if module.startswith(prefixes))


def write_reference(folder: Path) -> None:
    """A page for each public name, and an index that gives the first sentence of each."""
    folder.mkdir()
    names = sorted(set(gg.__all__) - {"__version__"}, key=lambda name: (name[0].isupper(), name))
    index = [".. currentmodule:: gibbsglm\n\n", heading("Reference", "=")]
    index.append(f"These are all the public names of gibbsglm {gg.__version__}, the release in ``gg.__version__``.\n")
    for title in SECTIONS:
        pages = {name: reference_page(name) for name in names if section_of(name) == title}
        for file_name, text in pages.values():
            (folder / f"{file_name}.rst").write_text(text, encoding="utf-8")
        index += ["\n", heading(title, "-"), ".. autosummary::\n   :nosignatures:\n\n"]
        index += [f"   {name}\n" for name in pages]
        index += ["\n.. toctree::\n   :hidden:\n\n", *(f"   {file_name}\n" for file_name, _ in pages.values())]
    (folder / "index.rst").write_text("".join(index), encoding="utf-8")


def gather(source: Path) -> None:
    """Lay out the site's pages as the repository does, so that the links between them need no change."""
    for folder in ("docs", "notebooks"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("*.py", "*.css", "__pycache__", ".*")
        )
    for name in LINKED_FILES:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    (source / "index.md").write_text(front_page(), encoding="utf-8")
    (source / "notebooks.md").write_text(notebook_list(), encoding="utf-8")
    write_reference(source / "reference")


def main() -> int:
    parser = argparse.ArgumentParser(description="Build the manual as a site.")
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build" / "site")
    site = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as work:
        source, cache = Path(work, "pages"), Path(work, "cache")
        gather(source)
        folders = ["--conf-dir", ROOT / "docs", "--doctree-dir", cache, source, site]
        status = build_main(["--quiet", "--fail-on-warning", "--keep-going", *map(str, folders)])
    if status == 0:
        print(f"Open {site / 'index.html'} in a browser.")
    return status


if __name__ == "__main__":
    sys.exit(main())
