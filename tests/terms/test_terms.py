"""One battery of checks that every term passes. A new term needs only a line in CASES."""

import functools
import itertools
import pickle
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import BOX, ELL, assert_mean, assert_within, at_bounds, distances, pair_distances, spaced, uniform
from scipy.sparse.csgraph import connected_components

import gibbsglm as gg
from gibbsglm.estimation.sums import group_scores
from gibbsglm.geometry.indexed_pattern import Sites
from gibbsglm.geometry.neighbours import Pairs
from gibbsglm.quadrature.layout import Resolution
from gibbsglm.quadrature.midpoint import SizedMidpoint
from gibbsglm.terms import TERMS
from gibbsglm.terms.local import TypedLocalInteraction

WINDOW = gg.as_window(BOX)


class Cone(gg.PairInteraction):
    repulsive = True

    def __init__(self, r):
        self.r = self.range = r

    def potential(self, distance):
        return 1 - distance / self.r


class Wedges(gg.LocalInteraction):
    """Pairs of neighbours of a point."""

    repulsive = True

    def __init__(self, r):
        self.r, self.range, self.args = r, 2 * r, (r,)

    @staticmethod
    def change(points, site, args):
        own = others = 0
        for i in range(len(points)):
            if np.sum((points[i] - site[:3]) ** 2) <= args[0] ** 2:
                own += 1
                for j in range(len(points)):
                    others += j != i and np.sum((points[i] - points[j]) ** 2) <= args[0] ** 2
        return own * (own - 1) / 2 + others


class MultiLonely(TypedLocalInteraction):
    """For each type, how many of its points have no neighbour of another type."""

    def __init__(self, r):
        self.r, self.range, self.args = r, 2 * r, (r,)

    def prepare(self, types):
        self.symbols = tuple(f"gamma[{label}]" for label in types)

    @staticmethod
    def change(points, types, site, kind, args, out):
        def near(a, b):
            return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2 <= args[0] ** 2

        out[kind] = 1
        for i in range(len(points)):
            if types[i] != kind and near(points[i], site):
                out[kind], lonely = 0, True
                for j in range(len(points)):
                    lonely &= types[j] == types[i] or not near(points[i], points[j])
                out[types[i]] -= lonely


def lonely(coords, types):
    alone = ~np.any((distances(coords, coords) <= 0.7) & (types[:, None] != types), axis=1)
    return np.bincount(types, alone, 2)


def saturated_by_types(r, sat):
    def total(coords, types):
        near = (distances(coords, coords) <= np.broadcast_to(r, (2, 2))[types][:, types]) - np.eye(len(coords))
        one_way = np.eye(2)[types].T @ np.minimum(near @ np.eye(2)[types], sat)
        return np.array([one_way[0, 0], one_way[0, 1] + one_way[1, 0], one_way[1, 1]])

    return total


def over_pairs(function):
    return lambda coords, types: np.atleast_1d(np.sum(function(pair_distances(coords)), axis=-1))


def counts(coords, r):
    return (distances(coords, coords) <= r).sum(axis=1) - 1


def triangles(coords, types):
    near = (distances(coords, coords) <= 1.3) - np.eye(len(coords))
    return [np.trace(near @ near @ near) / 6]


@functools.cache
def covered(centres):
    discs = shapely.buffer(shapely.points(centres), 0.45, quad_segs=1024)
    return shapely.union_all(discs).area / discs[0].area


def overlap(coords, types):
    count, clumps = connected_components(distances(coords, coords) < 0.9)
    return [len(coords) - sum(covered(tuple(map(tuple, coords[clumps == k]))) for k in range(count))]


def tiles(coords, window=WINDOW):
    cells = shapely.voronoi_polygons(shapely.multipoints(coords), extend_to=window.geometry.buffer(20))
    return shapely.area(shapely.intersection(shapely.get_parts(cells), window.geometry))


