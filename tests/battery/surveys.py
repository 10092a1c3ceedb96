"""The data that the battery fits, and the ways of writing the same data down differently."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely
from helpers import BOX, ELL, pines, spaced, uniform

import gibbsglm as gg

TYPES = ["a $b$ <i>", 'it\'s "c" $\\d$', "plain"]  # they would upset HTML, mathtext and quoting
IMAGES = [f"image {k}" for k in range(8)]
PATIENTS = [f"patient {k}" for k in range(6)]
ARMS = ["drug", "placebo"]
CLASSES = {"type": TYPES, "image": IMAGES, "patient": PATIENTS, "arm": ARMS, "soil": ["bog", "clay", "sand"]}


@dataclass(frozen=True, eq=False)
class Survey:
    """A table of points, each with a number in `id`; their window, or one for each image; and the role of columns."""

    table: pd.DataFrame
    window: object
    roles: Mapping[str, str] = field(default_factory=dict)
    has_gaps: bool = False  # whether some class has no points

    @property
    def axes(self):
        return [axis for axis in "xyz" if axis in self.table]

    def marked(self, column):
        return replace(self, roles={**self.roles, "marks": column})

    def without(self, condition):
        return replace(self, table=self.table.query(f"not ({condition})").reset_index(drop=True), has_gaps=True)

    def head(self, count):
        return replace(self, table=self.table[:count])


def _table(points, seed=0):
    rng, table = np.random.default_rng(seed), points.to_frame()
    types = rng.permutation(np.resize(TYPES, len(table)))
    return table.assign(type=types, size=rng.uniform(1, 2, len(table)), id=1000 * seed + np.arange(len(table)))


def _plot(points, window=BOX):
    return Survey(_table(points), window)


def _clumps(window=BOX, seed=0, parents=25):
    rng = np.random.default_rng(seed)
    points = np.repeat(rng.uniform(0, [10, 8], (parents, 2)), 5, axis=0) + rng.normal(0, 0.25, (5 * parents, 2))
    return gg.PointPattern(points[gg.as_window(window).contains(points)], window)


def _images(draw, count):
    """Up to eight images, from six patients in two arms. The second has another window."""
    windows = {image: ELL if k == 1 else BOX for k, image in enumerate(IMAGES[:count])}
    tables = [
        _table(draw(window, k), k).assign(image=image, patient=PATIENTS[k % 6], arm=ARMS[k % 2])
        for k, (image, window) in enumerate(windows.items())
    ]
    return Survey(pd.concat(tables, ignore_index=True), windows, {"groups": "image"})


PINES = _plot(pines(), [(0, 9.6), (0, 10)])
POLYGON = _plot(spaced(80, ELL), ELL)
LINE = _plot(spaced(80, [(0, 70)]), [(0, 70)])
SOLID = _plot(spaced(120, cube := [(0, 5), (0, 4), (0, 4)]), cube)
PLACES = _plot(uniform(1200))
CLUMPS = _plot(_clumps())
CELLS = _plot(spaced(180)).marked("type")
SIZES = _plot(spaced(80)).marked("size")
TISSUE, TRIAL = (_images(lambda window, seed: spaced(75, window, seed), count).marked("type") for count in (3, 8))
STANDS, FOREST = (_images(lambda window, seed: _clumps(window, seed, parents=14), count) for count in (3, 8))

# In each of these, what would be the reference class has no points.
NO_BOG = CELLS.without("x < 1.7")
FIRST_EMPTY = TISSUE.without("image == 'image 0'")
FIRST_LACKS_A_TYPE = TISSUE.without(f"image == 'image 0' and type == {TYPES[0]!r}")
FIRST_STAND_EMPTY = STANDS.without("image == 'image 0'")


@dataclass(frozen=True, eq=False)
class Change:
    """Another way to write a survey down, which says nothing new about its points."""

    mirror: bool = False
    swap: bool = False
    origin: tuple[float, ...] = (0, 0, 0)
    unit: float = 1  # what a length of 1 becomes
    rows: Callable[[pd.DataFrame], pd.DataFrame] | None = None  # gives them another order or index
    names: Mapping[str, str] = field(default_factory=dict)
    unused_classes: bool = False
    empty_image: bool = False

    def name(self, label):
        return self.names.get(label, label)

    def old_name(self, label):
        return {new: old for old, new in self.names.items()}.get(label, label)

    def old_text(self, text):
        for old, new in self.names.items():
            text = text.replace(new, old)
        return self.formula(text)

    def move(self, points):
        dim = points.shape[1]
        points = points * [-1 if self.mirror else 1, 1, 1][:dim]
        return (points[:, [1, 0, 2][:dim]] if self.swap else points) * self.unit + self.origin[:dim]

    def formula(self, text):
        return re.sub(r"\b[xy]\b", lambda axis: "xy"[axis[0] == "x"], text) if self.swap else text

    def table(self, survey):
        table = survey.table.copy()
        table[survey.axes] = self.move(table[survey.axes].to_numpy())
        for column in table.columns.intersection(list(CLASSES)):
            table[column] = table[column].map(self.name)
            if self.unused_classes and column != "image":
                table[column] = pd.Categorical(table[column], ["!unused", *sorted(set(table[column]))])
        return self.rows(table) if self.rows else table

    def window(self, window):
        if isinstance(window, dict):
            windows = {"!empty": BOX} | window if self.empty_image else window
            return {self.name(image): self.window(windows[image]) for image in sorted(windows, key=self.name)}
        if isinstance(window, shapely.Geometry):
            return shapely.transform(window, self.move)
        return [tuple(side) for side in np.sort(self.move(np.array(window, float).T), axis=0).T]

    def maps(self):
        """A raster of heights, on whose edges no point lies, and three zones of soil."""
        heights, centres = np.random.default_rng(0).normal(size=(6, 6)), np.arange(6) * 2 + 0.237
        x, y = self.move(np.column_stack([centres, centres])).T
        zones = [
            self.window(shapely.box(left, -1, right, 11)) for left, right in ((-1, 1.65), (1.65, 6.05), (6.05, 11))
        ]
        return {
            "height": gg.Raster(heights.T if self.swap else heights, x, y),
            "soil": gg.Zones(zones, [self.name(soil) for soil in CLASSES["soil"]]),
        }


def _shuffled(table):
    return table.sample(frac=1, random_state=0)


def _renamed(pattern):
    """New names for all the classes, which sort the other way round."""
    labels = [label for own in CLASSES.values() for label in own]
    return {old: pattern.format(99 - k) for k, old in enumerate(labels)}


AS_GIVEN = Change()
CHANGES = {
    "mirrored": Change(mirror=True),
    "axes swapped": Change(swap=True),
    "in UTM": Change(origin=(654_321, 5_432_109, 1_234)),
    "in smaller units": Change(unit=1e3),
    "in larger units": Change(unit=1e-3),
    "rows shuffled": Change(rows=_shuffled),
    "index of text": Change(rows=lambda table: _shuffled(table).rename("point {}".format).rename_axis("name")),
    "index with gaps": Change(rows=lambda table: table.set_axis(3 * table.index + 1)),
    "renamed": Change(names=_renamed("class {}")),
    "brackets and colons": Change(names=_renamed("CD{}[hi]:a, b]")),
    "unused first classes": Change(unused_classes=True),
    "empty first image": Change(empty_image=True),
}
