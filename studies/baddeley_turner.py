"""The examples and the simulations of Baddeley and Turner (2000), sections 10 and 11."""

import functools

import numpy as np

import gibbsglm as gg
from studies.tools import each, listed, quietly

STRAUSS = "~ Strauss(r=0.7)"
SQUARE = [(0, 10), (0, 10)]
PINES = [
    (gg.Counting(50), "none", "1.9781, 0.2131"),
    (gg.Counting(50), "periodic", "2.09, 0.24"),
    (gg.Counting(50), "translation", "1.97, 0.25"),
    (gg.Counting(50), "border", "3.24, 0.13"),
    (gg.Exact(), "none", "2.01, 0.21"),
    (gg.Exact(), "periodic", "2.24, 0.22"),
    (gg.Exact(), "border", "3.29, 0.13"),
    (gg.Exact(), "hybrid", "3.11, 0.15"),
]
TABLE_1 = [
    (0.75, 0.75, "2.29 ± 0.24", "0.10 ± 0.02"),
    (0.75, 0.25, "2.01 ± 0.16", "0.10 ± 0.02"),
    (0.9, 0.5, "1.87 ± 0.18", "0.11 ± 0.02"),
    (0.1, 0.5, "2.46 ± 0.20", "0.10 ± 0.01"),
]
# For beta and gamma: the means (Table 3), then the relative RMSE, bias and standard deviation (Table 4).
TABLES_3_AND_4 = {
    ("Counting", 25, "none"): (2.270, 0.195, 0.281, 0.502, -0.243, 0.298, 0.141, 0.404),
    ("Counting", 50, "none"): (2.607, 0.170, 0.228, 0.403, -0.131, 0.132, 0.187, 0.381),
    ("Counting", 100, "none"): (2.710, 0.163, 0.224, 0.385, -0.097, 0.089, 0.202, 0.375),
    ("Midpoint", 25, "none"): (2.447, 0.181, 0.253, 0.456, -0.184, 0.203, 0.174, 0.409),
    ("Midpoint", 50, "none"): (2.601, 0.170, 0.231, 0.408, -0.133, 0.131, 0.189, 0.387),
    ("Midpoint", 100, "none"): (2.672, 0.165, 0.226, 0.393, -0.109, 0.102, 0.198, 0.379),
    ("Counting", 25, "border"): (2.643, 0.179, 0.240, 0.474, -0.119, 0.191, 0.209, 0.434),
    ("Counting", 50, "border"): (2.995, 0.160, 0.270, 0.419, -0.002, 0.063, 0.270, 0.414),
    ("Counting", 100, "border"): (3.098, 0.155, 0.293, 0.409, 0.033, 0.031, 0.291, 0.408),
    ("Midpoint", 25, "border"): (3.139, 0.152, 0.297, 0.402, 0.046, 0.015, 0.293, 0.402),
    ("Midpoint", 50, "border"): (3.134, 0.153, 0.296, 0.405, 0.045, 0.019, 0.293, 0.404),
    ("Midpoint", 100, "border"): (3.136, 0.153, 0.300, 0.407, 0.045, 0.019, 0.296, 0.406),
    ("Midpoint", 25, "hybrid"): (3.137, 0.152, 0.294, 0.379, 0.046, 0.012, 0.290, 0.379),
    ("Midpoint", 50, "hybrid"): (3.132, 0.152, 0.294, 0.381, 0.044, 0.016, 0.291, 0.381),
    ("Midpoint", 100, "hybrid"): (3.134, 0.153, 0.298, 0.383, 0.045, 0.017, 0.294, 0.383),
}


def pines_fits():
    pines = gg.datasets.load("swedishpines")
    return [
        {
            "scheme": f"`{scheme}`",
            "edge": edge,
            "published beta, gamma": published,
            "ours": listed(gg.ppm(STRAUSS, pines, quadrature=scheme, edge=edge).fit().natural_params, 4),
        }
        for scheme, edge, published in PINES
    ]


