import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfishidx as fi
from pyfishidx.formats.tables import write_table
from tests.support import run_r

CLEAN = "stratum,area,catch\nCôte,10.5,0\nCôte,10.5,1.25\nÍsa,1300,2\nÍsa,1300,47\n"
TABLE = pd.read_csv(io.StringIO(CLEAN))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1300", "1.300,0").encode(),
    "spaced thousands": EUROPEAN.replace("1300", "1\u00a0300").encode(),
    "quoted thousands": CLEAN.replace("1300", '"1,300"').encode(),
    "sep line": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Spring survey\n\n{CLEAN}".encode(),
    "title with commas": f"Survey, spring, 2020\n{CLEAN}".encode(),
    "padded title": f"Spring survey,,\nVessel,Dana,\n,,\n{CLEAN},,\n".encode(),
    "two title lines": f"Survey:,EBS,\nVessel:,Dana,\n{CLEAN}".encode(),
    "comments": f"# exported, by, hand\n{CLEAN}# end\n".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "capitals and spaces": CLEAN.replace("stratum,area,catch", "Stratum,AREA,Catch").replace(",", " , ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "write.csv": TABLE.set_axis(range(1, 5)).to_csv(quoting=2).encode(),
    "write.table": TABLE.set_axis(range(1, 5)).to_csv(sep=" ", index_label=False, quoting=2).encode(),
}


