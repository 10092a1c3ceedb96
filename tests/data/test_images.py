"""Tables in which several images lie on one another."""

import numpy as np
import pandas as pd
import pytest

import gibbsglm as gg
from gibbsglm.data.images import warn_of_piled_images

POINTS = np.random.default_rng(0).uniform(0, 100, (120, 2))
FOUR = np.arange(120) % 4


@pytest.mark.parametrize("name", ["image", "ImageID", "img_id", "FOV", "roi", "Metadata_Well", "library_id", "Plot"])
def test_images_that_overlap_are_warned_of_and_tiles_are_not(name):
    table = pd.DataFrame({name: FOUR})
    with pytest.warns(gg.DataWarning, match=f"4 images.*groups='{name}'"):
        warn_of_piled_images(table, POINTS)
    warn_of_piled_images(table, POINTS + 90 * np.column_stack([FOUR % 2, FOUR // 2]))
    warn_of_piled_images(table, POINTS, groups=name)
    warn_of_piled_images(table, POINTS, marks=name)


def test_a_small_image_within_a_large_one():
    with pytest.warns(gg.DataWarning, match="2 images"):
        warn_of_piled_images(pd.DataFrame({"image": FOUR == 0}), POINTS * np.where(FOUR == 0, 0.1, 1)[:, None])


def test_images_piled_within_groups():
    table = pd.DataFrame({"patient": FOUR // 2, "roi": FOUR % 2, "image": FOUR})
    for groups, other in [("patient", "roi"), ("roi", "image")]:
        with pytest.warns(gg.DataWarning, match=f"groups of '{groups}', the column '{other}'"):
            warn_of_piled_images(table, POINTS, groups=groups)
    warn_of_piled_images(table, POINTS, groups="image")
    warn_of_piled_images(pd.DataFrame({"species": FOUR, "sample_id": range(120), "image": None}), POINTS)
