"""A program written against any release keeps working: its names, signatures and flags may only be added to.

Each reference/released_names_COMMIT.json is what this file printed when it was run as a script against that commit.
"""

import functools
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import shapely

import gibbsglm as gg
from gibbsglm.__main__ import parser

RELEASES = ("c20b64d", "380c283")
NO_DEFAULT = "required"
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
SPECIAL = ("__call__", "__len__", "__iter__", "__getitem__", "__contains__")
TERMS = (
    "AreaInter(1)  DiggleGratton(0.1,1)  Fiksel(1,0.1,1)  Geyer(1,2)  Hardcore(0.1)  LennardJones()  MaternCluster() "
    "MultiHard(0.1)  MultiStrauss(1)  MultiStraussHard(1,0.1)  OgataI()  OgataII()  OgataIII()  Ord(abs) "
    "OrdThresh(1)  PairPiece([1,2])  PairSpline(1)  Pairwise(abs,1)  Softcore(0.5)  Strauss(1)  StraussHard(1,0.1) "
    "Thomas()  Triplets(1)  CauchyCluster()  LogGaussian()  MultiGeyer(1,2)"
)
SCHEMES = "ClydeStrauss() Counting() Dirichlet() Exact() Logistic() Midpoint()"


@functools.cache
def instances():
    return [*first_instances(), *later_instances()]


def first_instances():
    """One object of each public class of the first release, made as a user would make it."""
    pines, redwood = gg.datasets.load("swedishpines"), gg.datasets.load("redwood")
    fit = gg.ppm("~ x", pines).fit()
    gibbs = gg.ppm("~ Strauss(r=0.75)", pines, edge="periodic", quadrature=gg.Counting(20)).fit()
    pairs = gg.mle("~ Strauss(r=0.3)", pines)
    palm = gg.palm("~ Thomas()", redwood, radius=0.153)
    yield from (eval(call, vars(gg).copy()) for call in f"{TERMS} {SCHEMES}".split())
    yield from (pines, pines.window, gg.as_window(shapely.Point(0, 0).buffer(1)), gg.Replicates({1: pines}))
    yield gg.Raster(np.eye(2), [0, 1], [0, 1])
    yield from (gg.Distance(shapely.Point(0, 0)), gg.Zones([shapely.box(0, 0, 1, 1)], [1]))
    yield from (gibbs.model, gibbs, gibbs.process, gibbs.summary(), gibbs.refine("huang-ogata", size=40, rng=1))
    yield from (fit.bootstrap(2, rng=1), fit.residuals(), fit.envelope(size=19, rng=1), fit.gof_test(size=19, rng=1))
    yield gg.profile("~ Strauss(r=r)", pines, grid={"r": [0.5, 0.7, 0.9]}, quadrature=gg.Counting(20))
    yield from (pairs, pairs.fit("penttinen"), pairs.loglike({"gamma": 1}, "penttinen"))
    yield pairs.posterior({"gamma": (0.1, 1)}, 20, method="penttinen", rng=1)
    yield from (palm, palm.fit(), palm.fit().process)
    yield from (gg.GibbsEstimator("~ x", window=pines.window).fit(pines.coords), gg.SpatialBlockCV(pines.window))


def later_instances():
    """The same for the classes that came after it."""
    pines, cells = gg.datasets.load("swedishpines"), gg.datasets.load("amacrine")
    fit = gg.ppm("~ x + y", pines)
    yield from (fit.fit().get_prediction([[1, 1]]), fit.fit().get_influence(), fit.fit_regularized(0.01))
    clusters = gg.kppm("~ Thomas()", gg.datasets.load("redwood"))
    types = gg.ppm("~ MultiStrauss(r=0.06)", cells, positions="fixed")
    ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2, 3)}, name="pond")
    for model in (clusters, types, gg.cohort("~ Strauss(r=4)", ponds)):
        yield from (model, model.fit())


def signature(function):
    """The name, kind and default of each parameter."""
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, NO_DEFAULT if p.default is p.empty else repr(p.default)] for p in parameters]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("gibbsglm")


