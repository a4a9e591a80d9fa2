import zipfile

import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi
from tests.formats.samples import DATRAS, saved

COD, HERRING = 126436, 126417


def test_numbers_are_raised_by_data_type(tmp_path):
    found = fi.read_datras(saved(tmp_path, DATRAS))
    catches = found.details["catches"]
    assert catches["tow"][0] == "2020:1:NO:S1:GOV:NA:1"
    assert catches[["species", "catch"]].to_numpy().tolist() == [[COD, 12], [HERRING, 70], [COD, 29], [HERRING, 5]]
    np.testing.assert_allclose(catches["weight"], [3, np.nan, 5.9, 0.1])
    assert found.details["lengths"]["length"].tolist() == [30, 30, 40, 30, 12.5]
    assert found.details["specimens"][["species", "length", "age"]].to_numpy().tolist()[1:] == [
        [COD, 30, 2],
        [COD, 40, 3],
    ]


def test_invalid_hauls_are_set_aside_and_empty_ones_kept(tmp_path):
    with pytest.warns(fi.DataWarning, match=r"1 of 6 hauls set aside: HaulVal I \(1\)"):
        found = fi.read_datras(saved(tmp_path, DATRAS))
    assert found.table["effort"].tolist() == [30, 30, 20, 30, 30]
    assert found.table["rectangle"][0] == "41E7"
    np.testing.assert_array_equal(found.table["longitude"][:3], [-2.5, -9, np.nan])
    assert len(found.details["specimens_set_aside"]) == 1
    assert len(fi.read_datras(saved(tmp_path, DATRAS), validity=["V", "I"]).table) == 5


def test_a_zero_needs_the_species_to_have_been_recorded(tmp_path):
    with pytest.warns(fi.DataWarning, match="zeros of others may be false"):
        fi.read_datras(path := saved(tmp_path, DATRAS))
    cod = fi.read_datras(path, species=164712)
    assert cod.table["catch"].tolist() == [12, 29, 0, 0]
    assert cod.details["set_aside"]["reason"].tolist() == ["HaulVal I", "species not recorded"]
    assert fi.read_datras(path, species=HERRING).table["catch"].tolist() == [0, 70, 0, 0, 5]
    survey = fi.stratified_index(
        cod, pd.DataFrame({"stratum": ["A"], "area": [1]}), effort="effort", standard_effort=60
    )
    assert survey.table["index"][0] == pytest.approx((24 + 58) / 4)
    ages = fi.numbers_at_age(survey, cod.details["lengths"], cod.details["specimens"], replicates=0)
    assert ages.table["index"].tolist() == pytest.approx([(24 + 54) / 4, 1])


def test_an_invalid_count_is_missing_and_not_zero(tmp_path):
    path = saved(tmp_path, DATRAS.replace("T,164712,1,-9,24", "T,164712,0,-9,24"))
    with pytest.warns(fi.DataWarning, match="invalid or not counted"):
        assert np.isnan(fi.read_datras(path).details["catches"]["catch"][0])
    assert fi.read_datras(path, species=COD).table["catch"].tolist() == [29, 0, 0]


def test_other_ways_of_saving_give_the_same_tables(tmp_path):
    wanted = fi.read_datras(saved(tmp_path, DATRAS)).details
    hauls, catches, fish = (f"RecordType{part}" for part in DATRAS.split("RecordType")[1:])
    padded = "".join(line + "," * (20 - line.count(",")) + "\r\n" for line in DATRAS.splitlines())
    quoted = "".join('"' + line.replace(",", '","') + '"\n' for line in DATRAS.splitlines())
    texts = [fish + "\n" + catches + hauls, "\ufeff" + padded, quoted, DATRAS.replace(",", ";")]
    paths = [saved(tmp_path, text, f"{number}.csv") for number, text in enumerate(texts)]
    with zipfile.ZipFile(tmp_path / "exchange.zip", "w") as archive:
        archive.writestr("Exchange Data.csv", DATRAS)
        archive.writestr("Disclaimer.txt", "Use with care.")
    for path in [*paths, tmp_path / "exchange.zip"]:
        for name, table in fi.read_datras(path).details.items():
            pd.testing.assert_frame_equal(table, wanted[name])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GOV,3,3,A", "GOV,2,2,A", "line 3: two hauls share"),
        ("1,40,1,126436", "1,40,one,126436", "line 11: HLNoAtLngt must be a number"),
        ("1,40,1,126436", "1,40,-1,126436", "line 11: HLNoAtLngt is negative"),
        ("1,40,1,126436", "1,40", "line 11: it has 18 cells"),
        ("1,40,1,126436", "7,40,1,126436", "line 11: LngtCode"),
        ("HL,2020,1,DK", "HL,2020,1,SE", "line 15: the record's haul has no HH"),
        ("HaulDur", "Minutes", "line 1: the HH header lacks HaulDur"),
        ("F,2,2,250", "F,2,9000000000,250", "line 17: the specimens are past the limit"),
    ],
)
def test_damage_is_reported_with_its_line(tmp_path, old, new, message):
    with pytest.raises(fi.InputError, match=message):
        fi.read_datras(saved(tmp_path, DATRAS.replace(old, new)))


def test_the_long_column_names_give_the_same_tables(tmp_path):
    names = {"RecordType": "RecordHeader", "Ship": "Platform", "StNo": "StationName", "HaulNo": "HaulNumber"}
    names |= {"HaulDur": "HaulDuration", "HaulVal": "HaulValidity", "StdSpecRecCode": "StandardSpeciesCode"}
    names |= {"SpecCode": "SpeciesCode", "SubFactor": "SubsamplingFactor", "TotalNo": "TotalNumber"}
    names |= {"HLNoAtLngt": "NumberAtLength", "NoAtALK": "NumberAtLength", "Age": "IndividualAge"}
    text = DATRAS
    for old, new in names.items():
        text = text.replace(old, new)
    wanted = fi.read_datras(saved(tmp_path, DATRAS)).details
    for name, table in fi.read_datras(saved(tmp_path, text)).details.items():
        pd.testing.assert_frame_equal(table, wanted[name])


def test_a_specimen_without_a_haul_takes_the_only_one_in_its_rectangle(tmp_path):
    head = DATRAS[: DATRAS.index("CA,2020")].replace("IndWgt", "IndWgt,AreaCode")
    fish = "".join(f"CA,2020,1,NO,S1,GOV,-9,-9,T,164712,1,30,F,2,1,250,{area}\n" for area in ("41E1", "41E7", "-9"))
    found = fi.read_datras(saved(tmp_path, head + fish)).details
    assert found["specimens"]["tow"].tolist() == ["2020:1:NO:S1:GOV:2:2"]
    assert len(found["specimens_set_aside"]) == 2


def test_a_total_with_no_fish_measured_is_not_a_zero(tmp_path):
    found = fi.read_datras(saved(tmp_path, DATRAS.replace("70,1,1,-9,-9,-9,-9", "70,1,1,-9,-9,-9,0")), species=HERRING)
    assert found.table["catch"][1] == 70
