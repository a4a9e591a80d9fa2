import pandas as pd
import pytest

import pyfishidx as fi
from tests.formats import published


@pytest.mark.parametrize("name", published.TEXT_FILES)
def test_a_real_file_reads_to_the_r_readers_table_however_it_is_saved(name, tmp_path):
    for variant in published.RESAVED:
        assert published.reading_error(name, tmp_path, variant) < 1e-9, variant


@pytest.mark.parametrize("name", published.OBJECTS)
def test_a_real_object_reads_to_the_r_packages_table(name, tmp_path):
    assert published.reading_error(name, tmp_path) < 1e-9


@pytest.mark.parametrize("name", published.AGE_COMPOSITIONS)
def test_age_compositions_are_those_of_r4ss(name):
    assert published.age_composition_error(name) < 1e-9


@pytest.mark.parametrize("name", published.TEXT_FILES + published.OBJECTS)
def test_writing_and_reading_again_changes_nothing(name, tmp_path):
    assert published.round_trip_error(name, tmp_path) == 0


@pytest.mark.parametrize("name", [n for n in published.TEXT_FILES if n.startswith(("ss3", "asap"))])
def test_a_file_written_into_itself_keeps_every_byte(name, tmp_path):
    published.rewritten(name, tmp_path / "again.dat", template=True)
    assert (tmp_path / "again.dat").read_bytes() == published.source(name).read_bytes()


@pytest.mark.parametrize("name", published.DATRAS_FILES)
def test_datras_numbers_are_those_of_the_r_package(name):
    errors, misplaced = published.datras_errors(name)
    assert max(errors.values()) < 1e-6, errors
    assert misplaced == 0


@pytest.mark.parametrize("name", published.DATRAS_FILES)
def test_datras_tables_go_straight_into_the_estimators(name):
    found = fi.read_datras(published.source(name))
    strata = pd.DataFrame({"stratum": found.table["stratum"].unique(), "area": 1.0})
    catches = found.details["catches"]
    survey = fi.stratified_index(found, strata, catches=catches, by="species", effort="effort", lonely="zero")
    assert len(survey.table) == catches["species"].nunique()
    assert (survey.table["n"] == len(found.table)).all()


def test_jabbas_columns_keep_their_positions():
    name = "jabba/swordfish_cpue.csv"
    cpue = fi.to_assessment(published.read(name), "jabba", years=[1950, 2015])["cpue"]
    pd.testing.assert_frame_equal(cpue, pd.read_csv(published.source(name)).rename(columns={"Year": "year"}))
