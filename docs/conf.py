"""Sphinx's settings for the site that `make_site.py` builds."""

from sphinx.application import Sphinx

import gibbsglm

project = "gibbsglm"
release = gibbsglm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # so that a link to a heading is written as it is for the repository's own viewer

default_role = "py:obj"  # a public name between backticks in a docstring becomes a link to its page
autosummary_generate = False
autodoc_member_order = "alphabetical"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # a plain list, like that of the parameters
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "gibbsglm"
html_static_path = html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False


def keep_first_line_whole(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """Napoleon takes all before a colon in a property's first line for its type, so an empty comment goes first."""
    if what in ("property", "attribute") and lines and ":" in lines[0]:
        lines[:0] = ["..", ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", keep_first_line_whole, priority=100)  # before Napoleon's own
