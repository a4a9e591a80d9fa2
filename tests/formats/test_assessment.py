import warnings

import numpy as np
import pandas as pd
import pytest

import pyfishidx as fi
from pyfishidx.cli import main
from pyfishidx.formats.assessment import assessment_rds
from tests.formats.samples import ASAP, DATRAS, LOWESTOFT, SS3_330, at_age, saved, yearly
from tests.support import run_r

PACKAGES = ["r4ss", "sam", "flr", "spict", "jabba", "rema", "wham"]
WITH_SE = ["r4ss", "flr", "jabba", "rema", "wham"]


def exported(index, package, **options):
    timed = {} if package in ("jabba", "rema") else {"month": 4}
    return fi.to_assessment(index, package, **{"fleet": 2} | timed | options)


def two_fleets():
    return pd.concat([yearly(fleet="North"), yearly(fleet="Sør", index=[5.0, 6, 7], se=1.0)[1:]], ignore_index=True)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_way_back_gives_the_index_and_its_se(package):
    value = fi.to_assessment(two_fleets().iloc[::-1], package.upper())
    for data in (value, assessment_rds(value, package)):
        table = fi.from_assessment(data, package).table.dropna(subset="index")
        columns = ["year", "index", *["se"] * (package in WITH_SE)]
        np.testing.assert_allclose(table[columns], two_fleets()[columns])
        assert table["fleet"].unique().tolist() == ([1, 2] if package == "r4ss" else ["North", "Sør"])


@pytest.mark.parametrize("package", ["sam", "flr"])
def test_ages_and_timing_come_back(package):
    table = fi.from_assessment(assessment_rds(exported(at_age(), package), package), package).table
    np.testing.assert_array_equal(table.dropna(subset="index")[["year", "age", "index"]], at_age())
    assert (table["timing_start"] == 0.25).all()


def test_r_gets_each_packages_own_object(tmp_path):
    values = {package: exported(yearly(), package) for package in PACKAGES}
    values["sam"] = fi.to_assessment(at_age(se=5.0), "sam", month=4, weighted=True)
    values["wham"] = exported(at_age(), "wham", cv=0.2, sample_size=30, units="biomass")
    values["covariance"] = fi.to_assessment(with_covariance(0.1), "covariance")
    for package, value in values.items():
        saved(tmp_path, assessment_rds(value, package), f"{package}.rds")
    run_r(
        """
        same <- function(a, b) stopifnot(isTRUE(all.equal(a, b)))
        years <- c(2001, 2002, 2004); index <- c(100, 80, 60); cv <- c(0.5, 0.25, 0.1); sd <- sqrt(log(1 + cv^2))
        gap <- function(x) c(x[1:2], NA, x[3])
        same(readRDS("r4ss.rds"), data.frame(year = years, month = 4, index = 2, obs = index, se_log = sd))
        same(readRDS("rema.rds"), data.frame(strata = "2", year = years, biomass = index, cv = cv))
        same(readRDS("spict.rds"), lapply(
          list(obsI = index, timeI = years + 0.25, stdevfacI = sd / mean(sd)), function(x) list(`2` = x)
        ))
        same(readRDS("jabba.rds"), lapply(
          list(cpue = index, se = sd), function(x) data.frame(year = 2001:2004, `2` = gap(x), check.names = FALSE)
        ))
        flr <- readRDS("flr.rds")
        same(names(flr), c("slot", "age", "year", "unit", "season", "area", "iter", "data", "cname"))
        same(flr$data, c(gap(index), gap(sd^2)))
        same(attributes(flr)[c("startf", "index.var.scale")], list(startf = 0.25, index.var.scale = "log"))
        n <- rbind(c(50, 30, 20), NA, c(10, 20, 10))
        same(readRDS("sam.rds"), structure(
          n, dimnames = list(2001:2003, 1:3), time = c(0.25, 0.25), twofirst = c(1, 1), weight = 1 / log(1 + (5 / n)^2)
        ))
        wham <- readRDS("wham.rds")
        same(wham$agg_indices, matrix(c(100, 0, 40), dimnames = list(2001:2003, "2")))
        same(c(wham$use_indices, wham$use_index_paa, wham$index_Neff), c(1, 0, 1, 1, 0, 1, 30, 0, 30))
        same(dim(wham$index_paa), c(1, 3, 3))
        same(wham$index_paa[1, 3, ], c(0.25, 0.5, 0.25))
        same(tail(wham, 3), list(units_indices = 1, n_indices = 1, index_names = "2"))
        same(readRDS("covariance.rds")[, "2002"], c(`2001` = 100, `2002` = 400, `2004` = 12))

        saveRDS(list(Q1 = structure(matrix(1:4, 2, dimnames = list(2001:2002, 0:1)), time = c(0, 0.2))), "own_sam.rds")
        saveRDS(list(obsC = 1:2, obsI = c(3, NA), timeI = 2001:2002), "own_spict.rds")
        saveRDS(list(
          CPUE = data.frame(year = 2001, month = 7, index = 2, obs = 10, se_log = 3), fleetnames = c("a", "b"),
          CPUEinfo = data.frame(fleet = 1:2, errtype = c(0, -1))
        ), "own_r4ss.rds")
        setClass("FLIndex", representation(index = "array", index.var = "array", name = "character", range = "numeric"))
        quant <- function(x) array(x, c(2, 2, 1, 1, 1, 1), list(
          age = 1:2, year = 2001:2002, unit = "unique", season = "all", area = "unique", iter = "1"
        ))
        range <- c(startf = 0.5, endf = 0.75)
        saveRDS(new("FLIndex", index = quant(1:4), index.var = quant(4), name = "BTS", range = range), "own_flr.rds")
        """,
        tmp_path,
    )
    own = {name: tmp_path / f"own_{name}.rds" for name in ("sam", "spict", "r4ss", "flr")}
    sam = fi.from_assessment(own["sam"], "stockassessment").table
    assert sam.iloc[1][["fleet", "year", "age", "index", "timing_end"]].tolist() == ["Q1", 2001, 1, 3, 0.2]
    np.testing.assert_array_equal(fi.from_assessment(own["spict"], "spict").table["index"], [3, np.nan])
    assert fi.from_assessment(own["r4ss"], "r4ss").table.iloc[0][["fleet_name", "se"]].tolist() == ["b", 3]
    flr = fi.from_assessment(own["flr"], "flr", scale="natural").table
    assert flr.iloc[1][["fleet", "year", "age", "index", "se", "timing_end"]].tolist() == ["BTS", 2001, 2, 2, 2, 0.75]


