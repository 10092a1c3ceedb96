"""A block of the trend equals the whole trend, less columns that are 0."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, uniform

import gibbsglm as gg
from gibbsglm.formula.trend_blocks import TrendBlocks


def model_of(formula, marks="type"):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(uniform(240).coords, columns=["x", "y"])
    table = table.assign(type=rng.choice(list("abcde"), 240), image=np.arange(240) % 4, size=rng.uniform(1, 2, 240))
    table = table.assign(dose=table["image"] * 1.5, arm=np.where(table["image"] < 2, "case", "control"))
    covariates = {"soil": lambda x, y: np.where(x < 4, "clay", np.where(y < 3, "loam", "sand"))}
    return gg.ppm(formula, table, window=BOX, marks=marks, groups="image", covariates=covariates)


@pytest.mark.parametrize(
    ("formula", "marks", "widest"),
    [
        ("~ image:type", "type", 3),
        ("~ 0 + image:type + offset(x / 10) + offset(1.5)", "type", 1),
        ("~ type * arm + type:poly(x, y, 2) + dose:type", "type", 10),
        ("~ soil:type + s(x, k=5):arm + offset(0.1 * (type == 'a'))", "type", 10),
        ("~ C(type, Sum) * x + I((type == 'b') * y) + image", "type", 12),
        ("~ image * poly(size, 2) + x:size", "size", 7),
    ],
)
def test_blocks_equal_the_whole_trend(formula, marks, widest):
    model = model_of(formula, marks)
    trend, places = model.spec.trend, uniform(30, seed=1).coords
    parts, theta = TrendBlocks(trend), np.random.default_rng(1).normal(size=len(trend.names))
    nodes = trend.marks.rule[0]
    for scene in model.scenes:
        setting = scene.setting
        for mark, kind, own in zip(nodes, trend.marks.types_of(nodes), parts.by_mark(setting, places, nodes)):
            whole, index = trend.at(setting, places, mark), parts.index(setting, kind)
            assert len(index) <= widest
            np.testing.assert_allclose(own.columns, whole.columns[:, index], rtol=1e-14)
            np.testing.assert_allclose(own.offset, whole.offset)
            assert not np.delete(whole.columns, index, axis=1).any()
        whole = trend.at(setting, scene.coords, scene.marks)
        found = parts.log_intensity(theta, setting, scene.coords, scene.marks)
        np.testing.assert_allclose(found, whole.offset + whole.columns @ theta, atol=1e-12)


def test_a_column_without_a_value_is_named():
    model = model_of("~ image:type + type:log(x + 1)")
    with pytest.raises(ValueError, match=r"log\(x \+ 1\) is missing or infinite at \(-2, 1\)"):
        TrendBlocks(model.spec.trend).at(model.scenes[0].setting, np.array([[1.0, 1.0], [-2.0, 1.0]]), 0.0, 0)
