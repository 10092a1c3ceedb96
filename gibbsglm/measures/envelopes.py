"""Envelopes and tests of a pattern under a null hypothesis that is no fitted model."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from gibbsglm.common import checks
from gibbsglm.common.arrays import Seed
from gibbsglm.common.keywords import require_known
from gibbsglm.data.by_point import Data, by_group
from gibbsglm.data.kinds import chosen_types, count, types_in
from gibbsglm.data.replicates import PatternLike, as_patterns, is_patterns
from gibbsglm.geometry.windows import Box
from gibbsglm.inference import monte_carlo
from gibbsglm.inference.curve_options import OF_MARKS, FunctionLike, TypesLike, goes_by_type
from gibbsglm.inference.curves import Curves
from gibbsglm.inference.monte_carlo import Envelope, Experiment, TestResult
from gibbsglm.measures.nulls import NULLS, Drawing, GivenExperiment, NullLike, Reader, Relabelling, Scattering
from gibbsglm.measures.shifts import Sliding, SlidingExperiment, Wrapping

_SIZE = 199
_OF_DATA, _OF_CURVES = ("window", "coords", "marks", "groups"), ("correction", "intensity", "bandwidth")
_OF_NULLS = {"among": "relabel", "shifted": "shift", "wrap": "shift"}


def envelope(
    data: PatternLike,
    size: int | None = None,
    *,
    null: NullLike = "random",
    function: FunctionLike | None = None,
    kind: str = "rank",
    alpha: float = 0.05,
    r: ArrayLike | None = None,
    types: TypesLike | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    **options: Any,
) -> Envelope:
    """A band for summary functions of a pattern under a null hypothesis, with the p-value of its test.

    Parameters
    ----------
    data : PointPattern, DataFrame, GeoDataFrame or Replicates
        For a fit, use its own method ``envelope``.
    size : int, optional
        The number of simulations, 199 by default.
    null : {"random", "relabel", "shift"}, list of patterns, or callable
        "random" scatters the points evenly. "relabel" shuffles the marks over the points: it asks whether marks depend
        on place. "shift" moves one type against the rest: it asks whether the types are independent, whatever each does
        by itself, and takes both to be stationary. Or give your own patterns, or a function that draws one from a NumPy
        Generator. Groups are treated each by itself, and their curves are pooled.
    function : str, callable or list, optional
        As for a fit's ``gof_test``. By default "L"; or "mark_correlation" when measurements are relabelled.
    kind : {"rank", "global", "pointwise"}
    alpha, r, rng, n_jobs
        As for a fit's ``envelope``.
    types : pair of labels, list of pairs, or "each", optional
        By default the types are pooled; but "relabel" takes every pair, and "shift" every pair that a shift parts.
    among : list of labels, optional
        For "relabel": shuffle only these types among each other.
    shifted : label or list of labels, optional
        For "shift": the type that moves. By default the second of the pair in `types`, or of the data's two.
    wrap : bool, optional
        For "shift": whether points that leave a box come in at the other side. By default they do not: both types are
        cut down to the ground that they still share, and the curves' greater scatter is corrected (Mrkvička and others
        2021). Wrapping joins places that were never neighbours, so it rejects too often if the types are patchy.
    correction, intensity, bandwidth
        As for a fit's ``gof_test``.
    window, coords, marks, groups
        As for `ppm`.

    Returns
    -------
    Envelope

    Examples
    --------
    >>> import gibbsglm as gg
    >>> cells = gg.datasets.load("amacrine")
    >>> gg.envelope(cells, 39, null="relabel", rng=1).pvalue
    0.025
    >>> gg.envelope(cells, 39, null="shift", rng=1).pvalue > 0.05
    True
    """
    experiment, note = _experiment("envelope", data, size, null, function, r, types, options)
    found = monte_carlo.envelope(experiment, kind, alpha, rng, n_jobs)
    return replace(found, notes=[note, *found.notes])


def gof_test(
    data: PatternLike,
    size: int | None = None,
    *,
    null: NullLike = "random",
    function: FunctionLike | None = None,
    statistic: str = "rank",
    r: ArrayLike | None = None,
    types: TypesLike | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    **options: Any,
) -> TestResult:
    """The Monte Carlo test of a null hypothesis. The arguments are those of `envelope`.

    `statistic` is "rank", "mad" or "cvm", as for a fit's ``gof_test``.

    Examples
    --------
    >>> import gibbsglm as gg
    >>> gg.gof_test(gg.datasets.load("longleaf"), 19, null="relabel", statistic="cvm", rng=1).pvalue
    0.05
    """
    experiment, note = _experiment("gof_test", data, size, null, function, r, types, options)
    found = monte_carlo.goodness_of_fit(experiment, statistic, rng, n_jobs)
    return replace(found, notes=[note, *found.notes])


def _experiment(
    caller: str,
    given: PatternLike,
    size: int | None,
    null: Any,
    function: FunctionLike | None,
    r: ArrayLike | None,
    types: TypesLike | None,
    options: Mapping[str, Any],
) -> tuple[Experiment, str]:
    """What is to be simulated and measured, and a note that says what the null is."""
    require_known(caller, options, [*_OF_DATA, *_OF_CURVES, *_OF_NULLS])
    if hasattr(given, "formula") or (hasattr(given, "params") and not isinstance(given, pd.DataFrame)):
        raise TypeError(f"gg.{caller} takes a pattern. A fit has a method of its own: res.{caller}().")
    name = checks.one_of("null", null, NULLS) if isinstance(null, str) else None
    for option, owner in _OF_NULLS.items():
        if options.get(option) is not None and name != owner:
            raise ValueError(f"{option} belongs to null={owner!r}. Leave it out.")
    window, coords, marks, groups = map(options.get, _OF_DATA)
    data, draws = as_patterns(given, window, coords, marks, groups), _SIZE if size is None else size
    settings: dict[str, Any] = {"r": r} | {option: options.get(option) for option in _OF_CURVES}
    if name == "relabel":
        return _relabelling(data, draws, function, types, options.get("among"), settings)
    if name == "shift":
        return _shifting(data, draws, function or "L", types, options, settings)
    curves = Curves.suited_to(data, function or "L", types=types, **settings)
    read = Reader(data, coords, curves)
    if name == "random":
        if curves.intensity is not None:
            raise ValueError("Random points have no trend. To allow for one, fit it with gg.ppm and test that fit.")
        return Experiment(data, Scattering(data), curves, draws), "Null: as many points, scattered at random."
    if callable(null):
        return Experiment(data, Drawing(null, read), curves, draws), "Null: patterns from your function."
    if is_patterns(null) or isinstance(null, pd.DataFrame) or not pd.api.types.is_list_like(null):
        raise TypeError(
            f"null must be one of {NULLS}, a list of patterns, or a function that draws one; got {null!r:.60}."
        )
    patterns = [read(own) for own in null]
    if size not in (None, len(patterns)) or len(patterns) < 2:
        raise ValueError(f"null has {len(patterns)} patterns. Give two at least, and leave size out: all are used.")
    return GivenExperiment(data, Scattering(data), curves, len(patterns), patterns=patterns), "Null: your own patterns."


def _relabelling(
    data: Data,
    size: int,
    function: FunctionLike | None,
    types: TypesLike | None,
    among: object,
    settings: dict[str, Any],
) -> tuple[Experiment, str]:
    first = next(iter(by_group(data).values()))
    if first.marks is None:
        raise ValueError("null='relabel' shuffles marks. Name the column that holds them, as in marks='species'.")
    function = function or ("mark_correlation" if first.types is None else "L")
    pool = chosen_types(data, among, "among")[0]
    present = [kind for kind in (types_in(data) if among is None else pool) if count(data, kind)]
    if first.types is not None and len(present) < 2 and (first.sizes is None or goes_by_type(function)):
        raise ValueError("null='relabel' needs points of two types at least, or nothing changes.")
    if types is None and first.types is not None and goes_by_type(function):
        types = "each" if among is None else [(a, b) for k, a in enumerate(pool) for b in pool[k:]]
    curves = Curves.suited_to(data, function, types=types, **settings)
    if all(curve.own is None and curve.name not in OF_MARKS and curve.types[0] is None for curve in curves.curves):
        raise ValueError(
            "Relabelling keeps the points where they are, so pooled curves cannot vary. Name types, or for a "
            "measurement use function='mark_correlation' or 'mark_variogram'."
        )
    if among is not None and all(curve.own is None and not {None, *pool} & {*curve.types} for curve in curves.curves):
        raise ValueError(f"Shuffling {pool} leaves the curves of other types as they are. Name one of those in types=.")
    if among is None and first.types and first.sizes is not None and set(curves.names) <= set(OF_MARKS):
        within = Relabelling(data, [[kind] for kind in types_in(data)])
        return Experiment(data, within, curves, size), f"Null: {first.sizes.name} is shuffled within each type."
    note = f"Null: {first.marks.name} is shuffled over the points{'' if among is None else f' of {pool}'}."
    return Experiment(data, Relabelling(data, [pool]), curves, size), note


def _shifting(
    data: Data,
    size: int,
    function: FunctionLike,
    types: TypesLike | None,
    options: Mapping[str, Any],
    settings: dict[str, Any],
) -> tuple[Experiment, str]:
    present, wrap = [kind for kind in types_in(data) if count(data, kind)], options.get("wrap")
    if len(present) < 2:
        raise ValueError("null='shift' moves one type against another. Name a column of two or more: marks='species'.")
    if wrap not in (None, True, False):
        raise TypeError(f"wrap must be True or False; got {wrap!r}.")
    if wrap and not all(isinstance(pattern.window, Box) for pattern in by_group(data).values()):
        raise ValueError("Only a box has opposite sides to join, and this window is a polygon. Leave wrap out.")
    if settings["intensity"] is not None:
        raise ValueError(
            "A shift takes points away from their trend, so it needs stationary types and takes no intensity. With a "
            "trend, fit it with gg.ppm or gg.kppm, and test that fit's curves between types."
        )
    shifted = _shifted(data, present, options.get("shifted"), types, bool(wrap))
    apart = wrap and options.get("shifted") is None
    across = [(first, second) for first in present if first not in shifted for second in shifted]
    parted = list(itertools.combinations(present, 2)) if apart else across
    if goes_by_type(function) and (types is None or (isinstance(types, str) and types == "each")):
        types = parted
    curves = Curves.suited_to(data, function, types=types, **settings)
    for curve in curves.curves:
        if curve.own is None and curve.types not in parted and curve.types[::-1] not in parted:
            raise ValueError(
                f"Shifting {', '.join(map(repr, shifted))} leaves {curve.name} of {curve.types} as it was. Use a "
                f"function between two types, with types= among {parted[:6]}."
            )
    moved = "each type" if apart and len(present) > 2 else " and ".join(map(str, shifted))
    if wrap:
        return Experiment(
            data, Wrapping(data, shifted, bool(apart)), curves, size
        ), f"Null: {moved} is shifted round a torus."
    note = f"Null: {moved} is shifted, and compared with the rest on the ground that they still share."
    return SlidingExperiment(data, Sliding(data, shifted), curves, size), note


def _shifted(data: Data, present: Sequence[Hashable], given: object, types: Any, wrap: bool) -> list[Hashable]:
    if given is not None:
        if set(present) <= set(shifted := chosen_types(data, given, "shifted")[0]):
            raise ValueError("shifted names every type, so none moves against another. Leave one out.")
        return shifted
    if wrap:
        return list(present[1:])
    if isinstance(types, list | tuple) and types:
        pairs = types if isinstance(types[0], list | tuple) else [types]
        return chosen_types(data, [pair[-1] for pair in pairs])[0]
    if len(present) > 2:
        raise ValueError(
            f"Say which of the {len(present)} types to test: a pair with types=({present[0]!r}, {present[1]!r}), or "
            f"one against each of the others with shifted={present[0]!r}."
        )
    return [present[1]]
