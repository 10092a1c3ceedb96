"""What each release saved opens whole, and gives what it gave then. tests/saved/write.py made the files."""

import io
import json
import zipfile

import pandas as pd
import pytest
from saved.write import READINGS, VERSIONS, kept, plain

import gibbsglm as gg
from gibbsglm.storage import records

KEPT = {f"{version} {name}": own for version in VERSIONS for name, own in kept(version).items()}
every_file = pytest.mark.parametrize("name", KEPT)
pytestmark = pytest.mark.filterwarnings("ignore::gibbsglm.GibbsWarning")


def opened(name, folder):
    (folder / "kept.zip").write_bytes(KEPT[name][0])
    return gg.load(folder / "kept.zip")


def assert_gives(result, readings):
    """A table may have gained columns. Rows that were merely numbered may have gained labels."""
    for what, reading in readings.items():
        old, new = (pd.DataFrame(own["columns"], own["index"]) for own in (reading, plain(READINGS[what](result))))
        if old.index.str.isdigit().all():
            new.index = old.index
        if len(old.columns) == len(new.columns) == 1:
            new.columns = old.columns
        if "df_denom" in old:  # SciPy 1.13 has under seven digits of the F law at a billion degrees of freedom
            new.loc[old["df_denom"] >= 1e9, "pvalue"] = old["pvalue"]
        pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, rtol=1e-7, atol=1e-10, obj=what)


@every_file
def test_a_kept_file_gives_what_it_gave(name, tmp_path):
    result = opened(name, tmp_path)
    assert_gives(result, KEPT[name][1])
    assert result.summary().as_text()


@pytest.mark.slow
@every_file
def test_a_kept_file_can_be_saved_again_and_bootstrapped(name, tmp_path):
    opened(name, tmp_path).save(tmp_path / "again.zip")
    result = gg.load(tmp_path / "again.zip")
    assert_gives(result, KEPT[name][1])
    if isinstance(result, gg.GibbsResults) and result.model.observations.settings[0].background is not None:
        with pytest.raises(ValueError, match="cannot simulate"):
            result.bootstrap(2, rng=1)
    elif isinstance(result, gg.GibbsResults | gg.LabelResults | gg.KppmResults | gg.PalmResults | gg.MLEResults):
        attracts = isinstance(result, gg.GibbsResults) and (result.natural_params.filter(like="gamma") > 1).any()
        options = {"n": 60} if attracts else {}  # such a process exists only with a fixed count
        assert result.bootstrap(2, rng=1, **options).params.columns.equals(result.params.index)


def test_points_that_are_numbered_through_their_groups_stay_so(tmp_path):
    ponds = gg.Replicates({k: gg.datasets.load(f"waterstriders{k}") for k in (1, 2)})
    (result := gg.ppm("~ x", ponds).fit()).save(tmp_path / "fit.zip")
    assert gg.load(tmp_path / "fit.zip").fittedvalues.index.tolist() == list(range(result.nobs))


def test_every_kind_of_result_has_a_kept_file():
    manifests = [zipfile.ZipFile(io.BytesIO(content)).read("manifest.json").decode() for content, _ in KEPT.values()]
    assert [kind for kind in records._KINDS if json.dumps(["kind", kind]) not in "".join(manifests)] == []
