"""What the studies and the benchmarks share."""

import functools
import re
import warnings
from pathlib import Path

import joblib

import gibbsglm as gg

DOCS = Path(__file__).parents[1] / "docs"


def quietly(task, *args):
    """Studies go to boundaries and past approximations on purpose, so warnings are expected."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gg.GibbsWarning)
        return task(*args)


def each(task, items):
    return joblib.Parallel(-1)(joblib.delayed(functools.partial(quietly, task))(item) for item in items)


def markdown(rows):
    """A table from a list of dicts."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(str, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def publish(key, rows):
    """Print a table, and put it in the manual between the comments that bear its key."""
    text = rows if isinstance(rows, str) else markdown(rows)
    print(f"\n{key}\n{text}", flush=True)
    place = re.compile(rf"(?<=<!-- {key} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    pages = [page for page in DOCS.glob("*.md") if place.search(page.read_text(encoding="utf-8"))]
    if len(pages) != 1:
        raise LookupError(f"The manual must have one place for the table {key!r}; it has {len(pages)}.")
    filled = place.sub(lambda _: f"{text}\n", pages[0].read_text(encoding="utf-8"), count=1)
    pages[0].write_text(filled, encoding="utf-8")


def listed(values, digits=3):
    return ", ".join(f"{value:.{digits}f}" for value in values)