def with_covariance(correlation):
    table = fi.as_index(yearly()).table
    se = table["se"].to_numpy()
    return fi.AbundanceIndex(table, covariance=np.outer(se, se) * (correlation + (1 - correlation) * np.eye(3)))


def test_the_covariance_exports_on_either_scale():
    index = with_covariance(0.5)
    np.testing.assert_array_equal(fi.to_assessment(index, "covariance").iloc[:, 1:], index.covariance)
    logs = fi.to_assessment(index, "covariance", scale="log").iloc[:, 1:]
    np.testing.assert_allclose(np.diag(logs), index.table["se_log"] ** 2)
    with pytest.raises(fi.InputError, match="no covariance"):
        fi.to_assessment(yearly(), "covariance")


EXPORTS = {package: lambda index, _, package=package: exported(index, package) for package in PACKAGES}
EXPORTS["write_ss3"] = lambda index, path: fi.write_ss3(index, path, fleet=1, month=7)
EXPORTS["write_lowestoft"] = lambda index, path: fi.write_lowestoft(index, path, month=7)
EXPORTS["write_asap"] = fi.write_asap


@pytest.mark.parametrize("name", EXPORTS)
def test_correlated_years_never_leave_silently(name, tmp_path):
    path = tmp_path / "out.dat"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        EXPORTS[name](with_covariance(0.1), path)
    with pytest.warns(fi.DataWarning, match="correlated between years"):
        EXPORTS[name](with_covariance(0.6), path)
    table = fi.as_index(yearly(index=[100, 777, 60])).table.assign(filled=[False, True, False])
    with pytest.warns(fi.DataWarning) as caught:
        value = EXPORTS[name](fi.AbundanceIndex(table, meta={"autocorrelated": True}), path)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "autocorrelated" in messages and "filled in are no observations" in messages
    assert "777" not in (path.read_text() if value is None else str(value))


@pytest.mark.parametrize("package", ["r4ss", "spict", "jabba", "rema", "wham"])
def test_a_missing_index_or_se_is_named_or_left_out(package):
    for changes in ({"se": [50, np.nan, 6]}, {"index": [100, np.nan, 60]}):
        with pytest.raises(fi.InputError, match="year 2002"):
            exported(yearly(**changes), package)
        table = fi.from_assessment(exported(yearly(**changes), package, missing="drop"), package).table
        assert table["index"].dropna().tolist() == [100, 60]


@pytest.mark.parametrize("package", PACKAGES)
def test_a_repeated_year_is_refused(package):
    with pytest.raises(fi.InputError, match="repeated year"):
        exported(yearly(year=[2001, 2001, 2004]), package)


