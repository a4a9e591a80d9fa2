import io
import sys

import pandas as pd
import pyarrow.csv
import pytest

import pyfishidx as fi
from pyfishidx.cli import main
from pyfishidx.core.registry import FUNCTIONS
from tests.support import reference_data
from tests.validation.check_stratified import BERING


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fi.example_data("lecture").assign(zone="a", ship="b").to_csv("tows.csv", index=False)


def test_a_pipe_gets_every_digit_and_notes_go_to_standard_error(capsys):
    ebs = reference_data("survey/ebs_pollock")
    options = [word for name, value in BERING.items() for word in (f"--{name}", value)]
    assert main(["stratified-index", str(ebs / "tows.csv"), str(ebs / "strata.csv"), *options]) == 0
    printed = capsys.readouterr()
    expected = fi.stratified_index(ebs / "tows.csv", ebs / "strata.csv", **BERING).table
    found = pyarrow.csv.read_csv(io.BytesIO(printed.out.encode())).to_pandas()
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert "warning: One tow gives no variance" in printed.err


def test_a_terminal_gets_a_readable_table(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(["stratified-index", "tows.csv"]) == 0
    assert " 16.67368 4.322009 " in capsys.readouterr().out


@pytest.mark.parametrize(
    "words",
    ["--by zone ship tows.csv", "tows.csv --by zone,ship --fpc false", "--by=zone tows.csv --by ship --unit_area 2"],
)
def test_ways_to_give_several_names(capsys, words):
    assert main(["stratified-index", *words.split()]) == 0
    assert capsys.readouterr().out.startswith("year,zone,ship,index")


def test_output_by_extension(tmp_path):
    tables = [f"x.{extension}" for extension in ("csv", "parquet", "rds", "xlsx", "fishidx")]
    assert main(["stratified-index", "tows.csv", *(f"--output={name}" for name in [*tables, "x.png", "x.html"])]) == 0
    assert [fi.read_table(name)["index"][0] for name in tables] == pytest.approx([16.673684210526] * 5)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert "16.674" in (tmp_path / "x.html").read_text(encoding="utf-8")
    assert main(["load", "x.fishidx", "--detail", "strata", "-o", "strata.csv"]) == 0
    assert len(pd.read_csv("strata.csv")) == 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("stratifed-index", "Did you mean 'stratified-index'"),
        ("stratified-index tow.csv", "Did you mean 'tows.csv'"),
        ("stratified-index tows.csv --efort x", "Did you mean '--effort'"),
        ("stratified-index tows.csv --level high", "level must be a finite number"),
        ("stratified-index tows.csv --catch a --catch b", "takes one value"),
        ("stratified-index tows.csv --detail stratta", "Did you mean 'strata'"),
        ("stratified-index tows.csv -o x.doc", "extension"),
        ("stratified-index tows.csv -o no/x.csv", "folder does not exist"),
        ("stratified-index tows.csv -o ./tows.csv", "also an input"),
        ("stratified-index", "required"),
    ],
)
def test_bad_input_exits_with_2(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_every_command_has_help(capsys):
    assert main(["--help"]) == 0
    overview = capsys.readouterr().out
    for name in (name.replace("_", "-") for name in [*FUNCTIONS, "demo", "doctor", "install-r"]):
        assert f"  {name} " in overview
        assert main([name, "--help"]) == 0
        assert f"usage: pyfishidx {name}" in capsys.readouterr().out


def test_the_demo_leaves_its_inputs_and_never_overwrites_them(tmp_path, capsys):
    assert main(["demo", "here"]) == 0
    folder = tmp_path / "here"
    index, ages = pd.read_csv(folder / "index.csv"), pd.read_csv(folder / "ages.csv")
    assert ages.groupby("year")["index"].sum().tolist() == pytest.approx(index["index"].tolist())
    rows = pd.read_csv(folder / "ss3_index.txt", sep=r"\s+", comment="#", header=None).query("index < 12")
    assert rows[4].tolist() == pytest.approx(index.se_log.tolist())
    assert "Methods" in (folder / "report.html").read_text(encoding="utf-8")
    (folder / "tows.csv").write_text("my own rows")
    assert main(["demo", "here"]) == 2
    assert "would overwrite" in capsys.readouterr().err
