"""Whatever comes in, the answer is a result or an InputError; and what is written reads back exactly."""

import contextlib
import os
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfishidx as fi
from pyfishidx.formats.assessment import assessment_rds
from tests.formats.samples import ASAP, DATRAS, LOWESTOFT, MATRIX, SS3_324, SS3_330, at_age, saved, yearly

# Raise it for a longer search.
ROUNDS = int(os.environ.get("PYFISHIDX_DAMAGE_ROUNDS", "30"))
FILES = {
    "3.30": (fi.read_ss3, SS3_330),
    "3.24": (fi.read_ss3, SS3_324),
    "index rows": (fi.read_ss3, "#_year month fleet obs se\n2001 7 2 100 50\n2002 7 2 80 20\n"),
    "age rows": (fi.read_ss3, "#_year season fleet sex part ageerr Lbin_lo Lbin_hi Nsamp a1\n2001 1 2 0 0 1 -1 -1 9 1"),
    "survey": (fi.read_lowestoft, LOWESTOFT),
    "matrix": (fi.read_lowestoft, MATRIX),
    "asap": (fi.read_asap, ASAP),
    "blocks": (
        fi.read_asap,
        "# Index-1 Data; month 4\n2001 9 0.2 1 5\n2002 8 0.2 1 5\n# Index-2 Data\n2001 1 1 1 1\n2002 1 1 1 1",
    ),
    "datras": (fi.read_datras, DATRAS),
}
PACKAGES = ["r4ss", "sam", "flr", "spict", "jabba", "rema", "wham"]
WORDS = [
    b"",
    b"0",
    b"-1",
    b"2",
    b"-9",
    b"0.5",
    b"9000000000",
    b"1e308",
    b"1e999",
    b"NA",
    b"x",
    b"#",
    b"\n",
    b'"',
    b"\xff",
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, how = rng.randrange(len(data) + 1), rng.randrange(6)
        if how < 3:
            separator = b"," if data.count(b",") > 50 else b" "
            lines = data.split(b"\n")
            words = lines[line := rng.randrange(len(lines))].split(separator)
            words[rng.randrange(len(words))] = rng.choice(WORDS)
            data = b"\n".join(
                [*lines[:line], *[separator.join(words)] * rng.choice([0, 1, 1, 1, 2]), *lines[line + 1 :]]
            )
        else:
            data = [
                data[:at],
                data[:at] + data[at + rng.randint(1, 30) :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
            ][how - 3]
    return data


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_gives_a_result_or_an_input_error(name, tmp_path):
    read, text = FILES[name]
    rng, refused = random.Random(name), 0
    for _ in range(ROUNDS):
        path = saved(tmp_path, damaged(text.encode(), rng))
        try:
            read(path)
        except fi.InputError:
            refused += 1
        with contextlib.suppress(fi.InputError):
            if name.startswith("3."):
                index = rng.choice([yearly(), at_age()])
                fi.write_ss3(index, tmp_path / "out", fleet=2, month=7, template=path, sample_size=9)
            elif read is fi.read_asap:
                fi.write_asap(yearly()[:2], tmp_path / "out", fleet=1, month=7, template=path)
    assert refused


@pytest.mark.parametrize("package", PACKAGES)
def test_a_damaged_r_object_gives_a_result_or_an_input_error(package):
    index = at_age(fleet="a") if package in ("sam", "wham") else yearly()
    data = assessment_rds(fi.to_assessment(index, package, **({"cv": 0.2} if package == "wham" else {})), package)
    rng, refused = random.Random(package), 0
    for _ in range(ROUNDS // 2):
        at = rng.randrange(len(data))
        try:
            changed = data[:at] + rng.choice([b"\0", b"\1", b"\x7f", b"\xff", b"a", b"\x13"]) + data[at + 1 :]
            fi.from_assessment(changed, rng.choice([package, package, rng.choice(PACKAGES)]))
        except fi.InputError:
            refused += 1
    assert refused


@given(st.binary(max_size=200) | st.text("0123456789 -.\n#eNA", max_size=60).map(str.encode))
def test_any_bytes_give_a_result_or_an_input_error(tmp_path_factory, data):
    path = saved(tmp_path_factory.getbasetemp(), data, "any.dat")
    for read in (fi.read_ss3, fi.read_lowestoft, fi.read_asap, fi.read_datras):
        with contextlib.suppress(fi.InputError):
            assert isinstance(read(path), fi.Result)


@settings(max_examples=15)
@given(
    st.dictionaries(st.integers(1950, 2030), st.tuples(st.floats(1e-12, 1e15), st.floats(0.001, 5)), min_size=1),
    st.text(max_size=12),
)
def test_any_series_under_any_name_reads_back(tmp_path_factory, series, name):
    path = tmp_path_factory.getbasetemp() / "series.dat"
    table = pd.DataFrame(
        [(year, index, index * cv) for year, (index, cv) in series.items()], columns=["year", "index", "se"]
    )
    for write, read, fleet in (
        (fi.write_ss3, fi.read_ss3, 1),
        (fi.write_asap, fi.read_asap, f"a{name}"),
        (fi.write_lowestoft, fi.read_lowestoft, name),
    ):
        write(table, path, fleet=fleet, month=7)
        found, wanted = read(path).table.dropna(subset="index"), table.sort_values("year")
        np.testing.assert_array_equal(found[["year", "index"]], wanted[["year", "index"]])
        if read is not fi.read_lowestoft:
            np.testing.assert_allclose(found["se"], wanted["se"], rtol=1e-12)


KEYS = [
    "obsI",
    "timeI",
    "stdevfacI",
    "cpue",
    "se",
    "CPUE",
    "CPUEinfo",
    "agg_indices",
    "index_names",
    "index_paa",
    "year",
    "data",
    "1",
]
VALUES = st.recursive(
    st.sampled_from([None, 1, 2001.5, np.nan, "", np.ones(2), np.ones((2, 1)), yearly(), yearly().iloc[:, :0]]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=ROUNDS)
@given(VALUES)
def test_any_object_gives_a_result_or_an_input_error(data):
    for package in PACKAGES:
        with contextlib.suppress(fi.InputError):
            assert isinstance(fi.from_assessment(data, package), fi.AbundanceIndex)
