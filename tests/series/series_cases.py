"""Simulations and published cases that the tests and the validation of the yearly series share."""

import numpy as np
import pandas as pd

import pyfishidx as fx
from pyfishidx.series.simulation import simulate_series
from tests.support import reference_data, run_r

# Pennington and Godø: survey, reference and within-survey variances (Table 1b; None is a dash), and θ₂ (Table 3).
PAPER = {
    "gb_haddock": (0.20, None, 0.08, 0.28),
    "gb_yellowtail": (0.20, 0.00, 0.11, 0.42),
    "sne_yellowtail": (0.28, 0.02, 0.12, 0.43),
}


def series(logs, **columns):
    return pd.DataFrame({"year": 1963 + np.arange(len(logs)), "index": np.exp(logs), **columns})


def table_1b_haddock():
    """Return two series whose sum and difference of error variances round to the paper's .19 and .22."""
    error, stock = np.random.default_rng(3).normal(size=(2, 23))
    error *= np.sqrt(0.185) / error.std(ddof=1)
    stock = 0.4 * np.cumsum(stock)
    steps = np.diff(stock) - np.diff(stock).mean()
    # Equation 5 is linear in the part of the stock that moves with the errors.
    noise = np.diff(error) - np.diff(error).mean()
    stock += error * (0.215 * 21 - noise @ noise / 2 - steps @ noise) / (noise @ noise)
    return series(stock + error, se_log=np.sqrt(0.08)), series(stock)


def real_components(stock, last=1985):
    annual = pd.read_csv(reference_data("fishery/survey_vpa/annual.csv")).query("stock == @stock and year <= @last")
    survey, vpa = (fx.as_index(annual, index=name) for name in ("autumn_number_per_tow", "assessment_n_thousands"))
    return fx.variance_components(survey, vpa, within_variance=PAPER[stock][2])


def matched_components(stock, last=1985):
    """Like `real_components`, at the paper's ages and with the assessment's numbers decayed to mid-October."""
    youngest = 2 if stock == "gb_haddock" else 1
    survey, vpa = (
        pd.read_csv(reference_data(f"fishery/survey_vpa/{name}_at_age.csv")).loc[
            lambda rows: (rows["stock"] == stock) & (rows["year"] <= last) & (rows["age"] >= youngest)
        ]
        for name in ("survey", "assessment")
    )
    survey = survey.query("season == 'autumn'").groupby("year")["number_per_tow"].sum()
    vpa = (vpa["n_thousands"] * np.exp(-0.8 * (vpa["f"] + vpa["m"]))).groupby(vpa["year"]).sum()
    return fx.variance_components(survey.to_frame("index"), vpa.to_frame("index"), within_variance=PAPER[stock][2])


def component_study(seeds, years=23):
    """Return each component's mean estimate, its true value, and how often its interval holds that."""
    truth = pd.Series({"sum": 0.23, "difference": 0.17, "survey": 0.2, "reference": 0.03, "catchability": 0.12})
    tables = []
    for seed in seeds:
        drawn = simulate_series(seed, years=years, vpa=0.03)
        tables.append(fx.variance_components(drawn["survey"], drawn["assessment"]).table.set_index("component"))
    rows = pd.concat(tables).join(truth.rename("truth"), how="inner")
    rows["covered"] = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    return rows.groupby(level=0)[["variance", "truth", "covered"]].mean()


def smoothing_study(seeds, error, theta, **options):
    """Return the share of squared log error that smoothing removes from 26 years, and the intervals' coverage."""
    raw, smooth, covered = [], [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        truth = np.cumsum(rng.normal(0, (1 - theta) * np.sqrt(error / theta), 26))
        seen = truth + rng.normal(0, np.sqrt(error), 26)
        table = fx.smooth_index(series(seen), **options).table
        raw.append(seen - truth)
        smooth.append(np.log(table["index"]) - truth)
        covered.append((table["lower"] <= np.exp(truth)) & (np.exp(truth) <= table["upper"]))
    return 1 - np.mean(np.square(smooth)) / np.mean(np.square(raw)), np.mean(covered)


def equation_10():
    """Return the last years of a long series smoothed, and by the paper's y − θ c, with each one's variance."""
    y = np.log(simulate_series(5, years=80)["survey"]["index"].to_numpy())
    found = fx.smooth_index(series(y))
    theta, residuals = found.meta["theta"], [0.0]
    for change in np.diff(y):
        residuals.append(change + theta * residuals[-1])
    ours = np.append(found.table["log_index"][-20:], found.table["se_log"].iloc[-1] ** 2)
    return ours, np.append((y - theta * np.array(residuals))[-20:], found.meta["error_variance"] * (1 - theta))


_R = """
y <- log(read.csv("series.csv")$index)
tight <- list(factr = 10, ndeps = c(1e-6, 1e-6))
level <- StructTS(y, "level", optim.control = tight)
ahead <- predict(level, 3)
smooth <- KalmanSmooth(y, level$model0, -1)
tight <- list(reltol = 1e-14, maxit = 2000)
ima <- arima(y, c(0, 1, 1), method = "ML", optim.control = tight)
arma <- arima(y, c(1, 0, 1), method = "ML", optim.control = tight)
later <- predict(arma, 3)
show <- function(...) cat(format(c(...), digits = 15), "\\n")
show(level$coef)
show(exp(c(fitted(level), ahead$pred)))
show(exp(smooth$smooth), sqrt(smooth$var))
show(-ima$coef, ima$loglik)
show(arma$coef[c(1, 3)], arma$loglik)
show(exp(later$pred))
"""


def against_r(table, folder):
    """Yield what is compared, R's function, our numbers and R's. Years without a survey are rows with NaN."""
    table.to_csv(folder / "series.csv", index=False)
    theirs = [np.array(line.split(), dtype=float) for line in run_r(_R, folder).strip().splitlines()]
    one, two = fx.smooth_index(table, forecast=3), fx.smooth_index(table, two_sided=True)
    ar1 = fx.smooth_index(table, model="ar1", forecast=3)
    ours = {
        ("the two variances", "StructTS"): [one.meta["process_variance"], one.meta["error_variance"]],
        ("one-sided level and forecasts", "StructTS"): np.exp(one.table["log_index"]),
        ("two-sided level and SE", "StructTS"): np.append(np.exp(two.table["log_index"]), two.table["se_log"]),
        ("θ and log-likelihood", "arima(0,1,1)"): [one.meta["theta"], one.meta["log_likelihood"]],
        ("φ, mean and log-likelihood", "arima(1,0,1)"): [ar1.meta[k] for k in ("phi", "log_mean", "log_likelihood")],
        ("AR(1) forecasts", "arima(1,0,1)"): np.exp(ar1.table["log_index"].tail(3)),
    }
    for (names, values), expected in zip(ours.items(), theirs, strict=True):
        yield *names, np.asarray(values), expected


def autumn_survey(stock):
    annual = pd.read_csv(reference_data("fishery/survey_vpa/annual.csv")).query("stock == @stock")
    return annual[["year"]].assign(index=annual["autumn_number_per_tow"]).dropna()
