"""What the studies and the benchmarks share."""

import functools
import warnings

import joblib

import gibbsglm as gg
from studies.records import Records

RECORDS = Records()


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
    """Print a table, put it in the manual between the comments that bear its key, and record what made it."""
    text = rows if isinstance(rows, str) else markdown(rows)
    print(f"\n{key}\n{text}", flush=True)
    RECORDS.write(key, text)


def listed(values, digits=3):
    return ", ".join(f"{value:.{digits}f}" for value in values)