def by_types(radii):
    def total(coords, types):
        first, second = (types[index] for index in np.triu_indices(len(coords), 1))
        pairs = [(a, b) for a, b in [(0, 0), (0, 1), (1, 1)] if not np.isnan(radii[a][b])]
        return [np.sum((pair_distances(coords) <= radii[a][b]) & (first + second == a + b)) for a, b in pairs]

    return total


def spline_total(coords, types):
    from scipy.interpolate import BSpline

    apart = pair_distances(coords)
    basis = BSpline.design_matrix(apart[apart <= 1.2] / 1.2, np.arange(-3, 7) / 3, 3).toarray().sum(axis=0)
    return basis[:-1] - basis[-1] * np.array([0, 0, 0, 1, 4])


def nothing(coords, types):
    return []


RADII = [[0.9, np.nan], [np.nan, 0.7]]
SCALES = [[0.9, 0.7], [0.7, 0.8]]
CORES = [[0.2, 0.1], [0.1, np.nan]]


@dataclass(frozen=True)
class Case:
    """A term in units of u, its total statistic, parameters to simulate from, its hard core, and bad arguments."""

    term: str
    total: Callable
    params: dict
    bad: tuple
    core: float = 0.0
    tolerance: float = 1e-9
    planar: bool = False

    @property
    def typed(self):
        return self.term.startswith("Multi")

    def formula(self):
        return f"~ {'type + ' * self.typed}{self.term}"