def read(tmp_path, data, **options):
    (path := tmp_path / "table.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return fi.read_table(path, **options)


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_equals_the_clean_one(tmp_path, how):
    found = read(tmp_path, SAVED[how]).rename(columns=str.lower)
    pd.testing.assert_frame_equal(found.drop(columns="row_name", errors="ignore"), TABLE, check_dtype=False)


@pytest.mark.parametrize("extension", ["csv", "csv.gz", "tsv", "xlsx", "parquet", "feather", "rds"])
def test_what_we_write_reads_back(tmp_path, extension):
    table = TABLE.assign(name=["=1+1", 'a,"b"', "NA", "two\nlines"], code=["007", "010", "37E5", None], rate=1 / 3)
    write_table(table, path := tmp_path / f"t.{extension}", ["a note"])
    pd.testing.assert_frame_equal(fi.read_table(path), table, check_dtype=False)


def test_text_stays_text_in_a_workbook(tmp_path):
    write_table(pd.DataFrame({"=a": ["=1+1", "http://x"], "id": [2**60, 1]}), path := tmp_path / "t.xlsx")
    cells = list(openpyxl.load_workbook(path).active.iter_rows())
    assert [(c.value, c.data_type) for row in cells[:2] for c in row] == [
        (v, "s") for v in ("=a", "id", "=1+1", str(2**60))
    ]


def test_other_scripts(tmp_path):
    text = "район,улов\nБаренцево море,1\nНорвежское море,2\nБелое море и заливы,3\n"
    assert read(tmp_path, text.encode("cp1251"))["район"][0] == "Баренцево море"


def test_codes_are_not_numbers(tmp_path):
    found = read(tmp_path, "a,b,c,d\n007,37E5,9007199254740993,1\n010,41E9,,NA\n")
    assert found.iloc[0].tolist() == ["007", "37E5", 9007199254740993, 1]
    assert found.isna().sum().tolist() == [0, 0, 1, 1]
    (path := tmp_path / "tows.csv").write_text("stratum,area,catch\n1.1,1,1\n1.1,1,3\n1.10,3,5\n1.10,3,7\n")
    assert fi.stratified_index(path).table["index"][0] == 5


def test_tow_1_10_is_not_tow_1_1(tmp_path):
    (tows := tmp_path / "t.csv").write_text("tow,stratum,area\n1.1,A,100\n1.2,A,100\n1.9,B,900\n1.10,B,900\n")
    (catches := tmp_path / "c.csv").write_text("tow,catch\n1.2,2\n1.10,50\n")
    assert fi.stratified_index(tows, catches=catches).table["index"][0] == pytest.approx(22.6)
    assert fi.read_table(tows).tow.is_unique


def test_unnamed_and_repeated_columns_do_no_harm(tmp_path):
    (path := tmp_path / "t.csv").write_text("stratum,area,catch,note,note,,\nA,1,1,a,b,x,y\nA,1,3,a,b,x,y\n")
    fi.stratified_index(path).save(saved := tmp_path / "x.fishidx")
    assert fi.load(saved).table["index"][0] == 2


def test_named_row_labels_are_a_column(tmp_path):
    pd.DataFrame({"area": [5, 6]}, pd.RangeIndex(1, 3, name="stratum")).to_parquet(path := tmp_path / "s.parquet")
    assert fi.read_table(path).stratum.tolist() == [1, 2]


def test_invisible_differences_do_not_split_a_stratum():
    spellings = ["Côte nord", "Co\u0302te nord", "Côte\u00a0nord", " Côte  nord\u200b"]
    assert len(fi.stratified_index(TABLE.assign(stratum=spellings, area=1)).details["strata"]) == 1


def test_missing_value_codes(tmp_path):
    found = read(tmp_path, "region,catch\nNA,-9.0\nEU,NA\nEU,-90\n", na_values=[-9])
    assert found.region.tolist() == ["NA", "EU", "EU"]
    assert found.catch.isna().tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a;b\n1,234;1\n2;2\n", "'1,234' is ambiguous"),
        ("a;b\n1.234;1,5\n2;2\n", "'1.234' is ambiguous"),
        ("a,b\n1,2\n1,2\n3,4,5\n6,7\n", "line 4, has 3 cells"),
        ("a,b,c\n1,2,3\n1,2,3\n4,5", "line 4, has 2 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', "quote"),
        ("\n \n", "empty"),
        ("a\tb\nx\t980\ny\t1.250\n", "'1.250' is ambiguous"),
        ("tow,catch\n1,2\n2,4\n#3,900\n", "'#3', which could be a comment"),
        ('a,b,c\n1,5,"\n1,120,ok\n1,1,"\n1,4,x\n', "holds whole rows"),
        (CLEAN.encode() + b"\xff,1,1", "line 6, is not valid utf-8"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (gzip.compress(gzip.compress(b"a\n1\n")), "more than once"),
        (gzip.compress(b"0" * 2**20) * 100, "size limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_cause(tmp_path, data, message):
    with pytest.raises(fi.InputError, match=message):
        read(tmp_path, data)


def test_an_option_settles_the_decimal_mark(tmp_path):
    assert [read(tmp_path, "a;b\n1,234;1\n", decimal=mark).a[0] for mark in ",."] == [1.234, 1234]


def test_errors_give_the_line_of_the_file(tmp_path):
    (path := tmp_path / "tows.csv").write_text("Title\n" + EUROPEAN.replace("47", "lost"), encoding="utf-8")
    with pytest.raises(fi.InputError, match=r"tows \(tows.csv\), column 'catch': text .* row 4 \(line 6: 'lost'\)\."):
        fi.stratified_index(path)


def test_worksheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        TABLE.to_excel(book, sheet_name="spring", index=False, startrow=2, startcol=1)
        TABLE.head(2).to_excel(book, sheet_name="fall", index=False)
    pd.testing.assert_frame_equal(fi.read_table(path, sheet="spring"), TABLE)
    assert len(fi.read_table(path, sheet=2)) == 2
    with pytest.raises(fi.InputError, match="several sheets .spring, fall"):
        fi.read_table(path)


def test_a_workbook_past_the_limits_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 1
    book.save(path := tmp_path / "t.xlsx")
    with pytest.raises(fi.InputError, match="size limit"):
        fi.read_table(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(70 * 2**20))
    with pytest.raises(fi.InputError, match="size limit"):
        fi.read_table(path)


def test_files_that_r_writes(tmp_path):
    code = """
    d <- data.frame(i = c(1L, NA), s = c("NA", NA), f = factor(c("\\u00e9", NA)), b = c(NA, TRUE),
                    day = as.Date(c("2020-02-29", NA)), id = bit64::as.integer64(c("9007199254740993", NA)))
    saveRDS(tibble::as_tibble(d), "tibble.rds"); saveRDS(data.table::as.data.table(d), "dt.rds", compress = "xz")
    save(d, file = "one.rda"); e <- d; save(d, e, file = "two.rda")
    """
    run_r(code, tmp_path, ["bit64", "tibble", "data.table"])
    for name in ("tibble.rds", "dt.rds", "one.rda"):
        found = fi.read_table(tmp_path / name)
        assert found.drop(columns="b").iloc[0].tolist() == [1, "NA", "é", pd.Timestamp("2020-02-29"), 9007199254740993]
        assert found.isna().sum().tolist() == [1] * 6
    with pytest.raises(fi.InputError, match="data frames d, e"):
        fi.read_table(tmp_path / "two.rda")


def result_or_refusal(path, data):
    path.write_bytes(data)
    try:
        assert isinstance(fi.read_table(path), pd.DataFrame)
        assert len(fi.stratified_index(path).table)
    except fi.InputError as error:
        assert str(error)


@settings(max_examples=300)
@given(st.binary(max_size=80) | st.text('01.,;\t\n\r "eNA-#é', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, data):
    result_or_refusal(tmp_path_factory.getbasetemp() / "any.csv", data)


@pytest.mark.parametrize("extension", ["csv", "xlsx", "parquet", "feather", "rds", "fishidx"])
def test_a_damaged_file_gives_a_table_or_an_input_error(tmp_path, extension):
    path = tmp_path / f"t.{extension}"
    if extension == "fishidx":
        fi.stratified_index(TABLE).save(path)
    else:
        write_table(TABLE, path)
    whole, rng = path.read_bytes(), np.random.default_rng(1)
    whole = gzip.decompress(whole) if whole.startswith(b"\x1f\x8b") else whole
    for _ in range(40):
        data = bytearray(whole)
        data[rng.integers(len(data))] = rng.integers(256)
        result_or_refusal(path, bytes(data[: rng.choice([len(data), rng.integers(len(data))], p=[0.8, 0.2])]))