def members(cls):
    """The public names that our own classes give to a class."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL)


def attributes(thing):
    return sorted({*members(type(thing)), *(name for name in getattr(thing, "__dict__", ()) if name[0] != "_")})


def find(path):
    return functools.reduce(getattr, path.split("."), gg)


def flags():
    """Each argument of the command line, with its default and its choices. Those without a flag go by position."""
    plain = [action for action in parser()._actions if not action.option_strings]
    named = {flag: action for action in parser()._actions for flag in action.option_strings}
    actions = {f"{position} {action.dest}": action for position, action in enumerate(plain)} | named
    return {
        name: {"default": action.default, "choices": list(action.choices or ())} for name, action in actions.items()
    }


def snapshot():
    paths = [*gg.__all__, "datasets.load", "datasets.catalogue"]
    classes = {name: find(name) for name in paths if inspect.isclass(find(name))}
    paths += [f"{name}.{member}" for name, cls in classes.items() for member in members(cls)]
    routines = [path for path in paths if inspect.isroutine(find(path)) and callable(find(path))]
    constructors = [name for name, cls in classes.items() if is_ours(cls.__init__)]
    return {
        "all": dict.fromkeys(gg.__all__, True),
        "names": {path: callable(find(path)) for path in paths},
        "signatures": {path: signature(find(path)) for path in routines + constructors},
        "bases": {
            name: [base.__name__ for base in cls.__mro__[1:] if not is_ours(base) or base in classes.values()]
            for name, cls in classes.items()
        },
        "attributes": {type(thing).__name__: attributes(thing) for thing in instances()},
        "flags": flags(),
    }


@pytest.fixture(scope="module", params=RELEASES)
def released(request):
    return json.loads((Path(__file__).parent / "reference" / f"released_names_{request.param}.json").read_text())


def breaks(old, new):
    """The ways in which a call that suited the old signature fails, or means something else, under the new one."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            if kind not in [other for _, other, _ in new]:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif now[name][1] not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in BY_POSITION and now[name][0] != position):
            yield f"{name} has moved"
        elif default not in (NO_DEFAULT, now[name][2]):
            yield f"the default of {name} was {default}"
    for name, (_, kind, default) in now.items():
        if default == NO_DEFAULT and kind not in VARIADIC and name not in [known for known, _, _ in old]:
            yield f"{name} is new, and has no default"


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, d=3, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b has moved"]),
        (lambda a, b=2: None, ["the default of b was 1", "c is gone"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new, and has no default"]),
    ],
)
def test_what_counts_as_a_break(changed, expected):
    assert list(breaks(signature(lambda a, b=1, *, c=2: None), signature(changed))) == expected


def test_names(released):
    assert set(released["all"]) <= set(gg.__all__)
    assert [path for path, was_callable in released["names"].items() if callable(find(path)) != was_callable] == []


def test_signatures(released):
    old = released["signatures"]
    assert [f"{path}: {fault}" for path in old for fault in breaks(old[path], signature(find(path)))] == []


def test_base_classes(released):
    def is_public(base):
        return base[0] != "_" and base != "ReprHTMLMixin"  # which scikit-learn's own base has in some versions

    public = {name: set(filter(is_public, bases)) for name, bases in released["bases"].items()}
    lost = {name: bases - {base.__name__ for base in find(name).__mro__} for name, bases in public.items()}
    assert {name: bases for name, bases in lost.items() if bases} == {}


@pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")
def test_attributes_of_instances(released):
    now = {type(thing).__name__: dir(thing) for thing in instances()}
    old = released["attributes"]
    assert [f"{cls}.{name}" for cls in old for name in old[cls] if name not in now.get(cls, ())] == []


def test_command_line(released):
    now = flags()
    for name, old in released["flags"].items():
        assert now[name]["default"] == old["default"], name
        assert not now[name]["choices"] or set(old["choices"]) <= set(now[name]["choices"]), name


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = [
        f'"{title}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for title, entries in snapshot().items()
    ]
    print("{" + ",\n".join(sections) + "}")
