"""The questions that flags ask of a cohort: a regression across its subjects, and their survival."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gibbsglm as gg
from gibbsglm.command.arguments import QUESTIONS, given
from gibbsglm.command.messages import flag
from gibbsglm.data.files.request import Request
from gibbsglm.data.files.tables import read_by_label

_KEYS = ["effect", "r", "term", "first", "second"]


def asked(args: argparse.Namespace, is_cohort: bool) -> Callable[[gg.CohortResults], Iterator[tuple[str, str]]]:
    """What gives the title and the text of each answer. The flags are checked at once, since a fit may take long."""
    flags = given(args, QUESTIONS)
    if flags and not is_cohort:
        raise ValueError(f"{flag(next(iter(flags)))} compares subjects, so it needs proximity or --subjects.")
    if args.adjust is not None and args.survival is None:
        raise ValueError("--adjust gives the covariates of --survival. Those of --regress go in its own formula.")
    if flags and args.regress is None and args.survival is None:
        raise ValueError(f"{flag(next(iter(flags)))} applies to --regress or --survival. Add one, or leave it out.")
    data, missing = _subject_data(args), args.missing or "raise"

    def answers(results: gg.CohortResults) -> Iterator[tuple[str, str]]:
        if args.regress is not None:
            table = results.regress(args.regress, data, missing)
            changes = table[table["effect"] != "Intercept"]
            yield f"Regression {args.regress}", _text(changes if len(changes) else table, ["coef", "lower", "upper"])
        if args.survival is not None:
            table = results.survival(args.survival[0], args.survival[1], args.adjust, data, missing)
            yield f"Survival {args.adjust or ''}".strip(), _text(table, ["hazard_ratio", "ratio_lower", "ratio_upper"])

    return answers


def _subject_data(args: argparse.Namespace) -> pd.DataFrame | None:
    if args.subject_data is None:
        return None
    if not (labels := tuple(filter(None, [args.subjects, *args.keys]))):
        raise ValueError("--subject-data needs --subjects or --groups, to name the column that says whose a row is.")
    # The flags for reading describe the file of points. They serve this one too where both are text.
    is_text = Path(args.subject_data).suffix.lower() in (".csv", ".tsv", ".txt")
    options = given(args, ("encoding", "decimal")) if is_text else {}
    return read_by_label(args.subject_data, Request(labels=labels, **options))


def _text(table: pd.DataFrame, estimates: list[str]) -> str:
    shown = table[[*(name for name in _KEYS if name in table), *estimates, "p", "q", "subjects", "status"]]
    shown = shown.mask(shown.isna(), np.nan)  # None would be printed as a word
    return str(shown.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
