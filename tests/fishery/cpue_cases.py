"""Cases of CPUE standardisation that the tests and the validation share."""

import json

import numpy as np
import pandas as pd

from pyfishidx import simulate_logbook, standardize_cpue
from tests.support import reference_data, run_r

FULL = "catch ~ factor(year) + factor(vessel) + factor(area) + factor(month) + offset(log(effort))"
FAMILIES = ["gamma", "lognormal", "poisson", "negative_binomial", "tweedie", "delta_gamma", "delta_lognormal"]
GRID_FORMULAS = [
    "0 + factor(year) + factor(area)/factor(quarter) + offset(log(effort))",
    "year + as.factor(vessel) + gear + log(`tow time`)",
    "factor(year) + gear * factor(area) + poly(depth, 2) + offset(log(effort))",
    "year + factor(quarter) %in% factor(area) + ns(depth, df = 3) + I(effort^2) + offset(log(effort))",
    "year + factor(vessel) + vessel.length + gear:depth + bs(effort, 4) + offset(log(effort))",
    "year + latitude + I(latitude^2) + night + offset(log(effort))",
    "year * gear + factor(area) + offset(log(effort))",
]


def lecture_table(first_vessel_rate=4):
    """Cadigan's two vessels: effort moves from the first to the second, and neither's CPUE changes."""
    effort = np.concatenate([np.arange(200, 99, -20), np.arange(200, 401, 40)])
    vessel = np.repeat([1, 2], 6)
    catch = effort * np.where(vessel == 1, first_vessel_rate, 2)
    return pd.DataFrame({"year": np.tile(np.arange(1, 7), 2), "vessel": vessel, "effort": effort, "catch": catch})


def coefficients(result, part=None):
    table = result.details["coefficients"]
    return (table if part is None else table[table["part"] == part]).set_index("term")


def grid_records():
    """A logbook with empty cells, among them a reference cell, a covariate that vessels alias, and awkward names."""
    table = simulate_logbook(records=1000, years=5, vessels=6, areas=3, turnover=0, zeros=0.3, seed=4).table
    rng = np.random.default_rng(5)
    table = table.assign(
        quarter=(table["month"] + 2) // 3,
        gear=rng.choice(["otter", "beam10", "beam2"], len(table)),
        night=rng.random(len(table)) < 0.4,
        count=np.ceil(table["catch"] / 60),
        positive=np.where(table["catch"] > 0, table["catch"], rng.gamma(2, 100, len(table))),
        **{"tow time": table["effort"], "vessel.length": 20 + table["vessel"] ** 1.5},
    )
    empty = table.eval("(area == 1 & quarter == 1) | (area == 3 & quarter == 3) | (area == 2 & gear == 'otter')")
    return table[~empty].reset_index(drop=True)


# R's glm finds aliased columns only at its default tolerance, and converges to 1e-6 only at a far smaller one.
_R_GRID = """
records <- read.csv("records.csv", check.names = FALSE)
records$year <- factor(records$year)
records$night <- records$night == "True"
tight <- glm.control(epsilon = 1e-15, maxit = 300)
one <- function(case) {
  frame <- do.call(model.frame, list(as.formula(case$formula), records, subset = str2lang(case$subset)))
  x <- model.matrix(terms(frame), frame)
  y <- as.numeric(model.response(frame))
  shift <- if (is.null(model.offset(frame))) 0 * y else model.offset(frame)
  kept <- !is.na(lm.fit(x, y)$coefficients)
  z <- x[, kept]
  fit <- suppressWarnings(switch(case$family,
    gamma = glm(y ~ 0 + z + offset(shift), Gamma("log"), control = tight),
    lognormal = glm(log(y) ~ 0 + z + offset(shift)),
    poisson = glm(y ~ 0 + z + offset(shift), poisson, control = tight),
    binomial = glm(y ~ 0 + z + offset(shift), binomial, control = tight),
    tweedie = glm(y ~ 0 + z + offset(shift), statmod::tweedie(case$power, 0), control = tight),
    negative_binomial = MASS::glm.nb(y ~ 0 + z + offset(shift), control = glm.control(1e-12, 50))
  ))
  # Further steps take Fisher scoring past the point where the deviance stops changing.
  for (i in 1:12) {
    again <- suppressWarnings(glm.fit(z, fit$y, start = coef(fit), offset = shift, family = fit$family))
    fit[c("coefficients", "qr", "weights", "residuals")] <- again[c("coefficients", "qr", "weights", "residuals")]
  }
  found <- summary(fit)
  list(names = colnames(z), aliased = I(colnames(x)[!kept]), estimate = coef(fit), se = coef(found)[, 2],
       dispersion = found$dispersion, deviance = deviance(fit), aic = AIC(fit), theta = c(fit$theta, 0)[1])
}
cat(toJSON(lapply(read_json("cases.json"), one), digits = NA, auto_unbox = TRUE, na = "null"))
"""


