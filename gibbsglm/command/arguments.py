"""The flags, and making sense of them in any order. A flag has the name of the Python argument that it fills."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Sequence
from typing import Any

import gibbsglm as gg
from gibbsglm.estimation.cov_types import COV_TYPES
from gibbsglm.models.entry import POSITIONS
from gibbsglm.models.kppm.second_step import METHODS
from gibbsglm.models.ppm.problem import EDGES, SCHEMES

# Where each flag goes, if it is given. A new option needs a line in `parser`, and its name here.
READING = ("encoding", "decimal", "sheet", "marks_as", "drop_missing_coords", "crs")
MODEL = ("positions", "edge", "border", "quadrature", "subjects")
PROXIMITY = ("r", "among")
QUESTIONS = ("regress", "survival", "adjust", "subject_data", "missing")
FIT = ("cov_type", "blocks", "cluster", "method", "radius")

_NUMBERS = re.compile(r"[\s,]*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?([\s,]+|$))+")


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        prog="python -m gibbsglm",
        usage="%(prog)s DATA FORMULA [options]",
        description="Fit a model to a point pattern, and print its summary.",
        allow_abbrev=False,
    )
    add = made.add_argument
    add("data", metavar="DATA", help=f"a file of points, or one of: {', '.join(gg.datasets.catalogue().index)}")
    add("formula", metavar="FORMULA", help='such as "~ x + y + Strauss(r=0.7)"; or the word proximity, with --r')
    add("--save", metavar="FILE", help="also write the fit, for gibbsglm.load")
    add("--traceback", action="store_true", help="show where in the code an error arose")
    add("--version", action="version", version=gg.__version__)

    add = made.add_argument_group("the points and their window").add_argument
    add("--window", nargs="+", metavar="W", help="XMIN YMIN XMAX YMAX, or a file of polygons or vertices")
    add("--outline", type=float, metavar="DISTANCE", help="draw the window, or each group's, around the points")
    add("--coords", nargs="+", metavar="COLUMN", help="the coordinate columns, by name or by position from 0")
    add("--marks", metavar="COLUMN", help="the column of types or measurements")
    add("--groups", metavar="COLUMN", action="append", help="the column of images or plots; may repeat with --subjects")
    add("--covariate", nargs=2, action="append", default=[], metavar=("NAME", "GEOTIFF"), help="a raster; may repeat")

    add = made.add_argument_group("reading the file").add_argument
    add("--marks-as", choices=["measurements", "types"], help="what the marks are, if their values mislead")
    add("--drop-missing-coords", action="store_true", help="leave out rows that lack coordinates")
    add("--encoding", help="the code page of a text file or a shapefile")
    add("--decimal", choices=[".", ","], metavar="SIGN", help="the decimal sign, . or ,")
    add("--sheet", help="the sheet of a workbook, the layer of a GeoPackage, or the file in a zip archive")
    add("--crs", help="project a file of shapes, such as GPX or KML, to this system, as in EPSG:32632")

    add = made.add_argument_group("the model").add_argument
    add("--positions", choices=POSITIONS, help="with fixed, model only the types, given where the points are")
    add("--edge", choices=EDGES, default="border", help="the edge rule (default: border)")
    add("--border", type=float, help="the width of the border (default: the model's reach)")
    add("--quadrature", choices=list(SCHEMES), help="the scheme (default: midpoint)")
    add("--subjects", metavar="COLUMN", help="fit each subject alone, and then their mean, as gibbsglm.cohort does")

    add = made.add_argument_group("proximity: close pairs against shuffled labels").add_argument
    add("--r", metavar="RADIUS ...", help="one radius or several")
    add("--among", metavar="TYPE,TYPE", help="shuffle only these types")

    add = made.add_argument_group("questions for proximity, or for a fit with --subjects").add_argument
    add("--regress", metavar="FORMULA", help='compare the subjects, as by "~ arm + age"')
    add("--survival", nargs=2, metavar=("TIME", "EVENT"), help="a Cox model for each pair of types")
    add("--adjust", metavar="FORMULA", help="the covariates of that model")
    add("--subject-data", metavar="FILE", help="a table of more columns, with a row for each subject or image")
    add("--missing", choices=["raise", "drop"], help="with drop, leave out subjects that lack a value")

    add = made.add_argument_group("cluster models, whose formula has a term such as Thomas()").add_argument
    add("--method", choices=METHODS, help="how the clustering is fitted (default: residual)")
    add("--radius", type=float, help="the longest distance within a pair (default: a quarter of the window's width)")

    add = made.add_argument_group("standard errors").add_argument
    add("--cov-type", choices=COV_TYPES, help="under the model (default), or from the spread of blocks or of groups")
    add("--blocks", metavar="N", help="for spatial errors: the number of blocks, or a file with a polygon for each")
    add("--cluster", metavar="COLUMN", help="for errors between subjects: the column that says whose a group is")
    return made


def parse(argv: Sequence[str]) -> argparse.Namespace:
    # An option that starts as None stays so unless it is given, whatever default its help shows.
    args = parser().parse_args(_with_lists_last(argv), argparse.Namespace(**dict.fromkeys((*READING, *MODEL, *FIT))))
    args.keys = args.groups or []
    args.groups = args.keys[-1] if args.keys else None
    return args


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those of the named options that the user gave, so that the rest keep the defaults that they have in Python."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def is_data(word: str) -> bool:
    return os.path.isfile(os.path.expanduser(word)) or word in gg.datasets.catalogue().index


def is_formula(word: str) -> bool:
    """Whether a word stands for proximity; or starts with ~, and not as a path in a home folder does."""
    return word == "proximity" or (word.lstrip().startswith("~") and not re.match(r"~\w*[/\\]", word))


def _with_lists_last(argv: Sequence[str]) -> list[str]:
    """argparse would let --window and --coords swallow DATA and FORMULA, and take -10,-10,110,110 for a flag."""
    rest, others, lists = list(argv), [], []
    data_is_first = bool(rest) and not rest[0].startswith("-")
    while rest and rest[0] != "--":
        word, values = rest.pop(0), []
        if word in ("--window", "--r"):
            while rest and _NUMBERS.fullmatch(rest[0]):
                values.append(rest.pop(0))
            if not values and rest and not rest[0].startswith("-"):
                values.append(rest.pop(0))
            others.append(f"{word}={' '.join(values)}" if values else word)
        elif word == "--coords" and "--" not in rest:
            count = _count_columns(rest, data_is_seen=data_is_first or any(is_data(w) for w in _free_words(others)))
            lists, rest = [word, *rest[:count]], rest[count:]
        else:
            others.append(word)
    return others + rest + lists


def _free_words(words: list[str]) -> list[str]:
    """The words that are not plainly the value of a flag, as the file after --covariate NAME is."""
    padded = ["", "", *words]
    return [
        word
        for second_last, last, word in zip(padded, padded[1:], words)
        if second_last != "--covariate" and last not in ("--save", "--blocks", "--subject-data")
    ]


def _count_columns(words: list[str], data_is_seen: bool) -> int:
    """How many of the words after --coords are columns."""
    for k, word in enumerate(words):
        before_formula = any(map(is_formula, words[k + 1 : k + 2]))
        if word.startswith("-") or is_formula(word) or (k and not data_is_seen and (is_data(word) or before_formula)):
            return k
    return len(words)


def window_of(words: list[str] | None) -> str | list[float] | None:
    if words is None:
        return None
    text = " ".join(words)
    if os.path.isfile(os.path.expanduser(text)):
        return text
    if not _NUMBERS.fullmatch(text):
        raise ValueError(f"--window takes XMIN YMIN XMAX YMAX, or a file that exists; got {text!r}.")
    numbers = [float(number) for number in text.replace(",", " ").split()]
    if len(numbers) not in (2, 4, 6):
        raise ValueError(f"--window takes XMIN YMIN XMAX YMAX, or 2 or 6 numbers in 1 or 3 dimensions; got {text!r}.")
    return numbers


def radii_of(text: str | None) -> list[float]:
    if text is None or not _NUMBERS.fullmatch(text):
        raise ValueError("proximity needs --r with one radius or several, as in --r 15 30 60.")
    return [float(number) for number in text.replace(",", " ").split()]


def column_of(word: str | None) -> str | int | None:
    """A column by its name, or by its position."""
    return int(word) if word is not None and re.fullmatch(r"0|[1-9][0-9]*", word) else word


def coords_of(words: list[str] | None) -> list[str | int | None] | None:
    if words is None:
        return None
    names = words[0].split(",") if len(words) == 1 else [word.rstrip(",") for word in words]
    return [column_of(name.strip()) for name in names]
