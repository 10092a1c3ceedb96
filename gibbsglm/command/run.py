"""One run of the command line: read, fit, print and save."""

from __future__ import annotations

import argparse
import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gibbsglm as gg
from gibbsglm.command import arguments, questions
from gibbsglm.command.arguments import FIT, MODEL, PROXIMITY, READING, given
from gibbsglm.command.messages import describe, flag, in_flags
from gibbsglm.common.errors import suggestion
from gibbsglm.data.crs import declared_crs, is_geographic
from gibbsglm.data.files.request import Request
from gibbsglm.data.files.tables import read_outlines, read_table
from gibbsglm.data.outlines import outline
from gibbsglm.data.windows import as_window, in_system, load_group_windows
from gibbsglm.formula.parsing import Formula
from gibbsglm.terms import TERMS
from gibbsglm.terms.clusters import Cox

_INTERRUPTED = 130  # as shells report Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    args = arguments.parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash a console with a narrow code page
    with warnings.catch_warnings():
        warnings.simplefilter("always", gg.GibbsWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {in_flags(str(message))}", file=sys.stderr)
        try:
            _run(args)
        except KeyboardInterrupt:
            return _INTERRUPTED
        except Exception as error:
            if args.traceback:
                raise
            print(f"error: {describe(error)}", file=sys.stderr)
            return 1
    return 0


def _run(args: argparse.Namespace) -> None:
    if not arguments.is_data(args.data) and (arguments.is_formula(args.data) or arguments.is_data(args.formula)):
        raise ValueError(f'DATA comes first, and then FORMULA: python -m gibbsglm {args.formula} "{args.data}"')
    covariates = _covariates(args.covariate)
    target = args.save and _save_target(args, list(covariates.values()))
    ask = questions.asked(args, is_cohort=args.formula == "proximity" or args.subjects is not None)
    results = _proximity(args) if args.formula == "proximity" else _fit(args, covariates)
    print(results.summary())
    if target:
        results.save(target)
    for title, table in ask(results):
        print(f"\n{title}\n{table}")


def _proximity(args: argparse.Namespace) -> gg.CohortResults:
    others = {name: value for name in ("window", "outline", "covariate") if (value := getattr(args, name))}
    _refuse_unknown(
        gg.proximity, others | given(args, (*MODEL, *FIT)), "proximity, which takes --r and needs no window"
    )
    radii, points = arguments.radii_of(args.r), _points(args)
    among = None if args.among is None else [name.strip() for name in args.among.split(",")]
    del points["window"]
    return gg.proximity(r=radii, subjects=args.subjects, among=among, **points)


def _fit(args: argparse.Namespace, covariates: dict[str, Path]) -> Any:
    options = _fit_options(args)
    family, kind = _family(args)
    _refuse_unknown(family, given(args, (*MODEL, *PROXIMITY)), kind)
    if len(args.keys) > 1 and (family is not gg.cohort or args.outline is not None):
        raise ValueError("Several --groups need proximity or --subjects, and no --outline. Join them into one column.")
    model = family(args.formula, covariates=covariates, **_points(args), **given(args, MODEL))
    _refuse_unknown(model.fit, given(args, FIT), kind)
    return model.fit(**options)


def _family(args: argparse.Namespace) -> tuple[Callable[..., Any], str]:
    """The function that sets up the model, and what to call that kind of model."""
    terms = {name for factor in Formula(args.formula).factors for name in factor.called} & set(TERMS)
    if any(issubclass(TERMS[name], Cox) for name in terms):
        return gg.kppm, "a cluster model"
    if args.subjects is not None:
        return gg.cohort, "a fit with --subjects, whose errors come from the spread between them"
    return gg.ppm, "a formula without a cluster term such as Thomas()"


def _refuse_unknown(function: Callable[..., object], options: dict[str, Any], kind: str) -> None:
    known = inspect.signature(function).parameters
    if unknown := [name for name in options if name not in known]:
        raise ValueError(f"{flag(unknown[0])} does not apply to {kind}. Leave it out.")


def _fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of ``fit``. --blocks and --cluster each belong to one kind of errors, and so imply it."""
    options = given(args, FIT)
    if args.cluster is not None:
        options.setdefault("cov_type", "cluster")
    if args.blocks is not None:
        options.setdefault("cov_type", "spatial")
        if args.blocks.isdecimal():
            options["blocks"] = int(args.blocks)
        elif os.path.isfile(os.path.expanduser(args.blocks)):
            options["blocks"] = read_outlines(args.blocks)
        else:
            raise ValueError(f"--blocks takes a count, or a file of polygons that exists; got {args.blocks!r}.")
    return options


def _covariates(pairs: list[list[str]]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for name, word in pairs:
        if name in paths:
            raise ValueError(f"--covariate {name} is given twice. Give each raster a name of its own.")
        paths[name] = Path(os.path.expanduser(word))
        if not paths[name].exists():
            raise ValueError(f"--covariate takes a name and then a file, but there is no file {word!r}.")
    return paths


def _save_target(args: argparse.Namespace, rasters: list[Path]) -> Path:
    """Where to save. It is checked before the fit, which may take long."""
    target = Path(os.path.expanduser(args.save))
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"--save takes the name of a file in a folder that exists; got {args.save!r}.")
    words = args.data, args.blocks or "", args.subject_data or "", *(args.window or ())
    inputs = [Path(os.path.expanduser(word)) for word in words] + rasters
    for path in filter(os.path.isfile, inputs):
        # Shapefiles and rasters keep parts of themselves in files of the same name beside them.
        parts = [path.with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj", ".cpg", ".tfw", ".hdr")]
        if target.exists() and any(part.exists() and target.samefile(part) for part in (path, *parts)):
            raise ValueError(f"--save would overwrite the input {args.save}. Choose another name, such as fit.zip.")
    return target


def _points(args: argparse.Namespace) -> dict[str, Any]:
    """The data, window, coords, marks and groups of the model."""
    window: Any = arguments.window_of(args.window)
    coords: Any = arguments.coords_of(args.coords)
    if os.path.isfile(os.path.expanduser(args.data)):
        window, dim = _region(window, args.crs, args.groups if len(args.keys) == 1 else None)
        marks, groups = arguments.column_of(args.marks), arguments.column_of(args.groups)
        labels = tuple(filter(None, [args.subjects, args.cluster, *args.keys]))
        table = read_table(args.data, Request(coords, dim, marks, groups, labels=labels, **given(args, READING)))
        data, coords, marks, groups = table.frame, table.coords, table.marks, table.groups
    else:
        data, marks, groups = _data_set(args), args.marks, args.groups
    if args.outline is not None:
        window = outline(data, args.outline, within=window, coords=coords, groups=groups)
    keys = [*args.keys[:-1], groups] if len(args.keys) > 1 else groups
    return {"data": data, "window": window, "coords": coords, "marks": marks, "groups": keys}


def _region(window: str | list[float] | None, crs: str | None, groups: str | None) -> tuple[Any, int | None]:
    """The window, read once, and its dimension, which says how many coordinates to look for."""
    if not isinstance(window, str):
        return window, None if window is None else len(window) // 2
    shapes = in_system(read_outlines(window, groups), crs, groups)
    if is_geographic(declared_crs(shapes)):  # the model decides whether it takes degrees
        return shapes, 2
    region = as_window(shapes) if groups is None else load_group_windows(shapes, groups)
    return region, region.dim


def _data_set(args: argparse.Namespace) -> gg.PointPattern:
    names = gg.datasets.catalogue().index
    if args.data not in names:
        raise ValueError(
            f"{args.data!r} is neither a file nor a data set.{suggestion(args.data, names)} The data sets are "
            f"{', '.join(names)}."
        )
    if options := given(args, READING):
        raise ValueError(f"{flag(next(iter(options)))} applies to files, not to data sets.")
    return gg.datasets.load(args.data)