TWO = {"beta[a]": 0.9, "beta[b]": 0.7}
CASES = [
    Case("Strauss(r=0.7 * u)", over_pairs(lambda d: d <= 0.7), {"beta": 2, "gamma": 0.3}, ("0", "-1", "'a'", "np.inf")),
    Case("Hardcore(h=0.2 * u)", nothing, {"beta": 1.5}, ("0", "np.nan"), 0.2),
    Case(
        "StraussHard(r=0.7 * u, h=0.2 * u)",
        over_pairs(lambda d: d <= 0.7),
        {"beta": 0.9, "gamma": 1.2},
        ("1, 1", "1, 0"),
        0.2,
    ),
    Case(
        "PairPiece(r=[0.5 * u, u])",
        over_pairs(lambda d: [d <= 0.5, (d > 0.5) & (d <= 1)]),
        {"beta": 3, "gamma[1]": 0.2, "gamma[2]": 0.7},
        ("[2, 1]", "[]", "[0, 1]"),
    ),
    Case(
        "Softcore(kappa=0.5)",
        over_pairs(lambda d: -(d**-4)),
        {"beta": 1.5, "sigma": 0.35},
        ("0", "1", "0.5, -1"),
        tolerance=1e-6,
    ),
    Case("Softcore(kappa=0.1)", over_pairs(lambda d: -(d**-20)), {"beta": 1.5, "sigma": 0.35}, ("'x'",), tolerance=100),
    Case(
        "LennardJones(reach=1.5 * u)",
        over_pairs(lambda d: [-(d**-12) * (d <= 1.5), d**-6 * (d <= 1.5)]),
        {"beta": 1, "sigma": 0.3, "epsilon": 0.7},
        ("0",),
        tolerance=1e-6,
    ),
    Case(
        "DiggleGratton(delta=0.2 * u, rho=u)",
        over_pairs(lambda d: np.log(np.clip((d - 0.2) / 0.8, 1e-300, 1))),
        {"beta": 3, "kappa": 0.7},
        ("1, 1", "-1, 1"),
        0.2,
    ),
    Case(
        "Fiksel(r=u, h=0.2 * u, kappa=2 / u)",
        over_pairs(lambda d: np.exp(-2 * d) * (d <= 1)),
        {"beta": 2.5, "a": -2},
        ("1, 2, 1", "1, 0.1, np.nan"),
        0.2,
    ),
    Case(
        "Pairwise(lambda d: np.column_stack([d < 0.43 * u, 1 - d / u]), reach=u)",
        over_pairs(lambda d: [d < 0.43, np.maximum(1 - d, 0)]),
        {"beta": 2.5, "gamma[1]": 0.5, "gamma[2]": 0.4},
        ("3, 1", "np.sqrt, 0", "lambda d: 1, 1", "lambda d: np.log(-d), 1"),
    ),
    Case(
        "PairSpline(reach=1.2 * u, k=5, penalty=0.01)",
        spline_total,
        {"beta": 3} | {f"spline[{k}]": v for k, v in enumerate([-2, -1.5, -0.8, -0.3, 0], 1)},
        ("0", "1, k=2", "1, penalty=-1"),
    ),
    Case(
        "Geyer(r=0.7 * u, sat=1.5)",
        lambda coords, types: [np.minimum(counts(coords, 0.7), 1.5).sum()],
        {"beta": 0.6, "gamma": 1.4},
        ("1, 0", "0, 1", "1, np.inf"),
    ),
    Case("Triplets(r=1.3 * u)", triangles, {"beta": 2, "gamma": 0.7}, ("0",)),
    Case("AreaInter(r=0.45 * u)", overlap, {"beta": 0.7, "eta": 3}, ("-1",), tolerance=1e-5, planar=True),
    Case(
        "OrdThresh(v0=0.7 * u * u)",
        lambda coords, types: [np.sum(tiles(coords) <= 0.7)],
        {"beta": 1.8, "gamma": 0.5},
        ("0",),
        planar=True,
    ),
    Case(
        "Ord(lambda v: np.exp(-v / u / u))",
        lambda coords, types: [np.exp(-tiles(coords)).sum()],
        {"beta": 3, "gamma": 0.2},
        ("2", "lambda v: v[:1]"),
        planar=True,
    ),
    Case(
        "MultiStrauss(r=u * np.array(RADII))",
        by_types(RADII),
        TWO | {"gamma[a,a]": 0.3, "gamma[b,b]": 0.6},
        ("[[1, 2], [3, 1]]", "-1", "np.ones((3, 3))", "[[np.nan]]"),
    ),
    Case("MultiHard(h=u * np.array(CORES))", nothing, TWO, ("0", "[1, 2]")),
    Case(
        "MultiStraussHard(r=0.8 * u, h=u * np.array(CORES))",
        by_types([[0.8] * 2] * 2),
        TWO | {"gamma[a,a]": 0.6, "gamma[a,b]": 1.2, "gamma[b,b]": 0.5},
        ("1, 2",),
    ),
    Case(
        "MultiGeyer(r=u * np.array(SCALES), sat=1.5)",
        saturated_by_types(SCALES, 1.5),
        {"beta[a]": 0.5, "beta[b]": 0.9, "gamma[a,a]": 1.5, "gamma[a,b]": 0.8, "gamma[b,b]": 0.7},
        ("1, 0", "0, 1", "1, [[1, 2], [3, 1]]", "0.1, np.ones((3, 3))", "RADII, [[np.nan, 1], [1, np.nan]]"),
    ),
    Case("MultiLonely(r=0.7 * u)", lonely, TWO | {"gamma[a]": 0.5, "gamma[b]": 1.5}, ()),
    Case("OgataI(alpha=1 / u, beta=6 / u / u)", nothing, {"beta": 1.3}, ("-1, 1", "0, 0", "")),
    Case("OgataII(alpha=0.2, beta=5 / u / u)", nothing, {"beta": 1.5}, ("0, -1",)),
    Case("OgataIII(alpha=1, beta=2, sigma=0.2 * u)", nothing, {"beta": 1.2}, ("0, 1, 0",)),
    Case("Cone(r=u)", over_pairs(lambda d: np.maximum(1 - d, 0)), {"beta": 2.5, "gamma": 0.2}, ()),
    Case(
        "Wedges(r=0.8 * u)",
        lambda coords, types: [np.sum(counts(coords, 0.8) * (counts(coords, 0.8) - 1)) / 2],
        {"beta": 2, "gamma": 0.7},
        (),
    ),
    Case(
        "Hardcore(h=0.2 * u) + Geyer(r=0.6 * u, sat=2) + Strauss(r=u)",
        lambda coords, types: [np.minimum(counts(coords, 0.6), 2).sum(), counts(coords, 1).sum() / 2],
        {"beta": 2, "Geyer.gamma": 1.3, "Strauss.gamma": 0.7},
        (),
        0.2,
    ),
]
every_term = pytest.mark.parametrize("case", CASES, ids=[case.term.split("(")[0] for case in CASES])
UNIT = {"u": 1.0}


