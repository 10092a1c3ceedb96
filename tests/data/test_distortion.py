"""A fit says when its coordinates are untrue to the ground."""

import re
import warnings

import numpy as np
import pytest
import shapely
from geopandas import GeoSeries
from helpers import uniform

import gibbsglm as gg
from gibbsglm.data.distortion import distortion, is_in_degrees

EUROPE, PLOT = (-10, 35, 40, 70), (10, 60, 10.01, 60.005)


def window(bounds, crs):
    return gg.as_window(GeoSeries([shapely.box(*bounds).segmentize(1)], crs=4326).to_crs(crs))


def measured(bounds, crs):
    region = window(bounds, crs)
    return distortion(region.crs, [region])


def test_mercator_stretches_by_the_secant_of_the_latitude():
    found, secants = measured(EUROPE, 3857), 1 / np.cos(np.radians([35, 70]))
    np.testing.assert_allclose(found.lengths, secants, rtol=0.01)
    np.testing.assert_allclose(found.areas, secants**2, rtol=0.01)
    assert "varies 5.7" in found.message
    assert "Distances are 1.99 to 2.00 times" in measured(PLOT, 3857).message  # the globe is no sphere


@pytest.mark.parametrize(
    ("bounds", "crs"),
    [
        (PLOT, 32632),
        ((-9, 36, 3, 44), 25830),
        ((-6, 50, 2, 58), 27700),
        ((-74.2, 40.5, -73.7, 40.9), 2263),  # in feet
        ((2, 48, 3, 49), 27572),  # in grads from Paris
        (PLOT, "EPSG:25832+5941"),
        (EUROPE, 3035),
        (EUROPE, 6933),
        ((-125, 25, -66, 49), 5070),
        ((-18, -35, 52, 37), "ESRI:54009"),
        ((-179, -60, 179, 85), 8857),
        ((30, -1, 31, 1), 3857),
    ],
)
def test_sound_maps_pass(bounds, crs):
    assert measured(bounds, crs).message is None


@pytest.mark.parametrize(
    ("bounds", "crs", "better"),
    [
        (EUROPE, 3857, "laea"),
        (PLOT, 3857, "32632"),
        (PLOT, 6933, "32632"),
        ((147, -43, 148, -42), 3395, "32755"),
        ((-80, -50, -40, 50), 4087, "laea"),
        ((-179, -60, 179, 80), 3857, "8857"),
        ((-10, 0, 60, 30), 32630, "laea"),
    ],
)
def test_the_projection_that_is_suggested_passes(bounds, crs, better):
    advised = re.search(r"to_crs\('(.*?)'\)", measured(bounds, crs).message)[1]
    assert better in advised
    assert measured(bounds, advised).message is None


def test_plots_far_apart_are_judged_together():
    plots = [window((0, south, 0.01, south + 0.01), 3857) for south in (0, 17)]
    assert distortion(plots[0].crs, plots).areas[1] == pytest.approx(1 / np.cos(np.radians(17)) ** 2, rel=0.01)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: gg.ppm("~ x", data).fit(),
        lambda data: gg.ppm("~ 1", {"a": data, "b": data}).fit(),
        lambda data: gg.ppm("~ type", data, positions="fixed").fit(),
        lambda data: gg.kppm("~ Thomas()", data).fit(),
    ],
)
def test_a_fit_warns_once_and_keeps_the_note(fit, tmp_path):
    region = window(PLOT, 3857)
    table = uniform(80, region).to_frame().assign(type=np.resize(["a", "b"], 80))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = fit(gg.PointPattern(table, region, marks="type"))
        res.simulate(2, rng=0)
        res.save(tmp_path / "fit.zip")
        loaded = gg.load(tmp_path / "fit.zip")
    assert sum("distorts" in str(own.message) for own in caught) == 1
    assert sum("distorts" in note for note in loaded.notes) == 1


@pytest.mark.parametrize(
    ("bounds", "step", "expected"),
    [
        ((-180, -90, 180, 90), 1, True),
        ((0, -90, 360, 90), 2.5, True),
        ((-180, -60, 180, 90), 1 / 6, True),
        ((-20, -35, 52, 38), 1 / 24, True),
        ((5, 45, 11, 48), 1 / 120, True),
        ((-94.8, -56.05, -34.2, 23.55), 0.05, True),
        ((-170, 0, -50, 75), 1, True),
        ((60, 5, 150, 55), 0.5, True),
        ((0, 0, 1, 1), 1 / 120, False),
        ((0, 0, 100, 80), 0.5, False),
        ((0, -80, 100, 0), 0.5, False),
        ((-50, -50, 50, 50), 0.5, False),
        ((20, 20, 60, 60), 1, False),
        ((0, 0, 360, 90), 5, False),
        ((200, 300, 260, 340), 1 / 6, False),
    ],
)
def test_degrees_are_told_by_their_grid(bounds, step, expected):
    edges = [np.arange(low, high + step / 2, step) for low, high in np.reshape(bounds, (2, 2)).T]
    assert is_in_degrees(edges, gg.as_window(bounds)) == expected


def test_the_offset_that_is_advised_for_degrees_gives_true_areas():
    rng, x, y = np.random.default_rng(0), np.arange(-179.5, 180), np.arange(-89.5, 90)
    points = np.column_stack([rng.uniform(0, 50, 2000), np.degrees(np.arcsin(rng.uniform(0, 0.95, 2000)))])
    known = {
        "window": (0, 0, 50, np.degrees(np.arcsin(0.95))),
        "covariates": {"t": gg.Raster(y[:, None] + 0 * x, x, y)},
    }
    with pytest.warns(gg.DataWarning, match="'t' .* looks like degrees") as caught:
        gg.ppm("~ t", points, **known)
    offset = re.search(r"offset\(.*\)", str(caught[0].message))[0]
    with pytest.warns(gg.DataWarning, match="looks like degrees"):
        assert abs(gg.ppm(f"~ t + {offset}", points, **known).fit().tvalues["t"]) < 3
