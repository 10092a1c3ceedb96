"""Proximity, against brute force and against every shuffle of a few labels."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

import gibbsglm as gg

OPTIONS = {"marks": "type", "groups": "image", "subjects": "patient"}


@functools.cache
def tissue(patients=10):
    """Two images for each patient. In the sick, a and b keep to stripes. The last patient has no c."""
    rng, images = np.random.default_rng(0), []
    for patient, image in np.ndindex(patients, 2):
        count, sick = rng.integers(200, 500), patient % 2
        x, y = rng.uniform(0, 100, (2, count))
        types = np.where(rng.random(count) < 0.5 + 0.4 * sick * np.sin(x / 5), "a", "b")
        types[rng.random(count) < 0.15 * (patient < patients - 1)] = "c"
        known = {"patient": f"p{patient}", "image": f"{patient}.{image}", "arm": ["well", "sick"][sick]}
        images.append(pd.DataFrame({"x": x, "y": y, "type": types, **known}))
    return pd.concat(images, ignore_index=True)


@functools.cache
def study():
    return gg.proximity(tissue(), [4, 8], **OPTIONS)


def close_pairs(coords, types, r, a, b):
    first, second = (types[index] for index in np.triu_indices(len(types), 1))
    return np.sum((pdist(coords) <= r) & ((first == a) & (second == b) | (first == b) & (second == a)))


@pytest.mark.parametrize("among", [None, ["a", "b"], ["c", "b", "a"]])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_expected_is_the_mean_over_every_shuffle(among, dim):
    coords, types = np.random.default_rng(dim).random((7, dim)), np.array(list("aaabbcd"))
    moving = np.flatnonzero(np.isin(types, among or types))
    shuffles = np.tile(types, (len(orders := set(itertools.permutations(types[moving]))), 1))
    shuffles[:, moving] = list(orders)
    radius = 0.13 * dim
    table = gg.proximity(coords, radius, marks=types, among=among).interactions()
    assert len(table) == {None: 10, 2: 7, 3: 9}[among and len(among)]
    for row in table.itertuples():
        assert row.seen == close_pairs(coords, types, radius, row.first, row.second)
        each = [close_pairs(coords, own, radius, row.first, row.second) for own in shuffles]
        assert row.expected == pytest.approx(np.mean(each))


def test_a_subjects_proximity_is_the_log_ratio_of_the_sums_over_its_images():
    seen = expected = 0
    for _, own in tissue().query("patient == 'p3'").groupby("image"):
        seen += close_pairs(own[["x", "y"]], own["type"].to_numpy(), 8, "a", "c")
        counts = own["type"].value_counts()
        expected += np.mean(pdist(own[["x", "y"]]) <= 8) * counts["a"] * counts["c"]
    name = "proximity(r=8)[a,c]"
    assert study().by_subject("seen").loc["p3", name] == seen
    assert study().by_subject().loc["p3", name] == pytest.approx(np.log(seen / expected))
    assert study().by_subject("status").loc["p9", name] == "absent type"
    assert list(study().interactions())[:12] == [
        *("r", "first", "second", "coef", "std_err", "lower", "upper", "p", "q", "seen", "expected", "status")
    ]


def test_among_a_compartment_is_as_if_its_cells_were_alone():
    within = gg.proximity(tissue(), 6, among=["a", "b"], **OPTIONS).regress("~ arm").query("second != 'c'")
    alone = gg.proximity(tissue().query("type != 'c'"), 6, **OPTIONS).regress("~ arm")
    pd.testing.assert_frame_equal(within.drop(columns="q").reset_index(drop=True), alone.drop(columns="q"))


def test_two_types_that_follow_a_third_are_near_but_not_linked():
    rng, images = np.random.default_rng(2), []
    for patient in range(6):
        places, hubs = rng.uniform(0, 200, (500, 2)), rng.uniform(0, 200, (12, 2))
        follows = rng.random(500) < np.where(cdist(places, hubs).min(axis=1) < 15, 0.8, 0.15)
        types = [*np.where(follows, rng.choice(["a", "c"], 500), "other"), *"b" * 12]
        images.append(pd.DataFrame([*places, *hubs], columns=["x", "y"]).assign(type=types, patient=patient))
    options = {"data": pd.concat(images), "marks": "type", "subjects": "patient"}
    linked = gg.cohort("~ type + MultiStrauss(r=15)", positions="fixed", **options).fit()
    assert gg.proximity(r=15, **options).conf_int().loc["proximity(r=15)[a,c]", 0] > 0.1
    assert linked.conf_int().loc["MultiStrauss(r=15)[a,c]"].prod() < 0


def test_one_p_value_covers_the_radii():
    table = study().over_radii("~ arm").query("effect == 'arm'").set_index(["first", "second"])
    each = study().regress("~ arm").query("effect != 'Intercept' and first == 'a' and second == 'b'")["p"]
    assert table.loc[("a", "b"), "p"] == pytest.approx(min(2 * each.min(), each.max()))
    assert table.loc[("a", "b"), "q"] < 0.001
    ax = study().plot("radius", types=("b", "a"), by="arm")
    assert f"p = {table.loc[('a', 'b'), 'p']:.2g}" in ax.get_title()
    sick = study().by_subject().filter(like="[a,b]")[1::2].mean()
    np.testing.assert_allclose(
        next(line for line in ax.lines if "sick" in line.get_label()).get_ydata(), sick, atol=0.02
    )


def test_plots_show_the_radius_that_is_asked_for():
    shown = study().plot(r=8, order="given").images[0].get_array()
    np.testing.assert_allclose(shown[np.triu_indices(3)], study().interactions().query("r == 8")["coef"])
    assert "r=8" in study().plot("differences", formula="~ arm", r=8).get_title()
    assert len(study().plot("pair", types=("a", "c"), r=8, by="arm").get_xticklabels()) == 10


def test_a_map_of_many_changes_is_ordered_as_the_means_and_plays_down_chance():
    many = gg.proximity(tissue().assign(type=tissue()["type"] + (tissue().index % 4).astype(str)), 8, **OPTIONS)
    means, changes = many.plot(), many.plot("differences", formula="~ arm")
    assert [t.get_text() for t in means.get_yticklabels()] == [t.get_text() for t in changes.get_yticklabels()]
    rows = many.regress("~ arm").query("effect != 'Intercept' and p >= 0.05")
    rims = sum(len(patch.get_path().vertices) for patch in changes.patches) / 10
    assert rims == 2 * len(rows) - (rows["first"] == rows["second"]).sum()


def parted(patients):
    cells = tissue().query("type != 'c'")
    return cells.assign(x=cells["x"] + 200 * (cells["patient"].isin(patients) & (cells["type"] == "b")))


def test_none_seen_where_many_are_expected_is_strong_evidence():
    rows = gg.proximity(parted(["p0", "p2", "p4", "p6", "p8"]), 4, **OPTIONS).regress("~ arm").query("first != second")
    assert rows.iloc[-1][["subjects", "status"]].tolist() == [10, "ok"]
    assert rows.iloc[-1]["upper"] < -3
    never = gg.proximity(parted(tissue()["patient"]), 4, **OPTIONS)
    assert never.interactions().query("first != second")["p"].item() < 0.001
    assert never.regress("~ arm").query("first != second")["p"].iloc[-1] > 0.9
    assert gg.proximity(parted(["p0"]).query("image == '0.0'"), 4, marks="type").pvalues.iloc[1] < 0.05


def test_a_subject_of_a_few_cells_counts_for_little():
    scrap = pd.DataFrame({"x": [0, 1, 50, 51, 52], "y": 0, "type": list("aabbb"), "patient": "z", "image": "z"})
    more = gg.proximity(pd.concat([tissue(), scrap.assign(arm="well")]), [4, 8], **OPTIONS)
    before, after = (s.regress("~ arm").query("first == 'a' and second == 'b'").iloc[-1] for s in (study(), more))
    assert after["subjects"] == 11
    assert abs(after["coef"] - before["coef"]) < 0.2 * before["std_err"]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(["patient != ''", "patient == 'p1'", "image == '1.0'"]))
def test_nothing_depends_on_names_orders_units_or_mirrors(seed, part):
    rng, cells = np.random.default_rng(seed), tissue().query(part)
    names, scale = dict(zip("abc", rng.permutation(list("xyz")).tolist())), rng.choice([1e-3, 7])
    moved = cells.assign(
        type=cells["type"].map(names),
        **{
            name: cells[name].map({k: f"n{rng.random()}" for k in cells[name].unique()})
            for name in ("image", "patient")
        },
        **{
            new: scale * (rng.choice([-1, 1]) * cells[old] + 5e5) for new, old in zip(rng.permutation(["x", "y"]), "xy")
        },
    ).sample(frac=1, random_state=rng)
    tables = [gg.proximity(data, [4 * s, 8 * s], **OPTIONS).interactions() for data, s in ((cells, 1), (moved, scale))]
    tables[0] = tables[0].assign(**{end: tables[0][end].map(names) for end in ("first", "second")})
    pairs = [table.assign(pair=np.sort(table[["first", "second"]], axis=1).sum(axis=1)) for table in tables]
    before, after = (table.sort_values(["r", "pair"])[["coef", "std_err", "df", "seen", "expected"]] for table in pairs)
    np.testing.assert_allclose(before, after, rtol=1e-6)


@pytest.mark.slow
def test_the_errors_of_one_image_match_the_scatter_between_images():
    rng, tables = np.random.default_rng(1), []
    for _ in range(60):
        parents, coords = rng.uniform(0, 100, (150, 2)), rng.uniform(0, 100, (1500, 2))
        nearest = np.linalg.norm(coords[:, None] - parents, axis=2).argmin(axis=1)
        types = np.where(rng.random(1500) < 0.7, rng.choice(list("abc"), 150)[nearest], "c")
        tables.append(gg.proximity(coords, 3, marks=types).interactions())
    each = pd.concat(tables).groupby(level=0)
    assert (each["std_err"].mean() / each["coef"].std()).between(0.75, 1.35).all()


def test_one_image_is_saved_summarised_and_drawn(tmp_path):
    alone = gg.proximity(gg.datasets.load("amacrine"), [0.05, 0.1])
    alone.save(tmp_path / "study")
    assert str(gg.load(tmp_path / "study").summary()) == str(alone.summary())
    assert alone.over_radii()["p"].max() < 0.01
    assert "departure from 0" in alone.plot("radius", types=("on", "off")).get_title()
    with pytest.raises(ValueError, match="Too few subjects"):
        alone.regress("~ 1")


def test_pairs_that_rounding_puts_outside_are_told():
    row = pd.DataFrame({"x": np.arange(300) / 10, "y": 0.0, "type": list("aab") * 100})
    found = gg.proximity(row, 0.1, marks="type")
    assert f"put {299 - found.interactions()['seen'].sum()} pairs at just that distance outside" in found.notes[0]
    assert gg.proximity(row, 0.1000001, marks="type").interactions()["seen"].sum() == 299


@pytest.mark.parametrize(("r", "message"), [(0.3, "almost no pairs"), (70, "most pairs")])
def test_a_doubtful_radius_gets_a_warning(r, message):
    with pytest.warns(gg.DataWarning, match=f"{message}.* unit"):
        gg.proximity(tissue(), r, **OPTIONS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": tissue().assign(type="a")}, "one type"),
        ({"data": tissue()[:0]}, "empty"),
        ({"data": tissue().assign(type=tissue()["x"] / 2)}, "measurements"),
        ({"marks": None}, "marks="),
        ({"r": 0.004}, "radius 0.004 .* unit"),
        ({"r": [4, 4000]}, "radius 4000 .* unit"),
        ({"r": -1}, "must be positive"),
        ({"r": []}, "at least one radius"),
        ({"r": "4"}, "must be a number"),
        ({"among": ["a"]}, "at least two types"),
        ({"among": ["a", "B"]}, "Did you mean 'b'"),
        ({"groups": "arm"}, r"groups=\['patient', 'arm'\]"),
        ({"window": (0, 0, 100, 100)}, "no window"),
    ],
)
@pytest.mark.filterwarnings("ignore:Within the groups")
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gg.proximity(**{"data": tissue(), "r": 4, **OPTIONS} | changes)