def sample(case, count=90, window=BOX, unit=1.0):
    coords = spaced(count, window).coords
    marks = {"marks": np.resize(["a", "b"], count)} if case.typed else {}
    frame = gg.PointPattern(coords, window, **marks).to_frame().rename(columns={"marks": "type"})
    frame[list("xyz"[: coords.shape[1]])] *= unit
    scaled = shapely.transform(window, lambda corners: corners * unit) if window is ELL else np.multiply(window, unit)
    return gg.PointPattern(frame, scaled, marks="type" if case.typed else None)


# Terms that see the sizes of a pair, each with what the pair adds. Their fits are tried in test_sizes.py.
SIZED = {
    "Overlap(scale=0.6 * u)": lambda d, a, b: [d <= 0.6 * (a + b)],
    "SizedPairwise(lambda d, a, b: [a * b * (1 - d / u), abs(a - b)], reach=u)": lambda d, a, b: [
        a * b * (1 - d) * (d <= 1),
        abs(a - b) * (d <= 1),
    ],
}


@pytest.mark.parametrize("term", SIZED)
@pytest.mark.parametrize(("window", "unit"), [(BOX, 1), (BOX, 1e-6), ([(0, 40)], 1e6), ([(0, 4)] * 3, 1)])
def test_a_sized_column_is_a_sum_over_pairs_in_any_unit_and_dimension(term, window, unit):
    coords, sizes = uniform(50, window).coords, np.linspace(0.2, 1.4, 50)
    points = gg.PointPattern(coords * unit, np.multiply(window, unit), marks=pd.Series(sizes, name="dbh"))
    scheme = gg.Midpoint(3)
    design = gg.ppm(f"~ {term}", points, edge="none", names={"u": unit}, quadrature=scheme).design
    apart = distances(design[list("xyz"[: len(window)])].to_numpy() / unit, coords)
    known = np.sum(np.array(SIZED[term](apart, design[["dbh"]].to_numpy(), sizes)) * (apart > 1e-9), axis=2).T
    np.testing.assert_allclose(design.iloc[:, -known.shape[1] :], known, atol=1e-9)


def test_the_battery_has_every_term():
    tested = {name for term in [*(case.term for case in CASES), *SIZED] for name in TERMS if f"{name}(" in term}
    assert tested == set(TERMS) - {"Thomas", "MaternCluster", "CauchyCluster", "LogGaussian", "Field"}
    assert all(getattr(gg, name) is term for name, term in TERMS.items())


@every_term
def test_column_is_the_change_in_the_total_statistic(case):
    model = gg.ppm(case.formula(), sample(case, 50), edge="none", names=UNIT)
    spec, pattern = model.spec, model.scenes[0].pattern
    coords, types = pattern.coords, np.array(pattern.types)

    def columns(sites):
        return spec.interactions(spec.components, pattern, sites)

    whole, places = np.array(case.total(coords, types)), uniform(25, seed=5).coords
    kinds = np.arange(25) % spec.marks.type_count
    added = columns(Sites(places, kinds))
    expected = np.array(
        [case.total(np.vstack([coords, place]), np.append(types, kind)) - whole for place, kind in zip(places, kinds)]
    )
    allowed = added.offset > -np.inf
    np.testing.assert_allclose(added.columns[allowed], expected[allowed], rtol=1e-6, atol=case.tolerance * 100)
    if case.core:
        np.testing.assert_array_equal(allowed, distances(places, coords).min(axis=1) > case.core)

    def without(*gone):
        return np.array(case.total(np.delete(coords, gone, axis=0), np.delete(types, gone)))

    np.testing.assert_allclose(
        columns(pattern.sites).columns[:10],
        [whole - without(k) for k in range(10)],
        rtol=1e-6,
        atol=case.tolerance * 100,
    )
    first, second = np.array(
        [pair for pair in itertools.combinations(range(14), 2) if distances(*coords[pair, None]) < 2]
    ).T
    pairs = Pairs(slice(0, 50), first, second, np.sum((coords[first] - coords[second]) ** 2, axis=1))
    mutual = np.hstack([component.term.mutual(pattern, pairs) for component in spec.components])
    expected = [whole - without(i) - without(j) + without(i, j) for i, j in zip(first, second)]
    np.testing.assert_allclose(mutual, expected, rtol=1e-6, atol=case.tolerance * 100)


