"""The questions that flags ask of a cohort: a regression across its subjects, and their survival."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterator

import pandas as pd

import gibbsglm as gg
from gibbsglm.command.arguments import QUESTIONS, given
from gibbsglm.command.messages import flag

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
    path = os.path.expanduser(args.subject_data)
    options = {
        "sep": None,
        "engine": "python",
        "encoding": args.encoding or "utf-8-sig",
        "decimal": args.decimal or ".",
    }
    spelt = dict.fromkeys([args.subjects, *args.keys], str)  # so that the patients 1.1 and 1.10 stay apart
    return pd.read_csv(path, dtype=spelt, **options)


def _text(table: pd.DataFrame, estimates: list[str]) -> str:
    shown = table[[*(name for name in _KEYS if name in table), *estimates, "p", "q", "subjects", "status"]]
    return str(
        shown.fillna({"first": "", "second": ""}).to_string(index=False, float_format="{:.4g}".format, na_rep="")
    )
