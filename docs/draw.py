"""``python docs/draw.py``: remake the pictures of the manual."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from run_pages import run_blocks

import gibbsglm as gg
from gibbsglm.plotting.style import COLOURS, GUIDE
from gibbsglm.terms.clusters import Cox

PICTURES = Path(__file__).parent / "pictures"
TWO = {"beta[a]": 1.2, "beta[b]": 1.2}
GAMMAS = {"gamma[a,a]": 0.8, "gamma[a,b]": 0.05, "gamma[b,b]": 0.8}
TERMS = {
    "Strauss(r=0.7)": {"beta": 3, "gamma": 0.2},
    "Hardcore(h=0.6)": {"beta": 3},
    "StraussHard(r=0.6, h=0.3)": {"beta": 0.7, "gamma": 2},
    "PairPiece(r=[0.4, 0.7, 1])": {"beta": 4, "gamma[1]": 0.1, "gamma[2]": 0.4, "gamma[3]": 0.8},
    "Softcore(kappa=0.3)": {"beta": 3, "sigma": 0.5},
    "LennardJones()": {"beta": 0.7, "sigma": 0.4, "epsilon": 1},
    "DiggleGratton(delta=0.2, rho=1)": {"beta": 4, "kappa": 1.5},
    "Fiksel(r=1, h=0.2, kappa=2)": {"beta": 4, "a": -4},
    "Pairwise(lambda d: 1 - d, reach=1)": {"beta": 3, "gamma": 0.05},
    "PairSpline(reach=1.2, k=5)": {"beta": 2} | {f"spline[{k}]": v for k, v in enumerate([-4, -3, -1, 0.6, 0], 1)},
    "Geyer(r=0.4, sat=3)": {"beta": 0.3, "gamma": 1.9},
    "Triplets(r=1)": {"beta": 3, "gamma": 0.05},
    "AreaInter(r=0.4)": {"beta": 0.35, "eta": 12},
    "OrdThresh(v0=0.7)": {"beta": 3, "gamma": 0.1},
    "Ord(np.log)": {"beta": 100, "gamma": 100},
    "type + MultiStrauss(r=0.8)": TWO | GAMMAS,
    "type + MultiHard(h=[[0.2, 0.8], [0.8, 0.2]])": {"beta[a]": 0.9, "beta[b]": 0.9},
    "type + MultiStraussHard(r=0.8, h=0.3)": TWO | GAMMAS,
    "type + MultiGeyer(r=0.5, sat=3)": {"beta[a]": 0.2, "beta[b]": 0.2}
    | {"gamma[a,a]": 1.9, "gamma[a,b]": 0.5, "gamma[b,b]": 1.9},
    "OgataI(alpha=4, beta=6)": {},
    "OgataII(alpha=0, beta=2)": {},
    "OgataIII(alpha=2, beta=1, sigma=0.4)": {},
    "Thomas()": {"mu": 0.12, "nu": 10, "sigma": 0.3},
    "MaternCluster()": {"mu": 0.12, "nu": 10, "sigma": 0.6},
    "CauchyCluster()": {"mu": 0.12, "nu": 10, "sigma": 0.15},
    "LogGaussian()": {"Intercept": 0.5, "variance": 2, "scale": 1},
}


def save(figure, name):
    figure.savefig(PICTURES / f"{name}.png", dpi=80, metadata={"Software": None})
    plt.close(figure)


def term_picture(formula, params):
    """A simulation, beside the pair interaction if there is one."""
    name, window = formula.removeprefix("type + ").partition("(")[0], [(0, 10), (0, 10)]
    pairwise = issubclass(getattr(gg, name), gg.PairInteraction)
    figure, axes = plt.subplots(
        1, 1 + pairwise, figsize=(6.4 if pairwise else 3.6, 2.7), layout="constrained", squeeze=False
    )
    family = gg.ClusterProcess if issubclass(getattr(gg, name), Cox) else gg.GibbsProcess
    process = family(f"~ {formula}", params, window)
    process.simulate(rng=1, **({} if params else {"n": 90})).plot(axes[0, -1], s=10)
    if pairwise:
        r, typed = np.linspace(0.001, 1.4, 600), process.spec.typed
        for colour, (second, label) in zip(COLOURS, [(0, "same type"), (1, "other type")][: 1 + typed]):
            axes[0, 0].plot(
                r,
                np.exp(process.spec.log_interaction(process.theta, process.settings[0], r, 0, second)),
                color=colour,
                label=label,
            )
        axes[0, 0].axhline(1, **GUIDE)
        axes[0, 0].set(xlabel="distance", ylabel="factor", ylim=(-0.05, None))
        if typed:
            axes[0, 0].legend(frameon=False, loc="center right", fontsize="small")
    shown = ", ".join(f"{key} = {value:g}" for key, value in params.items() if "[" not in key)
    figure.suptitle("\n".join(filter(None, [formula, shown])), fontsize=9)
    save(figure, name)


def size_picture(term, gamma):
    """A simulation, with each point drawn as a disc of half its mark."""
    marks, window = {"dbh": (0.2, 1.4)}, [(0, 10), (0, 10)]
    trees = gg.GibbsProcess(f"~ {term}", {"beta": 2, "gamma": gamma}, window, marks=marks).simulate(rng=1)
    figure, ax = plt.subplots(figsize=(4.4, 2.7), layout="constrained")
    trees.plot(ax, s=10)
    for place, size in zip(trees.coords, trees.sizes):
        ax.add_artist(plt.Circle(place, size / 2, fill=False, color="0.5", linewidth=0.5))
    figure.suptitle(f"{term}\nbeta = 2, gamma = {gamma:g}", fontsize=8)
    save(figure, term.partition("(")[0])


def size_pictures():
    size_picture("Overlap(scale=0.5)", 0.1)
    size_picture("SizedPairwise(lambda d, a, b: a * b * (1 - d), reach=1)", 0.001)


def field_picture():
    res = gg.ppm("~ Field() + Softcore(kappa=0.3)", gg.datasets.load("numata")).fit()
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    res.plot("field", ax=left, pixels=128)
    res.plot("exceedance", ax=right, level=3)
    figure.suptitle(res.model.formula, fontsize=9)
    save(figure, "Field")


def front_picture():
    res = gg.ppm("~ x + y + Strauss(r=0.7)", gg.datasets.load("swedishpines")).fit()
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    res.plot("conditional", ax=left)
    res.envelope(199, rng=1).plot(ax=right)
    save(figure, "pines")


def recipe_picture(page):
    """The plot that a recipe shows: that of the last block to draw one before the picture's place on the page."""
    before, link, _ = page.read_text(encoding="utf-8").partition(f"(../pictures/recipe-{page.stem}.png)")
    for code in run_blocks(page):
        if link and code in before and plt.get_fignums():
            save(plt.gcf(), f"recipe-{page.stem}")
        plt.close("all")


