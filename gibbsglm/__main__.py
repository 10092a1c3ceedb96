"""``python -m gibbsglm DATA FORMULA``: fit a model, and print its summary."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gibbsglm as gg
from gibbsglm.common.errors import suggestion
from gibbsglm.data.files.request import Request
from gibbsglm.data.files.tables import read_table
from gibbsglm.data.pattern import load_window
from gibbsglm.models.ppm.model import EDGES, SCHEMES


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        prog="python -m gibbsglm",
        description="Fit a model to a point pattern, and print its summary.",
        allow_abbrev=False,
    )
    add = made.add_argument
    add("data", metavar="DATA", help=f"a file of points, or one of: {', '.join(gg.datasets.catalogue().index)}")
    add("formula", metavar="FORMULA", help='such as "~ x + y + Strauss(r=0.7)"')
    add("--window", nargs="+", metavar="W", help="XMIN YMIN XMAX YMAX, or a file of polygons")
    add("--coords", nargs="+", metavar="COLUMN", help="the coordinate columns, if their names are unusual")
    add("--marks", metavar="COLUMN", help="the column of types or measurements")
    add("--groups", metavar="COLUMN", help="the column that says which replicate a point is in")
    add(
        "--covariate",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "GEOTIFF"),
        help="a raster; may be repeated",
    )
    add("--edge", choices=EDGES, default="border", help="the edge rule (default: border)")
    add("--border", type=float, help="the width of the border (default: the model's reach)")
    add("--quadrature", choices=list(SCHEMES), help="the scheme (default: midpoint)")
    add("--encoding", help="the code page of a text file")
    add("--decimal", choices=[".", ","], metavar="SIGN", help="the decimal sign, . or ,")
    add("--sheet", help="the sheet of a workbook, or the layer of a GeoPackage")
    add("--save", metavar="FILE", help="also write the fit, for gibbsglm.load")
    add("--version", action="version", version=gg.__version__)
    return made


def _window(words: list[str] | None) -> Any:
    if words is None or (len(words) == 1 and Path(words[0]).is_file()):
        return words and words[0]
    try:
        return [float(number) for word in words for number in word.replace(",", " ").split()]
    except ValueError:
        raise ValueError(
            f"--window takes XMIN YMIN XMAX YMAX, or a file that exists; got {' '.join(words)!r}."
        ) from None


def _data(args: argparse.Namespace, window: Any) -> Any:
    names, reading = (
        gg.datasets.catalogue().index,
        {name: getattr(args, name) for name in ("encoding", "decimal", "sheet")},
    )
    if Path(args.data).expanduser().is_file():
        region = load_window(window)[0]
        dim = None if region is None else region.dim
        return read_table(args.data, Request(args.coords, dim, args.marks, args.groups, **reading)).frame
    if args.data not in names:
        raise ValueError(
            f"{args.data!r} is neither a file nor a data set.{suggestion(args.data, names)} The data sets are "
            f"{', '.join(names)}."
        )
    if any(reading.values()):
        raise ValueError("--encoding, --decimal and --sheet apply to files, not to data sets.")
    return gg.datasets.load(args.data)


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash a console with a narrow code page
    with warnings.catch_warnings():
        warnings.simplefilter("always", gg.GibbsWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            window = _window(args.window)
            options = {
                name: getattr(args, name) for name in ("coords", "marks", "groups", "quadrature", "edge", "border")
            }
            covariates = {name: Path(path) for name, path in args.covariate}
            results = gg.ppm(args.formula, _data(args, window), window=window, covariates=covariates, **options).fit()
            print(results.summary())
            if args.save:
                results.save(args.save)
        except (ValueError, TypeError, OSError, ImportError) as error:
            print("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]), file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
