"""Do intervals cover, do tests hold their level, and is the default quadrature as close as it claims?"""

import functools

import numpy as np

import gibbsglm as gg
from studies.tools import each, quietly

SIZE = 1000
TYPES = {"beta[a]": 1.0, "beta[b]": 0.8, "gamma[a,a]": 0.3, "gamma[a,b]": 0.7, "gamma[b,b]": 0.4}
# The formula, its parameters, the side of a square that holds about 500 points, and the scheme.
MODELS = [
    ("Strauss(r=0.7)", {"beta": 2, "gamma": 0.3}, 25, None),
    ("StraussHard(r=0.7, h=0.3)", {"beta": 2, "gamma": 0.5}, 25, None),
    ("Geyer(r=0.5, sat=2)", {"beta": 0.6, "gamma": 1.4}, 22, None),
    ("AreaInter(r=0.4)", {"beta": 0.6, "eta": 3}, 22, None),
    ("type + MultiStrauss(r=0.7)", TYPES, 24, None),
    ("x + Strauss(r=0.7)", {"beta": 1.5, "x": 0.03, "gamma": 0.3}, 25, "Logistic"),
    ("Hardcore(h=0.7)", {"beta": 3}, 28, None),
    ("Softcore(kappa=0.3, reach=1.2)", {"beta": 1.5, "sigma": 0.4}, 25, None),
]
# The true model, its parameters, and a larger one.
NESTED = [
    ("1", {"beta": 1}, "Strauss(r=0.7)"),
    ("1", {"beta": 1}, "Geyer(r=0.5, sat=2)"),
    ("Strauss(r=0.7)", {"beta": 2, "gamma": 0.3}, "x + y + Strauss(r=0.7)"),
    ("Strauss(r=0.7)", {"beta": 2, "gamma": 0.3}, "PairPiece(r=[0.4, 0.7])"),
]


def draw(formula, params, side, seed):
    process = gg.GibbsProcess(f"~ {formula}", params, [(0, side)] * 2)
    return process, process.simulate(edge="expand", rng=seed)


def covers(model, seed):
    formula, params, side, scheme = model
    process, pattern = draw(formula, params, side, seed)
    res = gg.ppm(f"~ {formula}", pattern, quadrature=scheme and gg.Logistic(50, rng=seed)).fit()
    return len(pattern), *((res.conf_int()[0] <= process.params) & (process.params <= res.conf_int()[1]))


def coverage():
    rows = []
    for model in MODELS:
        points, *shares = np.mean(each(functools.partial(covers, model), range(SIZE)), axis=0)
        scheme = "`Logistic(50)`" if model[3] else "default"
        rows.append(
            {
                "model": f"`{model[0]}`",
                "scheme": scheme,
                "points": round(points),
                "coverage of each coefficient, %": ", ".join(f"{100 * share:.1f}" for share in shares),
            }
        )
    return rows


def ratio_pvalue(case, size, side, seed):
    null, params, larger = case
    pattern = draw(null, params, side, seed)[1]
    fits = [gg.ppm(f"~ {formula}", pattern).fit() for formula in (null, larger)]
    return gg.compare(*fits, **({"size": size, "rng": [seed, 1]} if size else {})).pvalue


def fit_pvalue(case, statistic, seed):
    return (
        gg.ppm(f"~ {case[0]}", draw(case[0], case[1], 23, seed)[1])
        .fit()
        .gof_test(19, statistic=statistic, rng=[seed, 1])
        .pvalue
    )


def levels():
    runs = [("`compare`", case, functools.partial(ratio_pvalue, case, None, 23), SIZE) for case in NESTED]
    runs += [("`compare`, `size=19`", NESTED[0], functools.partial(ratio_pvalue, NESTED[0], 19, 23), 400)]
    runs += [
        (f'`gof_test`, "{name}"', case[:2], functools.partial(fit_pvalue, case, name), 400)
        for case, name in [(NESTED[0], "cvm"), (NESTED[0], "mad"), (NESTED[2], "cvm")]
    ]
    rows = []
    for test, case, task, size in runs:
        rejected = np.mean(np.array(each(task, range(size))) <= 0.05)
        against = f"`{case[2]}`" if len(case) > 2 else ""
        rows.append(
            {
                "test": test,
                "true model": f"`{case[0]}`",
                "against": against,
                "patterns": size,
                "rejected at 5%": f"{100 * rejected:.1f}% ± {100 * np.sqrt(0.0475 / size):.1f}",
            }
        )
    return rows


def pines_tests():
    poisson, strauss = (
        gg.ppm(formula, gg.datasets.load("swedishpines")).fit() for formula in ("~ 1", "~ Strauss(r=0.7)")
    )
    tests = [gg.compare(poisson, strauss), gg.compare(poisson, strauss, size=999, rng=1)]
    tests += [poisson.gof_test(999, statistic=name, rng=1) for name in ("cvm", "mad")]
    return [{"test of the Poisson model": test.name, "p": f"{test.pvalue:.2g}"} for test in tests]


def quadrature_gap(gamma, side, seed):
    pattern = draw("Strauss(r=0.7)", {"beta": 3, "gamma": gamma}, side, seed)[1]
    fits = [gg.ppm("~ Strauss(r=0.7)", pattern, quadrature=scheme).fit() for scheme in ("exact", None, "counting")]
    return len(pattern), *(np.max(np.abs(res.params - fits[0].params) / fits[0].bse) for res in fits[1:])


def quadrature():
    rows = []
    for gamma, side, size in [(0.15, 10, 400), (0.15, 35, 400), (0.6, 25, 400), (0.15, 350, 10)]:
        points, default, counting = np.transpose(each(functools.partial(quadrature_gap, gamma, side), range(size)))
        row = {
            "gamma": gamma,
            "points": f"{points.mean():,.0f}",
            "patterns": size,
            "default: median": f"{np.median(default):.3f}",
            "default: worst": f"{default.max():.3f}",
        }
        rows.append(
            row | {"default: over 0.1": int(np.sum(default > 0.1)), "counting: median": f"{np.median(counting):.1f}"}
        )
    return rows


def tables():
    for key, table in {
        "coverage": coverage,
        "levels": levels,
        "pines-tests": pines_tests,
        "quadrature": quadrature,
    }.items():
        yield key, quietly(table)