@at_bounds
@every_term
def test_units_change_nothing_and_the_fit_predicts_and_pickles(case):
    def fitted(unit):
        return gg.ppm(
            case.formula(),
            sample(case, unit=unit),
            names={"u": unit},
            quadrature=gg.Midpoint(61) if case.planar else None,
        ).fit()

    places, mark = uniform(20, seed=7).coords, {"mark": "b"} if case.typed else {}
    res = fitted(1.0)
    expected = res.predict(places, "conditional", **mark)
    assert expected.min() < expected.max() < np.inf
    for unit in (1e-6, 1e6):
        other = fitted(unit)
        np.testing.assert_allclose(
            other.predict(places * unit, "conditional", **mark) * unit**2, expected, rtol=1e-5, atol=1e-12
        )
        np.testing.assert_allclose(other.tvalues[1:], res.tvalues[1:], rtol=1e-5, atol=1e-8)
    copy = pickle.loads(pickle.dumps(res))
    np.testing.assert_array_equal(copy.predict(places, "conditional", **mark), expected)
    assert str(copy.summary()) == str(res.summary())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some types clump")  # these do, and truly avoid others
@every_term
def test_simulations_satisfy_the_gnz_identity_and_refits_recover_the_parameters(case):
    """The score at the true parameters, computed by the fitting code, has mean 0 (Baddeley and Turner's (10))."""
    u = 1.0  # noqa: F841 - the formula reads it
    process = gg.GibbsProcess(case.formula(), case.params, BOX)
    slow = case.term.startswith(("Ord", "Wedges"))
    patterns = process.simulate(40 if slow else 80, rng=1, steps=5000 if slow else 12000)
    scheme = gg.Midpoint(47) if slow else None
    model = gg.ppm(case.formula(), gg.Replicates(dict(enumerate(patterns))), edge="none", quadrature=scheme)
    if case.core:
        assert min(pair_distances(pattern.coords).min() for pattern in patterns) > case.core
    res = model.fit(constrain=False)
    assert_within(res.params, process.params, res.bse)
    design = (scheme or SizedMidpoint(Resolution(0.005, 256))).design(model.spec, model.scenes)
    assert_mean(group_scores(design, process.theta, np.diag(res.bse)))


@pytest.mark.parametrize(("name", "arguments"), [(case.term.split("(")[0], bad) for case in CASES for bad in case.bad])
def test_bad_arguments_are_refused(name, arguments):
    with pytest.raises((ValueError, TypeError), match=r"must|needs|has \d rows|NaN|log-linear"):
        gg.ppm(f"~ {name}({arguments})", gg.datasets.load("amacrine"), edge="none")


@at_bounds
@pytest.mark.filterwarnings("ignore::gibbsglm.AccuracyWarning")
@every_term
@pytest.mark.parametrize("window", [[(0, 70)], [(0, 5), (0, 4), (0, 4)]], ids=["1-D", "3-D"])
def test_other_dimensions_fit_or_are_refused(case, window):
    points = sample(case, 80, window)
    if case.planar:
        with pytest.raises(ValueError, match="plane"):
            gg.ppm(case.formula(), points, names=UNIT)
        return
    model = gg.ppm(
        case.formula(), points, edge="none", names=UNIT, quadrature=gg.Midpoint((3001, 0, 23)[len(window) - 1])
    )
    res, row = model.fit(), model.design[model.design["is_data"]]
    assert np.isfinite(res.llf)
    if "Strauss(r=0.7" in case.term:
        assert row.iloc[:, -1].sum() == 2 * case.total(points.coords, None)[0]


