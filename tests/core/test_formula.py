import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from pyfishidx import DataWarning, InputError
from pyfishidx.core.formula import read_formula
from pyfishidx.core.formula_syntax import parse, spell
from pyfishidx.core.notes import collect
from pyfishidx.core.table import Table
from pyfishidx.core.tweedie import distribution_function, series_term

ROWS = np.arange(60)
RECORDS = pd.DataFrame(
    {
        "year": 2001 + ROWS % 3,
        "month": 1 + ROWS % 12,
        "gear": np.array(["otter", "Beam", "seine", "otter"])[ROWS % 4],
        "depth": 20 + ROWS * 1.5,
        "effort": 1.0 + ROWS % 5,
        "catch": 1.0 + ROWS % 7,
    }
)


def read(formula, records=RECORDS, **options):
    return read_formula(formula, Table(records, "records"), **options)


def test_the_year_is_a_factor_and_the_parts_are_the_tables_own():
    model = read("I(catch / 2) ~ YEAR + gear + offset(log(effort)) + offset(log(2))")
    assert model.design.names == ["(Intercept)", "YEAR2002", "YEAR2003", "gearotter", "gearseine"]
    assert model.year == "YEAR"
    assert_allclose(model.response, RECORDS["catch"] / 2)
    assert_allclose(model.design.offset, np.log(2 * RECORDS["effort"]))


def test_a_factor_keeps_its_own_order_and_loses_unused_levels():
    records = RECORDS.assign(gear=pd.Categorical(RECORDS["gear"], ["trap", "seine", "otter", "Beam"]))
    assert read("catch ~ gear", records).design.names == ["(Intercept)", "gearotter", "gearBeam"]
    table = Table(RECORDS.assign(zone=pd.Categorical(ROWS % 3, [2, 0, 1])), "records")
    for _ in range(2):
        assert read_formula("catch ~ zone", table).design.names == ["(Intercept)", "zone0", "zone1"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("year + gear", "needs the catch"),
        ("catch ~ year +", "ends too soon"),
        ("catch ~ log(depth", "closing parenthesis"),
        ("catch ~ tow time", "backticks"),
        ("catch ~ d$year", "without its table"),
        ("catch ~ dpeth", "Did you mean 'depth'"),
        ("catch ~ year + s(depth)", r"use ns\("),
        ("catch ~ year + (1 | gear)", "Random effects"),
        ("catch ~ .", "Name the columns"),
        ("catch ~ C(gear)", r"Use factor\(\)"),
        ("catch ~ catch + year", "both sides"),
        ("catch ~ year + factor(year):gear", "Spell it one way"),
        ("catch ~ gear:offset(effort)", "stands alone"),
        ("catch ~ log(gear)", "text where a number belongs"),
        ("catch ~ log(effort - 1)", r"not a finite number in rows 1 \(effort = 1"),
        ("catch ~ cut(depth, c(0, 50))", "has no level"),
        ("catch ~ poly(year, 3)", "distinct values"),
        ("catch ~ ns(depth, df = 1e9)", "from 1 to 100"),
        ("catch ~ ns(depth, smooth = 2)", "takes: x, df"),
        ("catch ~ I(1:1e9)", "10,000 steps"),
        ("catch ~ I(2)", "each row"),
        ("catch ~ factor(depth)", r"factor\(depth\) has 60 levels in 60 rows"),
        ("catch ~ relevel(gear, 'pot')", "not one of the levels"),
        ("catch ~ 0", "no terms"),
        ("catch ~ " + "(" * 400 + "year" + ")" * 400, "too deeply nested"),
        ("catch ~ " + "*".join(f"x{k}" for k in range(40)), "more than 200 terms"),
    ],
)
def test_faults_are_named(formula, message):
    with pytest.raises(InputError, match=message):
        read(formula)


