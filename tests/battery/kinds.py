"""Every kind of fit. One more line in `KINDS` takes a new kind through the whole battery."""

import functools
import re
from operator import methodcaller

import pytest
from battery.surveys import (
    AS_GIVEN,
    CELLS,
    CLUMPS,
    FIRST_EMPTY,
    FIRST_LACKS_A_TYPE,
    FIRST_STAND_EMPTY,
    FOREST,
    LINE,
    NO_BOG,
    PINES,
    PLACES,
    POLYGON,
    SIZES,
    SOLID,
    TISSUE,
    TRIAL,
)

import gibbsglm as gg

fit = functools.partial(methodcaller, "fit")
penalise = functools.partial(methodcaller, "fit_regularized")
fixed = functools.partial(gg.ppm, positions="fixed")
profile = functools.partial(gg.profile, grid={"r": [0.45, 0.55, 0.75]})
cohort = functools.partial(gg.cohort, subjects="patient")

PLAIN, SPATIAL = fit(), fit(cov_type="spatial")
BY_IMAGE, BY_PATIENT = fit(cov_type="cluster"), fit(cov_type="cluster", cluster="patient")

# How far an answer may move, in standard errors
ROUNDING = 0.002  # with what is left of a search when it stops
BY_GRID = 0.2  # each of two fits refines its grid, where that cuts through zones, until it is within 0.1
BY_CHANCE = 0.5  # for fits that draw points of their own


def proximity(formula, table, window, names, **roles):
    return gg.proximity(table, [0.6 * names["u"], 0.9 * names["u"]], subjects="patient", **roles)


def refine(model):
    return model.fit().refine(size=100, rng=1)


def as_it_is(result):
    return result


class Kind:
    """A formula, the survey that it is fitted to, what makes the model with these options, and what fits it.

    Lengths in the formula are multiples of `u`. `slack` is how far, in standard errors, its answers may move when
    the same data are written down in another way.
    """

    def __init__(self, formula, survey, make=gg.ppm, finish=PLAIN, *, slack=ROUNDING, **options):
        self.formula, self.survey, self.make, self.finish = formula, survey, make, finish
        self.slack, self.options = slack, options

    def model(self, change=AS_GIVEN):
        survey, options = self.survey, self.options | self.survey.roles
        if maps := {name: own for name, own in change.maps().items() if re.search(name, self.formula)}:
            options["covariates"] = maps
        if "radius" in options:
            options["radius"] *= change.unit
        window, names = change.window(survey.window), {"u": change.unit}
        return self.make(change.formula(self.formula), change.table(survey), window=window, names=names, **options)

    def fit(self, change=AS_GIVEN):
        return self.finish(self.model(change))

    @property
    def is_one_fit(self):
        """Whether it is neither a search among fits, nor one for each subject."""
        return self.make not in (profile, cohort, proximity)

    @property
    def is_penalised(self):
        return "fit_regularized" in repr(self.finish)

    @property
    def fitted(self):
        """The kind of prediction that gives the fitted values."""
        return "intensity" if self.make in (gg.kppm, gg.palm) else "conditional"

    def takes(self, change):
        """Whether a change can be made, and tells nothing. An empty image does tell of an intensity that it shares."""
        if change.empty_image:
            own_intensity = "image" in self.formula or self.make in (fixed, cohort)
            return own_intensity and "groups" in self.survey.roles and "arm" not in self.formula
        return not change.swap or "y" in self.survey.axes

    @functools.cached_property
    def result(self):
        return self.fit()


class AtBackground(Kind):
    """Its covariates are columns of the survey and of some random places, which take the place of the window."""

    def model(self, change=AS_GIVEN):
        tables = [change.table(own) for own in (self.survey, PLACES)]
        records, places = (t.assign(**{k: own(t["x"], t["y"]) for k, own in change.maps().items()}) for t in tables)
        options = self.options | self.survey.roles | {"background": places.assign(area=change.unit**2 / 10)}
        return self.make(change.formula(self.formula), records, **options)