@pytest.mark.parametrize("edge", ["none", "periodic"])
@pytest.mark.parametrize("count", [2, 6, 60])
def test_tiles_on_polygons_and_tori(edge, count):
    window = gg.as_window(ELL if edge == "none" else BOX)
    points, places = uniform(count, window).coords, uniform(12, window, seed=3).coords

    def total(coords):
        if edge == "none":
            return np.sqrt(tiles(coords, window)).sum()
        copies = np.concatenate([coords + window.sides * shift for shift in itertools.product([0, -1, 1], repeat=2)])
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(copies), ordered=True))
        return np.sqrt(shapely.area(cells[: len(coords)])).sum()

    model = gg.ppm("~ Ord(np.sqrt)", points, window=window, edge=edge)
    found = model.spec.components[0].term.statistic(model.scenes[0].pattern, Sites(places)).columns[:, 0]
    np.testing.assert_allclose(
        found, [total(np.vstack([points, place])) - total(points) for place in places], atol=1e-6
    )


def test_ord_partners_hold_every_pair_that_interacts():
    model = gg.ppm("~ Ord(np.sqrt)", uniform(40))
    term, pattern = model.spec.components[0].term, model.scenes[0].pattern
    first, second = np.triu_indices(40, 1)
    acting = np.abs(term.mutual(pattern, Pairs(slice(0, 40), first, second, 0 * first))[:, 0]) > 1e-9
    assert set(zip(first[acting], second[acting])) <= set(zip(*term.partners(pattern)))


def test_area_interaction_with_coincident_and_tangent_discs():
    points = np.array([[5, 4], [5, 4], [6, 4], [4, 4], [5, 5], [5.5, 4.5]], float)
    with pytest.warns(gg.DataWarning):
        model = gg.ppm("~ AreaInter(r=0.5)", points, window=BOX)
    places = np.array([[5, 4], [4.5, 4], [5, 3], [5.5, 4], [5.25, 4.25]])
    found = model.spec.components[0].term.statistic(model.scenes[0].pattern, Sites(places)).columns[:, 0]
    discs = shapely.buffer(shapely.points(np.vstack([places, points])), 0.5, quad_segs=1024)
    np.testing.assert_allclose(
        found, shapely.area(shapely.intersection(discs[:5], shapely.union_all(discs[5:]))) / discs[0].area, atol=1e-5
    )


def test_softcore_cut_off_costs_far_less_than_a_standard_error():
    points = gg.GibbsProcess("~ Softcore(kappa=0.5)", {"beta": 1.5, "sigma": 0.3}, [(0, 35)] * 2).simulate(rng=1)
    cut, far = (gg.ppm(f"~ Softcore(kappa=0.5{more})", points, edge="none").fit() for more in ("", ", reach=15"))
    assert "cut off" in " ".join(cut.notes)
    assert_within(cut.params, far.params, far.bse, 0.1)


@pytest.mark.parametrize(
    ("formula", "constrain", "sign"),
    [("~ Softcore(1 / 6) + Softcore(1 / 3)", True, 1), ("~ LennardJones()", False, -1)],
)
def test_a_core_that_another_column_replaces_is_held_at_zero(formula, constrain, sign):
    process = gg.GibbsProcess("~ StraussHard(r=0.7, h=0.25)", {"beta": 3, "gamma": 0.3}, [(0, 20)] * 2)
    points = process.simulate(rng=1)
    with pytest.warns(gg.BoundaryWarning, match="= 0 is active"):
        res = gg.ppm(formula, points, edge="none").fit(constrain=constrain)
    alone = gg.ppm("~ Softcore(1 / 3)", points, edge="none").fit()
    assert res.params.iloc[1] == 0
    assert np.all(np.abs(res.params.iloc[[0, 2]].to_numpy() * [1, sign] - alone.params) < 0.1 * alone.bse)