def grid_against_r(folder):
    """Fit every formula under every family, and return (label, our result, part, R's fit) for each part."""
    records, ours, cases = grid_records(), [], []
    for terms in GRID_FORMULAS:
        for family in FAMILIES:
            response = {"gamma": "positive", "lognormal": "positive", "poisson": "count", "negative_binomial": "count"}
            formula = f"{response.get(family, 'catch')} ~ {terms}"
            result = standardize_cpue(records, formula, family=family)
            case = {"formula": formula, "family": family, "subset": "TRUE", "power": result.meta.get("power")}
            parts = {"catch": case}
            if family.startswith("delta"):
                presence = "catch > 0 ~ " + terms.replace("offset(log(effort))", "log(effort)")
                parts = {
                    "positive": case | {"family": family.removeprefix("delta_"), "subset": "catch > 0"},
                    "presence": case | {"family": "binomial", "formula": presence},
                }
            ours += [(f"{family} {part}: {terms}", result, part) for part in parts]
            cases += parts.values()
    records.to_csv(folder / "records.csv", index=False)
    (folder / "cases.json").write_text(json.dumps(cases), encoding="utf-8")
    theirs = json.loads(run_r(_R_GRID, folder, ["splines", "jsonlite", "statmod", "MASS"]))
    return [(*mine, fit) for mine, fit in zip(ours, theirs, strict=True)]


def sps_records():
    return pd.read_csv(reference_data("fishery/logbook/sps_shots.csv"))


_SPS_TERMS = "year + factor(zone) + factor(vessel) + factor(month) + day_night + factor(depth_class)"


# Half a unit in the last digit that the source prints.
ROUNDING = {"lognormal": 5e-8, "lognormal_year_only": 5e-8, "gamma_month_zone": 5e-5}


def published_sps():
    """Yield each model's name, and our and Haddon's index and SE as columns."""
    records = sps_records().eval("cpue = catch_kg / effort_hours")
    published = pd.read_csv(reference_data("fishery/logbook/sps_published_index.csv"))
    for model, family, terms in [
        ("lognormal", "lognormal", _SPS_TERMS),
        ("lognormal_year_only", "lognormal", "year"),
        ("gamma_month_zone", "gamma", _SPS_TERMS + " + factor(month):factor(zone)"),
    ]:
        result = standardize_cpue(records, f"cpue ~ {terms}", family=family)
        # The source gives SEs of the contrast with the first year, and its lognormal index adds half their square.
        logs = result.covariance.to_numpy() / np.outer(*[result.table["index"]] * 2)
        se = np.sqrt(np.maximum(np.diag(logs) + logs[0, 0] - 2 * logs[0], 0))
        index = result.table["index"].to_numpy() * np.exp(se**2 / 2 * (family == "lognormal"))
        theirs = published[published["model"] == model].sort_values("year")
        yield model, np.column_stack([index / index.mean(), se]), theirs[["index", "se"]].to_numpy()