def stacked(formula, table, covariates, **options):
    return gg.ppm(formula, table, covariates=gg.Stack(covariates), **options)


STRAUSS, PAIRS, WIDE_PAIRS = "Strauss(r=0.75 * u)", "MultiStrauss(r=0.55 * u)", "MultiStrauss(r=0.9 * u)"
DUMMIES, SPARSE = gg.Counting(80, "random"), fit("ogata-tanemura")

# fmt: off
KINDS = {
    "poisson":             Kind("~ x + height", PINES),
    "polygon":             Kind(f"~ height + {STRAUSS}", POLYGON),
    "smooth":              Kind("~ s(x, k=6) + PairSpline(reach=0.95 * u, k=5)", PINES, edge="none"),
    "logistic":            Kind(f"~ x + {STRAUSS}", PINES, quadrature="logistic", edge="periodic", slack=BY_CHANCE),
    "logistic smooth":     Kind(f"~ s(x, k=5) + {STRAUSS}", PINES, quadrature="clyde-strauss", slack=BY_CHANCE),
    "counting":            Kind(f"~ {STRAUSS}", PINES, quadrature=DUMMIES, edge="translation", slack=BY_CHANCE),
    "exact":               Kind("~ StraussHard(r=0.75 * u, h=0.15 * u)", PINES, quadrature="exact", edge="hybrid"),
    "augmented":           Kind(f"~ x + {STRAUSS}", PINES, finish=fit(rng=1), edge="augment", slack=BY_CHANCE),
    "hard core":           Kind("~ Strauss(r=0.15 * u)", PINES),
    "constrained":         Kind("~ Strauss(r=0.4 * u)", CLUMPS),
    "unbounded":           Kind("~ Softcore(kappa=0.2) + AreaInter(r=0.33 * u)", PINES),
    "no coefficients":     Kind("~ 0 + offset(height / 9 - 2 * log(u)) + Hardcore(h=0.15 * u)", PINES),
    "1-D":                 Kind("~ x + Strauss(r=0.6 * u)", LINE),
    "3-D":                 Kind("~ z + Strauss(r=0.7 * u)", SOLID, edge="none"),
    "continuous marks":    Kind(f"~ size + {STRAUSS}", SIZES),
    "overlap":             Kind("~ size + Overlap(scale=0.23 * u)", SIZES, mark_reference="data"),
    "types and sizes":     Kind("~ type + Overlap(scale=0.2 * u)", CELLS.marked(["type", "size"])),
    "multitype":           Kind(f"~ type + {PAIRS}", CELLS),
    "zones":               Kind(f"~ soil + {STRAUSS}", PINES, slack=BY_GRID),
    "spatial errors":      Kind("~ type * y + MultiGeyer(r=0.55 * u, sat=2)", CELLS, finish=SPATIAL),
    "replicated":          Kind("~ type + arm + arm:Strauss(r=0.55 * u)", TISSUE),
    "errors by patient":   Kind(f"~ type + arm + {PAIRS}", TRIAL, finish=BY_PATIENT),
    "errors by image":     Kind("~ image + y", TISSUE, finish=BY_IMAGE),
    "empty class":         Kind(f"~ soil + type + {PAIRS}", NO_BOG),
    "empty image":         Kind("~ image + type + Strauss(r=0.55 * u)", FIRST_EMPTY, quadrature="exact"),
    "absent type":         Kind("~ image:type", FIRST_LACKS_A_TYPE),
    "refined":             Kind(f"~ {STRAUSS}", PINES, finish=refine, slack=BY_CHANCE),
    "penalised":           Kind(f"~ type + x + height + {PAIRS}", CELLS, finish=penalise()),
    "profile":             Kind("~ x + Strauss(r=r * u)", PINES, profile, as_it_is),

    "field with pairs":    Kind(f"~ Field() + {STRAUSS}", POLYGON, finish=SPATIAL),
    "fields of types":     Kind("~ type + Field(cell=2 * u) + type:Field()", CLUMPS.marked("type")),
    "field by patient":    Kind("~ arm + Field(cell=2 * u)", FOREST, finish=BY_PATIENT),
    "fixed field":         Kind(f"~ type + type:y + type:Field(cell=2 * u) + {PAIRS}", CELLS, fixed),
    "stack":               Kind("~ Niche(height) + x", POLYGON, stacked, slack=BY_GRID),
    "background":          AtBackground("~ type + type:height + soil", CELLS),
    "niche":               AtBackground("~ Niche(height, x, soil)", CLUMPS, quadrature="balanced", slack=BY_GRID),

    "fixed":               Kind(f"~ type + type:soil + {PAIRS}", CELLS, fixed),
    "fixed with columns":  Kind(f"~ type + type:size + type:s(x, k=5) + {PAIRS}", CELLS, fixed),
    "fixed spatial":       Kind("~ type + type:y + MultiGeyer(r=0.55 * u, sat=2)", CELLS, fixed, SPATIAL),
    "fixed by patient":    Kind(f"~ type + type:arm + {PAIRS}", TRIAL, fixed, BY_PATIENT),
    "fixed empty class":   Kind(f"~ type + type:soil + {PAIRS}", NO_BOG, fixed),
    "fixed empty image":   Kind(f"~ type + type:image + {PAIRS}", FIRST_EMPTY, fixed),
    "fixed absent type":   Kind(f"~ type + type:image + {PAIRS}", FIRST_LACKS_A_TYPE, fixed),
    "fixed penalised":     Kind(f"~ type + type:size + {PAIRS}", CELLS, fixed, penalise()),
    "fixed profile":       Kind("~ type + MultiStrauss(r=r * u)", CELLS, profile, as_it_is, positions="fixed"),

    "kppm":                Kind("~ x + soil + Thomas()", CLUMPS, gg.kppm),
    "kppm multitype":      Kind("~ type + LogGaussian()", CLUMPS.marked("type"), gg.kppm),
    "kppm spatial":        Kind("~ y + MaternCluster()", CLUMPS, gg.kppm, SPATIAL),
    "kppm by patient":     Kind("~ arm + Thomas()", FOREST, gg.kppm, BY_PATIENT),
    "kppm empty image":    Kind("~ image + Thomas()", FIRST_STAND_EMPTY, gg.kppm),
    "palm":                Kind("~ Thomas()", CLUMPS, gg.palm, radius=1.2),
    "palm thinned":        Kind("~ x + MaternCluster()", CLUMPS, gg.palm, radius=1.2, link="log"),

    "mle":                 Kind(f"~ {STRAUSS}", PINES, gg.mle, fit(size=200, rng=1), slack=BY_CHANCE),
    "mle sparse":          Kind("~ OgataIII(alpha=0)", POLYGON.head(40), gg.mle, SPARSE, edge="isotropic"),
    "mle 3-D":             Kind("~ Hardcore(h=0.2 * u)", SOLID.head(60), gg.mle, fit("virial")),

    "cohort":              Kind(f"~ type + {WIDE_PAIRS}", TRIAL, cohort),
    "cohort fixed":        Kind(f"~ type + {WIDE_PAIRS}", TRIAL, cohort, positions="fixed"),
    "cohort empty image":  Kind(f"~ type + {WIDE_PAIRS}", TRIAL.without("image == 'image 0'"), cohort),
    "proximity":           Kind("", TRIAL, proximity, as_it_is),
}
# fmt: on

# Every test takes these in a plain run, and the costlier tests leave the other kinds to ``pytest -m slow``.
QUICK = ("replicated",)


def every_kind(where=lambda kind: True, quick=KINDS):
    """Give a test each kind, or each for which something holds."""
    marks = {name: () if name in quick else pytest.mark.slow for name in KINDS}
    cases = [pytest.param(kind, id=name, marks=marks[name]) for name, kind in KINDS.items() if where(kind)]
    return pytest.mark.parametrize("kind", cases)