@pytest.mark.parametrize("term", ["page", "factor(row)", "interaction(a, b)"])
def test_a_large_factor_is_refused_by_name(term):
    row = np.arange(12_000)
    records = pd.DataFrame({"catch": 1.0, "row": row, "page": row.astype(str), "a": row % 100, "b": row // 100})
    with pytest.raises(InputError, match=re.escape(f"the factor {term} has 12,000 levels")):
        read(f"catch ~ {term}", records)


def test_text_is_never_run(tmp_path):
    for call in ("open", "eval", "system", "np.save"):
        with pytest.raises(InputError, match="cannot use"):
            read(f"catch ~ {call}('{tmp_path / 'made'}', 'w')")
    assert not list(tmp_path.iterdir())


def test_columns_of_the_wrong_kind_get_a_note():
    records = RECORDS.assign(sounding=(ROWS // 3).astype(str))
    records.loc[0, "sounding"] = "deep"
    with collect() as notes:
        read("catch ~ year + month + depth + sounding + effort^2", records)
    text = " ".join(notes)
    assert "write factor(month)" in text and "it holds 'deep'" in text and "effort^2 is just effort" in text
    assert "depth" not in text


def test_blanks_are_refused_or_dropped_aloud():
    records = RECORDS.assign(depth=RECORDS["depth"].mask(ROWS < 2), gear=RECORDS["gear"].mask(ROWS == 9))
    with pytest.raises(InputError, match="'depth': a missing value in rows 1, 2"):
        read("catch ~ poly(depth, 2) + gear", records)
    with pytest.warns(DataWarning, match="3 of 60 rows.*'depth' in 2, 'gear' in 1"):
        assert list(read("catch ~ poly(depth, 2) + gear", records, missing="drop").rows[:8]) == [
            2,
            3,
            4,
            5,
            6,
            7,
            8,
            10,
        ]
    assert read("catch ~ ifelse(is.na(depth), 0, depth)", records).design.matrix()[:3, 1].tolist() == [0, 0, 23]


def test_a_second_table_gets_the_same_columns():
    model = read("catch ~ year + gear:scale(depth) + poly(depth, 2) + cut(depth, 3) + offset(log(effort))")
    grid = RECORDS.tail(5).drop(columns=["catch", "effort"]).astype({"year": str})
    assert_allclose(model.on(Table(grid, "grid")).matrix(), model.design.matrix()[-5:])
    with pytest.raises(InputError, match="grid has no column 'effort'"):
        model.on(Table(grid, "grid"), offset=True)
    with pytest.raises(InputError, match="grid: year has 1 level that the model was not fitted to, '2009'"):
        model.on(Table(grid.assign(year=2009), "grid"))


WORDS = ["year", "gear", "depth", "0", "1", "2", "'otter'", "TRUE", "c()", "1:3"]
FUNCTIONS = ["I", "log", "factor", "poly", "ns", "bs", "cut", "scale", "relevel", "interaction", "ifelse", "offset"]
FUNCTIONS += ["mean", "seq", "round", "c", "is.na", "", "-", "!"]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "==", ">", "&"]
EXPRESSIONS = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), st.lists(inner, max_size=3).map(",".join))
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_any_expression_gives_finite_columns_or_an_input_error(text):
    try:
        design = read(f"catch ~ {text}").design
    except InputError:
        return
    assert design.matrix().shape == (60, len(design.names)) and np.isfinite(design.matrix()).all()
    assert parse(spell(tree := parse(text, "formula")), "formula") == tree


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
@pytest.mark.parametrize(("y", "scale"), [(0.02, 4.0), (3.0, 0.3), (700.0, 0.02)])
def test_the_tweedie_series_equals_the_poisson_mixture_of_gammas(y, scale, power):
    mean, counts, values = 1.05 * y, np.arange(1, 40_000), np.array([y])
    chances = stats.poisson.logpmf(counts, rate := mean ** (2 - power) / scale / (2 - power))
    sums = stats.gamma(counts * (2 - power) / (power - 1), scale=scale * (power - 1) * mean ** (power - 1))
    kernel = (y * mean ** (1 - power) / (1 - power) - mean ** (2 - power) / (2 - power)) / scale
    value, by_scale, by_power = series_term(values, scale, power)
    assert value + kernel == pytest.approx(special.logsumexp(chances + sums.logpdf(y)), abs=1e-8)
    for slope, (a, b) in ((by_scale, (1e-6, 0)), (by_power, (0, 1e-6))):
        up, down = (series_term(values, scale * np.exp(s * a), power + s * b)[0] for s in (1, -1))
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6)
    below = np.exp(-rate) + np.exp(chances) @ sums.cdf(y)
    assert distribution_function(values, np.array([mean]), scale, power)[0] == pytest.approx(below, abs=1e-6)
