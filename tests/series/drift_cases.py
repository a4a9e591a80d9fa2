"""The simulation study and the real stocks that the tests and the validation of `catchability_drift` share."""

import numpy as np
import pandas as pd

import pyfishidx as fx
from pyfishidx.series.simulation import simulate_stock
from tests.support import reference_data

# The ages that Guðmundsson and Jónsson fitted.
ICELANDIC_AGES = {"cod": (4, 11), "haddock": (3, 9), "saithe": (4, 11)}
PLAICE_FLEETS = ("uk_trawl", "uk_beam", "ir_ot")


def fit(stock, **changes):
    arguments = {"natural_mortality": 0.2, "weights": stock["weights"], "survey": stock["survey"]} | changes
    return fx.catchability_drift(stock["catch"], stock["cpue"], **arguments)


def study(seeds, creep, foreign):
    """Return a row for each simulated stock: the trend, its interval, and last year's biomass over the truth."""
    rows = []
    for seed in seeds:
        stock = simulate_stock(seed, creep=creep, foreign=foreign)
        table = fit(stock, models=["transitory", "trend"]).table.set_index("model")
        trend, truth = table.loc["trend"], stock["truth"]["biomass"].iloc[-1]
        rows.append(
            {
                "drift": trend["drift"],
                "covered": trend["drift_lower"] <= creep <= trend["drift_upper"],
                "covered_by_1.96_se": abs(trend["drift"] - creep) <= 1.96 * trend["drift_se"],
                "significant": trend["p_value"] < 0.05,
                "bias_ignored": table.loc["transitory", "biomass"] / truth - 1,
                "bias_modelled": trend["biomass"] / truth - 1,
                "biomass_covered": trend["biomass_lower"] <= truth <= trend["biomass_upper"],
            }
        )
    return pd.DataFrame(rows)


def _read(name, **columns):
    return pd.read_csv(reference_data(f"fishery/{name}.csv")).rename(columns=columns)


def _over_published(result, weights, published):
    """Return the last model's biomass over a published assessment's, by year, for the same ages and weights."""
    numbers = result.details["stock_numbers"]
    cells = numbers[numbers["model"] == result.table["model"].iloc[-1]].merge(weights).merge(published)
    totals = cells[["numbers", "n_thousands"]].mul(cells["weight"], axis=0).groupby(cells["year"]).sum()
    return totals["numbers"] / totals["n_thousands"]


def icelandic(name):
    """Fit one stock. No trawler CPUE is public, so a survey stands in for it: autumn's, or spring's for saithe."""
    catch = _read("iceland/catch_at_age", catch_thousands="catch").query("stock == @name")
    catch = catch.assign(weight=catch["stock_weight_g"] / 1000)
    surveys = _read("iceland/survey_at_age").query("stock == @name")
    roles = {"fleet": "autumn", "timing": 0.8, "survey": surveys, "survey_fleet": "spring", "survey_timing": 0.2}
    if name == "saithe":
        roles = {"timing": 0.2}
    result = fx.catchability_drift(
        catch, surveys, natural_mortality=0.2, weights=catch, ages=ICELANDIC_AGES[name], **roles
    )
    weights = catch[["year", "age", "weight", "maturity"]]
    if name != "haddock":
        return result, _over_published(result, weights, _read("iceland/assessment_at_age").query("stock == @name"))
    # Only spawning biomass is published for haddock.
    cells = result.details["stock_numbers"].query("model == 'trend'").merge(weights)
    spawning = np.prod(cells[["numbers", "weight", "maturity"]], axis=1).groupby(cells["year"]).sum()
    published = _read("iceland/assessment_summary").query("stock == @name").set_index("year")["ssb_t"]
    return result, (spawning / published).dropna()


def plaice(fleet, **changes):
    stock = _read("creep/plaice_stock_at_age", catch_thousands="catch", stock_weight_kg="weight")
    fleets = _read("creep/plaice_fleets_at_age")
    options = {"survey": fleets, "survey_fleet": "uk_bt_survey", "ages": (2, 9), "plus_group": 9} | changes
    result = fx.catchability_drift(stock, fleets, natural_mortality=stock, weights=stock, fleet=fleet, **options)
    return result, _over_published(result, stock[["year", "age", "weight"]], _read("creep/plaice_xsa_reference"))


def plaice_against_xsa(fleet):
    """Return a fleet's log CPUE over the XSA's numbers at its time of year, averaged over ages. No filter is used."""
    cells = _read("creep/plaice_fleets_at_age").query("fleet == @fleet and cpue > 0")
    cells = cells.merge(_read("creep/plaice_xsa_reference")).merge(_read("creep/plaice_stock_at_age"))
    timing = (cells["start_fraction"] + cells["end_fraction"]) / 2
    log_q = np.log(cells["cpue"] / cells["n_thousands"]) + timing * (cells["f"] + cells["m"])
    return (log_q - log_q.groupby(cells["age"]).transform("mean")).groupby(cells["year"]).mean()
