"""Reading the two real data sets that the studies of many types take from a folder."""

import pandas as pd

import gibbsglm as gg

COHORT = {"marks": "type", "groups": "image", "subjects": "patient"}
STAGES = ["Non-diabetic", "Onset", "Long-duration"]


def diabetes(folder):
    """253,777 pancreas cells of 16 types, in 120 images of 12 donors (Damond and others 2019)."""
    cells = pd.read_csv(next(folder.glob("diabetes.csv*")))
    return cells.assign(stage=pd.Categorical(cells["stage"], STAGES))


def frames(cells):
    """The rectangle of each image, whose pixels are numbered from 0."""
    corners = cells.groupby("image")[["x", "y"]].max()
    return {image: (-0.5, -0.5, x + 0.5, y + 0.5) for image, x, y in corners.itertuples()}


def scbi(folder):
    """38,144 trees of 63 species, in the ForestGEO plot of the Smithsonian Conservation Biology Institute."""
    trees = pd.read_csv(next(folder.glob("scbi.csv*")))
    return gg.PointPattern(trees, [(0, 400), (0, 640)], marks="species")