def test_a_zero_gets_no_constant():
    zero = yearly(index=[100, 0, 60], se=[50, 0, 6])
    with pytest.warns(fi.DataWarning, match="zero gets no CV"):
        np.testing.assert_array_equal(exported(zero, "rema").iloc[1][["biomass", "cv"]].astype(float), [0, np.nan])
    for package in ("r4ss", "spict", "jabba", "wham"):
        with pytest.raises(fi.InputError, match="a zero index"):
            exported(zero, package)


def test_jabba_and_wham_are_padded_to_the_models_years():
    assert exported(yearly(), "jabba", years=[1999, 2005])["se"]["year"].tolist() == list(range(1999, 2006))
    info = exported(yearly(), "wham", years=[2000, 2004])
    assert info["use_indices"]["2"].tolist() == [0, 1, 1, 0, 1]
    assert not info["use_index_paa"]["2"].any()


def test_rows_that_stock_synthesis_does_not_fit_stay_out_of_other_formats(tmp_path):
    with pytest.warns(fi.DataWarning, match="does not fit"):
        table = fi.to_assessment(fi.read_ss3(saved(tmp_path, SS3_330)), "spict", fleet="Spring")
    assert table[["timeI", "obsI"]].to_numpy().tolist() == [[2002.25, 120]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fi.to_assessment(yearly(), "jaba"), "Did you mean 'jabba'"),
        (lambda: fi.to_assessment(yearly(), "rema", month=7), "no meaning for rema"),
        (lambda: fi.to_assessment(at_age(), "spict"), "one value a year"),
        (lambda: fi.to_assessment(yearly(fleet="year"), "jabba"), "cannot be called 'year'"),
        (lambda: fi.from_assessment(yearly(), "jabba", se=yearly()[::-1]), "by position"),
        (lambda: fi.from_assessment(yearly().iloc[:, ::-1], "jabba"), "years first"),
        (lambda: fi.from_assessment(pd.concat([exported(yearly(), "flr")] * 2), "flr"), "repeated"),
        (lambda: fi.from_assessment({"obsI": [1, 2], "timeI": [2001]}, "spict"), "2 numbers"),
        (lambda: fi.from_assessment({"agg_indices": np.ones((3, 1))}, "wham"), "which years"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(fi.InputError, match=message):
        call()


def test_what_is_left_unread_is_flagged():
    table = exported(yearly(), "flr")
    with pytest.warns(fi.DataWarning, match="no such slot"):
        fi.from_assessment(table.assign(slot=["indx", *table["slot"][1:]]), "flr")
    with pytest.warns(fi.DataWarning, match="no value for se"):
        fi.from_assessment(yearly(se=np.nan), "jabba")


def test_each_function_runs_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in {"ss3": SS3_330, "lowestoft": LOWESTOFT, "asap": ASAP, "datras": DATRAS}.items():
        saved(tmp_path, text, f"{name}.dat")
        assert main([f"read-{name}", f"{name}.dat", "--output", f"{name}.csv"]) == 0
    keep = ["--fleet", "all", "--month", "keep"]
    for name, options in (("ss3", keep), ("asap", [])):
        assert main([f"write-{name}", f"{name}.csv", "out.dat", "--template", f"{name}.dat", *options]) == 0
        assert (tmp_path / "out.dat").read_bytes() == (tmp_path / f"{name}.dat").read_bytes()
    assert main(["write-lowestoft", "lowestoft.csv", "out.dat", "--title", "Invented surveys"]) == 0
    assert (tmp_path / "out.dat").read_text() == LOWESTOFT.replace("NA", "-1")
    assert main(["to-assessment", "lowestoft.csv", "sam", "--output", "sam.rds"]) == 0
    capsys.readouterr()
    assert main(["from-assessment", "sam.rds", "sam"]) == 0
    assert "2001,Autumn trawl,1,42.0," in capsys.readouterr().out


def test_jabba_lists_may_hold_the_catch_and_several_stocks():
    stock = fi.to_assessment(yearly(), "jabba") | {"catch": pd.DataFrame({"Year": [2001], "Total": [9]})}
    assert fi.from_assessment(stock, "jabba").table["se"].tolist() == pytest.approx([50, 20, 6])
    both = fi.from_assessment({"north": stock, "south": stock}, "jabba")
    assert both.table["fleet"].unique().tolist() == ["north Survey", "south Survey"]


def test_the_members_of_an_flquants_stay_apart():
    table = pd.DataFrame({"age": "all", "year": [2001, 2002], "data": [3.0, 4], "qname": ["Trawl", "Line"]})
    assert fi.from_assessment(table, "flr").table["fleet"].tolist() == ["Trawl", "Line"]