def radius_rows(label, step, scheme):
    pines, radii = gg.datasets.load("swedishpines"), np.arange(25, 121, step) / 100
    prof = gg.profile("~ Strauss(r=r)", pines, grid={"r": radii}, quadrature=scheme, edge="none")
    boot = prof.bootstrap(500, rng=1, n_jobs=-1)
    limits = "; ".join(listed(pair, 2) for pair in boot.conf_int(natural=True).to_numpy())
    return [
        (f"Swedish pines, {label}, r in steps of {step / 100}: best r", "0.7", prof.best["r"]),
        ("bootstrap standard deviations of beta, gamma, r", "0.44, 0.079, 0.037", listed(boot.natural_params.std())),
        ("their 95% percentile intervals", "1.29, 2.73; 0.09, 0.39; 0.62, 0.81", limits),
    ]


def profiles():
    pines, numata = gg.datasets.load("swedishpines"), gg.datasets.load("numata")
    rows = radius_rows("`Counting(50)`", 5, gg.Counting(50)) + radius_rows("default scheme", 1, None)
    trend = gg.profile("~ poly(x, y, 3) + Strauss(r=r)", numata, grid={"r": np.arange(5, 101) / 100}, edge="none")
    best = f"{trend.best['r']}, {trend.results.natural_params['gamma']:g}"
    rows.append(("Numata pines, cubic trend: best r, and gamma there", "0.14, 0", best))
    for border in (0, 0.5, 1):
        found = gg.profile(
            "~ OrdThresh(v0=v)",
            pines,
            grid={"v": np.arange(50, 201, 2) / 100},
            quadrature=gg.Dirichlet(20),
            border=border,
        )
        rows.append(
            (
                f"Ord, `Dirichlet(20)`, border {border}: best v0, beta, gamma",
                "1.10, 1.70, 0.43",
                listed([found.best["v"], *found.results.natural_params], 2),
            )
        )
    return [dict(zip(["figure", "published", "ours"], row)) for row in rows]


def soft_core(true, used, seed):
    pattern = gg.GibbsProcess(f"~ Softcore(kappa={true})", {"beta": 2.3, "sigma": 0.1}, SQUARE).simulate(rng=seed)
    return gg.ppm(f"~ Softcore(kappa={used})", pattern).fit().natural_params


def table_1():
    rows = []
    for true, used, beta, sigma in TABLE_1:
        found = np.array(each(functools.partial(soft_core, true, used), range(100)))
        ours = [f"{column.mean():.2f} ± {column.std(ddof=1):.2f}" for column in found.T]
        rows.append(
            {
                "true kappa": true,
                "kappa used": used,
                "published beta": beta,
                "our beta": ours[0],
                "published sigma": sigma,
                "our sigma": ours[1],
            }
        )
    return rows


def strauss_estimates(seed):
    pattern = gg.GibbsProcess(STRAUSS, {"beta": 3, "gamma": 0.15}, SQUARE).simulate(edge="expand", rng=seed)
    models = (
        gg.ppm(STRAUSS, pattern, quadrature=getattr(gg, name)(grid), edge=edge) for name, grid, edge in TABLES_3_AND_4
    )
    return [model.fit().natural_params for model in models]


def tables_3_and_4():
    found, truth, rows = np.array(each(strauss_estimates, range(500))), np.array([3, 0.15]), []
    for k, ((name, grid, edge), published) in enumerate(TABLES_3_AND_4.items()):
        errors = found[:, k] / truth - 1
        ours = [
            found[:, k].mean(axis=0),
            np.sqrt(np.mean(errors**2, axis=0)),
            errors.mean(axis=0),
            errors.std(axis=0, ddof=1),
        ]
        cells = [f"{listed(own)} ({listed(theirs)})" for own, theirs in zip(ours, np.reshape(published, (4, 2)))]
        rows.append(
            {"scheme": f"`{name}({grid})`", "edge": edge}
            | dict(zip(["mean", "relative RMSE", "relative bias", "relative s.d."], cells))
        )
    return rows


def tables():
    for key, table in {
        "bt-pines": pines_fits,
        "bt-profiles": profiles,
        "bt-table-1": table_1,
        "bt-tables-3-4": tables_3_and_4,
    }.items():
        yield key, quietly(table)