def expected_models():
    """Yield each reference model's name, and our and its statistics, effects and SEs in one vector."""
    models = pd.read_csv(reference_data("fishery/logbook/expected_models.csv"))
    effects = pd.read_csv(reference_data("fishery/logbook/expected_effects.csv"))
    hilsa = pd.read_csv(reference_data("fishery/logbook/hilsa_trips.csv")).query("trip_days > 0")
    for model in models.itertuples():
        kind, _, time = model.model.partition("_")
        if model.dataset == "sps":
            time, part = "year", "catch"
            result = standardize_cpue(
                sps_records(), f"catch_kg ~ {_SPS_TERMS} + offset(log(effort_hours))", family=kind
            )
        else:
            part, family = ("presence", "delta_gamma") if kind == "binomial" else ("positive", f"delta_{kind}")
            formula = f"catch_kg ~ {time} + area_group + offset(log(trip_days))"
            result = standardize_cpue(hilsa, formula, family=family, year=time)
        wanted = effects[(effects["dataset"] == model.dataset) & (effects["model"] == model.model)].iloc[1:]
        found, fit = coefficients(result, part), result.details["fit"].set_index("part").loc[part]
        ours = [*fit[["n", "coefficients", "residual_df", "dispersion", "deviance", "aic"]], found["estimate"].iloc[0]]
        theirs = [model.n_obs, model.n_coef, model.df_residual, model.dispersion, model.deviance, model.aic]
        # Effects count as factors: glm left them 1e-8 short of convergence, and one is only -0.00002 on the log scale.
        found = found.loc[time + wanted["level"]]
        ours += [*np.exp(found["estimate"]), *found["se"]]
        theirs += [model.intercept, *np.exp(wanted["estimate"]), *wanted["se"]]
        yield f"{model.dataset} {model.model}", np.array(ours), np.array(theirs)


def coverage(family, runs, *, cluster=None):
    """Return the share of 95% intervals that hold the truth, when catches come from the family itself.

    With `cluster`, the sets of a trip share a random effect.
    """
    design = simulate_logbook(records=1500, years=6, vessels=8, areas=4, seed=2)
    records = design.table.assign(trip=np.arange(1500) // 5)
    stock = np.exp(np.linspace(0.4, -0.4, 6))
    power = design.details["vessels"]["power"].to_numpy()[records["vessel"] - 1]
    rate = stock[:, None] * power * design.details["areas"]["density"].to_numpy()[records["area"] - 1]
    chance = 1 / (1 + 2 / (rate * records["effort"].to_numpy() ** 0.7)) if "delta" in family else np.ones_like(rate)
    own = records["year"].to_numpy() - 2001, np.arange(len(records))
    truth, mean = (rate * chance).mean(axis=1), rate[own] * records["effort"].to_numpy()
    rng, hits = np.random.default_rng(11), []
    for _ in range(runs):
        shared = rng.gamma(4, 1 / 4, 300)[records["trip"]] if cluster else 1
        catch = draw_catches(rng, family.removeprefix("delta_"), mean * shared) * (rng.random(mean.size) < chance[own])
        formula = "catch ~ year + factor(vessel) + factor(area) + offset(log(effort))"
        table = standardize_cpue(records.assign(catch=catch), formula, family=family, cluster=cluster).table
        hits.append((table["lower"] <= truth) & (truth <= table["upper"]))
    return float(np.mean(hits))


def draw_catches(rng, family, mean):
    if family == "gamma":
        return rng.gamma(1.5, mean / 1.5)
    if family == "lognormal":
        return mean * rng.lognormal(-0.32, 0.8, mean.size)
    if family == "tweedie":  # power 1.5 and dispersion 3
        return rng.gamma(rng.poisson(np.sqrt(mean) / 1.5), 1.5 * np.sqrt(mean))
    return rng.poisson(mean if family == "poisson" else rng.gamma(1.2, mean / 1.2))