def gallery():
    pines, amacrine, numata = map(gg.datasets.load, ("swedishpines", "amacrine", "numata"))
    prof = gg.profile("~ Strauss(r=r)", pines, grid={"r": np.arange(30, 121) / 100}, edge="none")
    smooth, typed = (
        gg.ppm("~ s(x, y) + Hardcore(h=0.14)", numata).fit(),
        gg.ppm("~ type + MultiStrauss(r=0.06)", amacrine).fit(),
    )
    residuals = gg.ppm("~ 1", numata).fit().residuals()
    plots = {
        "pattern.plot()": amacrine.plot,
        'res.plot("quadrature")': lambda ax: (
            gg.ppm("~ Strauss(r=20)", gg.datasets.load("ants"), quadrature=gg.Counting(30)).fit().plot("quadrature", ax)
        ),
        'res.plot("trend")': smooth.plot,
        'res.plot("conditional")': lambda ax: smooth.plot("conditional", ax),
        'res.plot("potential")': lambda ax: gg.ppm("~ PairSpline(reach=0.1)", amacrine).fit().plot("potential", ax),
        'res.plot("matrix")': lambda ax: typed.plot("matrix", ax),
        "profile.plot()": prof.plot,
        'bootstrap.plot("gamma")': lambda ax: prof.bootstrap(300, rng=1).plot("gamma", ax),
        "envelope.plot()": gg.ppm("~ 1", pines).fit().envelope(kind="global", rng=1).plot,
        "residuals.plot()": residuals.plot,
        'residuals.plot("y")': lambda ax: residuals.plot("y", ax),
        "palm_results.plot()": gg.palm("~ Thomas()", gg.datasets.load("redwood"), radius=0.153).fit().plot,
    }
    figure, axes = plt.subplots(4, 3, figsize=(14, 14), layout="constrained")
    for ax, (title, plot) in zip(axes.flat, plots.items()):
        plot(ax=ax)
        ax.set_title(title, family="monospace")
    save(figure, "gallery")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gg.GibbsWarning)
    front_picture()
    gallery()
    field_picture()
    size_pictures()
    for recipe in sorted(PICTURES.parent.glob("recipes/*.md")):
        recipe_picture(recipe)
    for formula, params in TERMS.items():
        term_picture(formula, params)
