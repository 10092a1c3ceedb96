"""Text tables: known layouts, missing headers, stray quotes, words among numbers, and compression."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gibbsglm as gg
from gibbsglm.data.files import parsing, unpacking

WINDOW = (0, 0, 100, 100)
POINTS = [[10.5, 20.25], [30.0, 70.5]]
PLAIN = "x,y\n10.5,20.25\n30,70.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="points.csv", window=WINDOW, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return gg.read_pattern(path, window, **options)

    return read


def with_marks(values):
    return "x,y,m\n" + "".join(f"{k % 100},{k // 100},{value}\n" for k, value in enumerate(values))


@pytest.mark.parametrize(
    "columns",
    [
        "cell_id=id x_centroid=x y_centroid=y",
        "x_location=x y_location=y z_location=other",
        "fov=id center_x=x center_y=y min_x=other max_x=other min_y=other max_y=other",
        "global_x=x global_y=y global_z=other x=other y=other fov=id",
        "CenterX_local_px=other CenterY_local_px=other CenterX_global_px=x CenterY_global_px=y",
        "x_global_px=x y_global_px=y x_local_px=other y_local_px=other z=other",
        "array_row=id pxl_row_in_fullres=y pxl_col_in_fullres=x",
        "Location_Center_X=x Location_Center_Y=y AreaShape_Center_X=x AreaShape_Center_Y=y",
        "PX=x PY=y QX=other QY=other",
        "centroid-0=y centroid-1=x",
        "X:X=x Y:Y=y",
    ],
)
def test_exports_are_known_by_their_columns(read, columns):
    values = {"x": [10.5, 30], "y": [20.25, 70.5], "id": [1, 2], "other": [3.5, 4.5]}
    table = pd.DataFrame({name: values[kind] for name, kind in (pair.split("=") for pair in columns.split())})
    assert read(table.to_csv(index=False)).coords.tolist() == POINTS
    with pytest.warns(gg.DataWarning, match="No window"):
        assert gg.PointPattern(table).coords.tolist() == POINTS


def test_an_object_with_a_bounding_box_lies_in_its_middle(read):
    assert read("Object Id,XMin,XMax,YMin,YMax\n0,10,11,20,20.5\n1,28,32,70,71\n").coords.tolist() == POINTS


def test_fields_of_view_as_groups_keep_their_own_coordinates(read):
    content = "global_x,global_y,x,y,fov\n510.5,20.25,10.5,20.25,0\n930,70.5,30,70.5,1\n"
    assert read(content, groups="fov").to_frame()[["x", "y"]].to_numpy().tolist() == POINTS


@pytest.mark.parametrize("z", ["0", "3.5", ""])
def test_a_z_that_does_not_vary_is_no_coordinate(read, z):
    with pytest.warns(gg.DataWarning, match="No window"):
        assert read(f"x,y,z\n10.5,20.25,{z}\n30,70.5,{z}\n", window=None).coords.tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("x,y,gx,gy\n1,2,41,62\n3,4,23,84\n", r"\['x', 'y'\].*\['gx', 'gy'\].*coords="),
        ("X,Y,LATITUDE,LONGITUDE\n7.5,48.1,48.1,7.5\n7.6,48.3,48.3,7.6\n", "longitude and latitude"),
        ("decimalLatitude,decimalLongitude\n48.1,7.5\n48.3,7.6\n", "longitude and latitude"),
        ("ImageNumber,Location_Center_X,Location_Center_Y\n1,2,3\n2,4,5\n", "2 images.*groups='ImageNumber'"),
    ],
)
def test_doubtful_coordinates_are_warned_of(read, content, doubt):
    with pytest.warns(gg.DataWarning, match=doubt):
        read(content)


def test_projected_coordinates_may_stand_beside_degrees(read):
    assert read("x,y,lon,lat\n10.5,20.25,7.5,48.1\n30,70.5,7.6,48.3\n").coords.tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('"x"\t"y"\t"dbh"\n"1"\t10.5\t20.25\t3\n"2"\t30\t70.5\t4\n', {}),
        ("x\ty\nAAAC\t10.5\t20.25\nAAAG\t30\t70.5\n", {}),
        ('"x","y"\n"a",10.5,20.25\n"b",30,70.5\n', {}),
        ("id,x,y\n1,10.5,20.25,\n2,30,70.5,\n", {}),
        ("Class\tAtlas X mm\tAtlas Y mm\na\t10.5\t20.25\nb\t30\t70.5\n", {"coords": ["atlas x mm", "atlas y mm"]}),
        ("a,20.25,10.5\nb,70.5,30\n", {"coords": [2, 1]}),
        ("10,5;20,25\n30;70,5\n", {"coords": [0, 1]}),
        ("  10.5   20.25\n  30   70.5\n\n", {"coords": [0, 1]}),
        ("Plot 7\nu,v\n10.5,20.25\n30,70.5\n", {"coords": [0, 1]}),
        (",0,1\n0,10.5,20.25\n1,30,70.5\n", {"coords": [0, 1]}),
        ('x,y,note\n10.5,20.25,"leaning,\nforked, dead\n\n"\n30,70.5,"3"" scar"\n', {}),
        ('note,x,y\n"leaning\nforked",10.5,20.25\nok,30,70.5', {}),
        (PLAIN + "\x1a", {}),
        ('id,"DBH\n(cm)","x\n(m)",y,"Height\n(m)"\n1,5,10.5,20.25,6\n2,7,30,70.5,8\n', {}),
        ('x,y,dbh"\n10.5,20.25,3\n30,70.5,4"\n', {}),
        ('id,x,y,note,dbh,age\n1,10.5,20.25,"red\noak",3,4\n2,30,70.5,ash,5,6', {}),
    ],
)
def test_layouts_of_a_table(read, content, options):
    assert read(content, **options).coords.tolist() == POINTS


def test_marks_and_groups_by_position(read):
    plots = read("p1,oak,10.5,20.25\np2,ash,30,70.5\n", coords=[2, 3], marks=1, groups=0)
    assert plots.to_frame().to_numpy().tolist() == [["p1", 10.5, 20.25, "oak"], ["p2", 30, 70.5, "ash"]]


def test_rows_above_a_table_without_a_header_are_counted(read):
    with pytest.warns(gg.DataWarning, match="Passed over 3 rows"):
        assert len(read("3\nTREES\n0 96 0 100 10\n1 90\n20 72\n50 12\n", coords=[0, 1])) == 3


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("Class\tAtlas X mm\tAtlas Y mm\na\t1.5\t2\n", {}, r"\['Class', 'Atlas X mm', 'Atlas Y mm'\].*coords="),
        ("a,1,2\nb,3,4\n", {}, r"no header.*coords=\[0, 1\]"),
        ("NA,NA\n1,2\n", {"coords": [0, 1]}, "missing coordinates.*line 1"),
        (PLAIN, {"coords": ["x", "yy"]}, "coords names 'yy'.*Did you mean 'y'"),
        ("x,y,species\n1,2,a\n", {"marks": "speces"}, "^marks names 'speces'.*Did you mean 'species'"),
        ("x\ty\tnote\n1\t10.5\t20.5\t\n2\t30.5\t70.5\t\n", {}, "row names"),
        ("id\tx\ty\n1\t10.5\t20.5\t7\n2\t30.5\t70.5\t8\n", {}, "Line 2 has more values"),
        ("x,y\n1,2\nNA,NA\n", {}, "missing coordinates.*line 3.*drop_missing_coords"),
        ("x y m\n1 2 a\n3 4\n", {}, "Line 3 has 2 values"),
        ('x,y,note\n1,2,"a\nb"\n3,?,c\n', {}, r"'\?' on line 4"),
        ('x,y,a,b\n1,2,"p,q",ok\n3,4,r,"\n5,6,s,ok\n7,8,t,"\n', {}, "Line 3.*opens a quote"),
        ("x,y,m\n1,2,é\n3,4,é\n".encode() + b"5,6,\xe9\n", {}, "0xe9 on line 4"),
        (PLAIN, {"marks_as": "types"}, "marks="),
        (PLAIN, {"sheet": "a"}, "sheet does not apply"),
        (PLAIN, {"coords": [0, 7]}, "No row.*positions"),
    ],
)
def test_errors_name_the_line_and_the_remedy(read, content, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, **options)


@pytest.mark.parametrize(
    ("late", "cause"),
    [
        ("1,2,3", "Line 502 has more"),
        ("1,2,,,5", "Line 502 has more"),
        ("1,two", "'two' on line 502"),
        ("1", "missing coordinates.*line 502"),
    ],
)
def test_faults_far_below_the_header_are_found(read, late, cause):
    rows = "".join(f"{k / 10},{k % 7}\n" for k in range(500))
    with pytest.raises(ValueError, match=cause):
        read(f"x,y\n{rows}{late}\n9,9\n")


def test_a_late_decimal_comma_decides_how_earlier_numbers_are_read(read):
    rows = "".join(f"1.{k:03};{k}\n" for k in range(400))
    assert read(f"x;y\n{rows}1.500;0,5\n", window=(0, 0, 2000, 400)).coords[[7, -1]].tolist() == [
        [1007, 7],
        [1500, 0.5],
    ]


@pytest.mark.parametrize(
    "notes", [["ok", '"', "ok", "ok", '"'], ['"Big', "", 'scar 3" wide', "", ""], ["", "", "", "", '"']]
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_stray_quotes_swallow_no_rows(read, notes, separator):
    rows = [["x", "y", "type", "note"], *([str(k), "1", '"oak"', note] for k, note in enumerate(notes))]
    with pytest.warns(gg.DataWarning, match="opens a quote"):
        pattern = read("\n".join(map(separator.join, rows)), marks="type")
    assert (pattern.coords[:, 0].tolist(), pattern.types) == ([0, 1, 2, 3, 4], ["oak"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    rows=st.lists(
        st.tuples(st.floats(0, 100), st.floats(0, 100), st.text('ab ,;"\n', max_size=6)), min_size=1, max_size=8
    ),
    separator=st.sampled_from(",;\t"),
    end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back_exactly(tmp_path_factory, rows, separator, end, quoting):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=separator, lineterminator=end, quoting=quoting).writerows([("x", "y", "n"), *rows])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*duplicate")
        pattern = gg.read_pattern(path, WINDOW, decimal=".")
    assert pattern.coords.tolist() == [[x, y] for x, y, _ in rows]
    assert pattern.others["n"].fillna("").tolist() == [note.strip() for *_, note in rows]


def test_large_files_agree_with_pandas(read, monkeypatch):
    monkeypatch.setattr(parsing, "_EXACT_BYTES", 0)
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (300, 150))).add_prefix("m")
    table = table.rename(columns={"m0": "x", "m1": "y"}).assign(count=np.arange(300), batch=np.arange(300) % 3)
    content = table.to_csv(index=False) + "\n"
    expected = pd.read_csv(io.StringIO(content))
    pd.testing.assert_frame_equal(read(content).to_frame(), expected, check_exact=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # pandas has one for frames that are built column by column
        assert read(content, groups="batch").to_frame().assign(more=1).shape == (300, 153)


def test_rows_without_coordinates_can_be_dropped_with_a_count(read):
    content = "tag,x,y\nunit,m,m\n1,10.5,20.25\n2,NULL,NULL\n3,30,70.5\n4,,5\n\nSizeX : 3200\n"
    with pytest.warns(gg.DataWarning, match="Left out 4 rows of 6.*line 2"):
        assert read(content, drop_missing_coords=True).coords.tolist() == POINTS
    with pytest.raises(ValueError, match="'3O.5' on line 3"):
        read("x,y\n1,2\n3O.5,4\n", drop_missing_coords=True)


@pytest.mark.parametrize(
    "values",
    [
        [*range(100, 900, 10), "NULL"],
        [*np.arange(80) / 2, "<1.0"],
        [12.5, 30.1, 8.75, "dead"],
        [*np.resize(np.arange(10, 200), 1000), "dead"],
    ],
)
def test_one_word_among_measurements_is_an_error_with_its_line(read, values):
    for options in ({}, {"marks_as": "measurements"}):
        with pytest.raises(ValueError, match=f"line {len(values) + 1}"):
            read(with_marks(values), marks="m", **options)
    assert len(read(with_marks(values), marks="m", marks_as="types").types) == len(set(values))
    with pytest.raises(ValueError, match=f"look like measurements.*index {len(values) - 1}"):
        gg.PointPattern(pd.read_csv(io.StringIO(with_marks(values)), na_filter=False), WINDOW, marks="m")


def test_numbered_clusters_may_stand_beside_a_named_one(read):
    assert len(read(with_marks([*range(60)] * 3 + ["unassigned"]), marks="m").types) == 61
    assert read(with_marks(["1.1", "1.2", "other"] * 5), marks="m").types == ["1.1", "1.2", "other"]


def test_whole_numbers_can_be_declared_measurements(read):
    with pytest.warns(gg.DataWarning, match="30 types among 30 points.*marks_as="):
        read(with_marks(range(100, 130)), marks="m")
    with pytest.raises(ValueError, match="80 different values.*marks_as="):
        read(with_marks(range(80)), marks="m")
    pattern = read(with_marks(range(80)), marks="m", marks_as="measurements")
    assert (pattern.types, pattern.marks.tolist()) == (None, list(range(80)))


def test_labels_that_are_equal_as_numbers_stay_apart(read):
    assert list(read(with_marks(["1.1", "1.10"]), groups="m")) == ["1.1", "1.10"]


def test_marks_named_in_another_case_appear_once(read):
    assert list(read("X,Y,SPECIES\n1,2,oak\n", marks="species").to_frame()) == ["x", "y", "species"]


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "a.csv.gz": gzip.compress,
    "misnamed.csv": gzip.compress,
    "a.tsv.bz2": bz2.compress,
    "a.xz": lambda raw: lzma.compress(raw, preset=0),
    "a.zip": lambda raw: zipped({"../plot/a.csv": raw, "__MACOSX/._a.csv": "junk"}),
}


@pytest.mark.parametrize("name", PACKERS)
def test_compressed_files(read, monkeypatch, name):
    packed = PACKERS[name](PLAIN.encode("utf-16"))
    assert read(packed, name).coords.tolist() == POINTS
    with pytest.raises(ValueError, match="cannot be unpacked"):
        read(packed[:-12], name)
    monkeypatch.setattr(unpacking, "FREE_BYTES", 1000)
    with pytest.raises(ValueError, match="200 times its size and at most 4 GB"):
        read(PACKERS[name](b"x,y\n" + b"1,2\n" * 100_000), name)


def test_a_file_is_chosen_from_an_archive(read):
    packed = zipped({"outs/cells.csv": PLAIN, "README.txt": "Cells"})
    with pytest.raises(ValueError, match="outs/cells.csv.*sheet="):
        read(packed, "a.zip")
    assert read(packed, "a.zip", sheet="cells.csv").coords.tolist() == POINTS


def test_labels_that_only_look_different(read):
    assert read(with_marks(["\u00e9rable", "e\u0301rable"]), marks="m").types == ["\u00e9rable"]
    for twin in ("oak.", "o\u200bak"):
        with pytest.warns(gg.DataWarning, match="differ only in"):
            read(with_marks(["oak", twin]), marks="m")


def test_a_row_of_totals_is_warned_of(read):
    with pytest.warns(gg.DataWarning, match="line 6 are the sums"):
        read("tag,x,y\na,1.5,2\nb,3,4\nc,5,6\nd,7,8\nTotal,16.5,20\n")


def test_a_late_thousand_among_whole_numbers_is_not_taken_for_one(read):
    with pytest.raises(ValueError, match="line 202, '1.000' is ambiguous"):
        read("x;y\n" + "".join(f"{k};1\n" for k in range(200)) + "1.000;2\n", window=(0, 0, 2000, 5))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_every_stream_of_a_file_is_read_or_it_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "_BLOCK", 7)
    first, second = pack(b"x,y\n10.5,20.25\n"), pack(b"30,70.5\n")
    for padding in (b"", bytes(8)):
        assert read(first + padding + second + padding).coords.tolist() == POINTS
    for broken in (b"?" + second[1:], *(second[:size] for size in range(1, len(second), 3))):
        with pytest.raises(ValueError, match="points.csv cannot be unpacked"):
            read(first + broken)


def test_a_bgzip_file_cut_between_blocks_is_refused(read):
    def block(content):
        body = gzip.compress(content)[10:]
        return bytes.fromhex("1f8b08040000000000ff060042430200") + (len(body) + 17).to_bytes(2, "little") + body

    assert read(block(PLAIN.encode()) + block(b"")).coords.tolist() == POINTS
    with pytest.raises(ValueError, match="bgzip"):
        read(block(PLAIN.encode()))


def test_the_full_name_of_a_member_outranks_a_last_part(read):
    packed = zipped({"old/a.csv": "x,y\n1,1\n", "a.csv": PLAIN})
    assert read(packed, "a.zip", sheet="a.csv").coords.tolist() == POINTS
    assert len(read(packed, "a.zip", sheet="old/a.csv")) == 1


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("end", ["", ","])
@pytest.mark.parametrize("tag", ["7", '"7"'])
def test_rows_whose_values_may_have_moved_are_warned_of(read, separator, end, tag):
    def table(*rows):
        return "".join(f"{row}{end}\n" for row in ("tag,x,y,dbh", f"{tag},1.5,2,3", *rows)).replace(",", separator)

    assert len(read(table("8,4,5,", "9,6,7,NA"))) == 3
    with pytest.warns(gg.DataWarning, match=r"Line 4 of points.csv has fewer values.*1 more line"):
        read(table("8,4,5,", "6,7,8", "1,2,3", "9,9,9,9"))
    with pytest.warns(gg.DataWarning, match="Line 4 of points.csv has more separators"):
        read(table("8,4,5,", "9,6,5,7,"))


def test_a_file_that_stops_within_its_last_number_is_warned_of(read):
    content = "x,y\n" + "\n".join(f"{k},{k + 0.125}" for k in range(20))
    assert len(read(content)) == len(read(content[:-2] + "\n")) == 20
    for lost in (1, 4, 5):
        with pytest.warns(gg.DataWarning, match="cut off"):
            read(content[:-lost])


@pytest.mark.parametrize("width", [20, 50, 100, 110, 200, 500])
@pytest.mark.parametrize("gap", [14, 60, 300])
def test_many_blank_lines_in_a_wide_table(read, width, gap):
    rows = [f"{x},{y},007" + ",1" * (width - 1) + "\n" * (gap + 1) for x, y in [*POINTS, (1, 1)]]
    pattern = read("x,y,tag," + ",".join(f"m{k}" for k in range(width - 1)) + "\n" + "".join(rows))
    assert (pattern.coords[:2].tolist(), set(pattern.others["tag"])) == (POINTS, {"007"})


@pytest.mark.parametrize(
    "remark", ["# X Y", "# places X Y", "# X and Y " + "word " * 100, "In nm, x, y" + ", word" * 50]
)
def test_a_remark_that_mentions_x_and_y_is_no_header(read, remark):
    content = f"{remark}\n10.5 20.25 1 2\n30.0 70.5 3 4\n"
    with pytest.raises(ValueError, match=r"line 1 mentions.*coords=\[0, 1\]"):
        read(content)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Passed over 1 row")
        assert read(content, coords=[0, 1]).coords.tolist() == POINTS


def test_a_header_may_follow_a_comment_sign(read):
    for content in ("# x y\n10.5 20.25\n30 70.5\n", "# x y\n1 10.5 20.25\n2 30 70.5\n", "# " + PLAIN):
        assert read(content).coords.tolist() == POINTS


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_null_characters(read, encoding):
    with pytest.warns(gg.DataWarning, match="Left out 1 row|cp1252"):
        assert len(read((PLAIN + "\0\n\nPixel size in µm\n").encode(encoding), drop_missing_coords=True)) == 2
    for damaged in (PLAIN + "\0" * 50, PLAIN + "1,2\x005\n"):
        with pytest.raises(ValueError, match="null character on line 4.*delete"):
            read(damaged.encode(encoding), encoding=encoding)
    with pytest.raises(ValueError, match="right encoding="):
        read(PLAIN.encode("utf-16-le"), encoding="utf-8")
