"""standardize_cpue and its formulas against R."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyfishidx import standardize_cpue
from pyfishidx.core.formula import read_formula
from pyfishidx.core.table import Table
from tests.fishery.cpue_cases import coefficients, grid_against_r, grid_records
from tests.support import run_r

READ = """
records <- read.csv("records.csv", check.names = FALSE)
records$night <- records$night == "True"
records$year <- factor(records$year)
show <- function(x) cat(toJSON(x, digits = NA, auto_unbox = TRUE, na = "null"))
"""
MATRICES = [
    "0 + factor(year) + factor(area)/factor(month) + offset(log(effort))",
    "year * gear + poly(depth, 3) + log(`tow time`) + `tow time` + vessel.length",
    "year + ns(depth, df = 4):gear + bs(effort, 5) + ns(latitude, 1) + poly(x = effort, 1)",
    "gear %in% year + year - 1",
    "0 + depth:gear + year:night",
    "-1 + depth + year:gear",
    "(year + gear + night)^2 - year:night + I(depth^2/1e5) + I(-depth * .5) + I(2^-effort)",
    "cut(depth, c(0, 100, 250, Inf)) + cut(effort, 3) + cut(month, seq(1, 13, by = 4), right = FALSE) + scale(depth)",
    "relevel(factor(year), ref = '2003') + interaction(gear, night) + I(month %in% 1:3) + I(month %% 2)",
    "year + (gear + night)/depth + splines::bs(depth, knots = c(100, 200), degree = 2) + paste(gear, area)",
    "ifelse(gear == 'otter', 1, depth) + I(depth - mean(depth)) + log(depth, 10) + factor(round(depth, -2))",
    "poly(depth, 2):poly(effort, 2, raw = T) + sin(2 * pi * month/12) + I(depth > 200 & !night) + pmin(depth, 300)",
    "factor(gear, levels = c('otter', 'beam2', 'beam10')) + as.character(month) + gear:factor(area):night",
    "ns(depth, knots = c(150, 250), Boundary.knots = c(100, 350)) + factor(area, labels = c('n', 'e', 'w'))",
    "poly(depth, effort, degree = 2) + poly(month, deg = 2) + paste0(gear, area) + # a comment\n sign(depth - 200)",
    "cut(depth, seq(0, 1000, length.out = 6), labels = FALSE) + factor(findInterval(month, c(4, 9)))",
    "ns(depth, knots = quantile(depth, c(0.3, 0.6))) + cut(depth, c(0, 123.45, 1000), dig.lab = 5)",
]


@pytest.fixture
def records(tmp_path):
    table = grid_records()
    table.to_csv(tmp_path / "records.csv", index=False)
    return table


def test_coefficients_errors_and_dispersion_equal_glm(tmp_path):
    fits = grid_against_r(tmp_path)
    assert sum(len(fit["aliased"]) for *_, fit in fits) > 40
    for label, result, part, theirs in fits:
        ours, fit = coefficients(result, part), result.details["fit"].set_index("part").loc[part]
        dropped = result.details["dropped"]
        assert list(ours.index) == theirs["names"], label
        assert list(dropped["term"][dropped["part"] == part]) == theirs["aliased"], label
        assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-6, err_msg=label)
        assert_allclose(ours["se"], theirs["se"], rtol=1e-6, err_msg=label)
        for name in ("dispersion", "deviance", "aic", "theta"):
            if theirs[name]:
                assert_allclose(fit[name], theirs[name], rtol=1e-6, err_msg=f"{name} of {label}")


def test_design_matrices_equal_model_matrix_also_on_new_rows(records, tmp_path):
    new = records.iloc[::40].assign(latitude=49.0)
    new.to_csv(tmp_path / "new.csv", index=False)
    (tmp_path / "formulas.json").write_text(json.dumps(MATRICES))
    code = """
    new <- transform(read.csv("new.csv", check.names = FALSE), night = night == "True", year = factor(year))
    new$`tow time` <- new$effort
    show(lapply(read_json("formulas.json"), function(text) {
      frame <- model.frame(as.formula(paste("catch ~", text)), records)
      x <- model.matrix(terms(frame), frame)
      moved <- if (grepl("latitude", text)) model.matrix(terms(frame), model.frame(terms(frame), new))
      list(names = colnames(x), rows = x[seq(1, nrow(x), 40), ], moved = moved)
    }))
    """
    for text, theirs in zip(MATRICES, json.loads(run_r(READ + code, tmp_path, ["splines", "jsonlite"])), strict=True):
        model = read_formula(f"catch ~ {text}", Table(records, "records"))
        assert model.design.names == theirs["names"]
        assert_allclose(model.design.matrix()[::40], theirs["rows"], rtol=1e-10, atol=1e-12, err_msg=text)
        on_new = model.on(Table(new, "new")).matrix()
        assert_allclose(on_new, theirs["moved"] or theirs["rows"], rtol=1e-10, atol=1e-12, err_msg=text)


def test_index_covariance_anova_sandwich_and_power_equal_those_built_in_r(records, tmp_path):
    code = """
    tight <- glm.control(1e-13, 100)
    terms <- "year * gear + factor(vessel) + depth"
    positive <- glm(paste("catch ~", terms, "+ offset(log(effort))"), Gamma("log"), subset(records, catch > 0),
                    control = tight)
    presence <- glm(paste("catch > 0 ~", terms, "+ log(effort)"), binomial, records, control = tight)
    rows <- function(fit, y) model.matrix(delete.response(terms(fit)), replace(records, "year", y), xlev = fit$xlevels)
    years <- lapply(levels(records$year), function(y) list(rows(positive, y), rows(presence, y)))
    first <- seq_along(coef(positive))
    index <- function(b) sapply(years, function(x) mean(exp(x[[1]] %*% b[first]) * plogis(x[[2]] %*% b[-first])))
    b <- c(coef(positive), coef(presence))
    slope <- sapply(seq_along(b), function(k) {
      h <- replace(0 * b, k, 1e-7)
      (index(b + h) - index(b - h)) / 2e-7
    })
    pull <- function(fit) {
      scores <- matrix(0, nrow(records), length(coef(fit)))
      scores[as.integer(names(fit$y)), ] <- model.matrix(fit) * fit$weights * fit$residuals
      rowsum(scores, records$trip) %*% summary(fit)$cov.unscaled
    }
    pulls <- cbind(pull(positive), pull(presence))
    sandwich <- crossprod(pulls) * nrow(pulls) / (nrow(pulls) - 1)
    profile <- function(p) {
      mu <- fitted(glm(catch ~ year + gear + offset(log(effort)), statmod::tweedie(p, 0), records, control = tight))
      optimize(function(s) sum(mgcv::ldTweedie(records$catch, mu, p, exp(s))[, 1]), c(1, 6), maximum = TRUE,
               tol = 1e-7)$objective
    }
    best <- optimize(profile, c(1.2, 1.6), maximum = TRUE, tol = 1e-6)
    show(list(
      index = index(b), covariance = slope %*% as.matrix(Matrix::bdiag(vcov(positive), vcov(presence))) %*% t(slope),
      clustered = slope %*% sandwich %*% t(slope), se = sqrt(diag(sandwich)),
      positive = unname(as.matrix(anova(positive, test = "F"))[-1, -5]),
      presence = unname(as.matrix(anova(presence, test = "Chisq"))[-1, ]),
      power = best$maximum, log_likelihood = best$objective
    ))
    """
    theirs = json.loads(run_r(READ + code, tmp_path, ["jsonlite", "statmod", "mgcv"]))
    formula = "catch ~ year * gear + factor(vessel) + depth + offset(log(effort))"
    result = standardize_cpue(records, formula, family="delta_gamma", diagnostics="deviance")
    assert_allclose(result.table["index"], theirs["index"], rtol=1e-6)
    assert_allclose(result.covariance, theirs["covariance"], rtol=1e-5, atol=1e-5)
    for part, table in result.details["deviance"].groupby("part"):
        columns = ["df", "deviance", "residual_df", "residual_deviance", "p_value"]
        assert_allclose(table[columns].iloc[1:], theirs[part], rtol=1e-5)
    clustered = standardize_cpue(records, formula, family="delta_gamma", cluster="trip")
    assert_allclose(clustered.covariance, theirs["clustered"], rtol=1e-5, atol=1e-5)
    assert_allclose(coefficients(clustered)["se"], theirs["se"], rtol=1e-5)
    tweedie = standardize_cpue(records, "catch ~ year + gear + offset(log(effort))", family="tweedie")
    assert tweedie.meta["power"] == pytest.approx(theirs["power"], abs=1e-5)
    assert tweedie.meta["log_likelihood"] == pytest.approx(theirs["log_likelihood"], abs=1e-6)


def test_rows_with_blanks_are_dropped_after_the_knots_are_placed_as_in_r(records, tmp_path):
    records = records.assign(
        gear=records["gear"].mask(records["depth"] > 350), depth=records["depth"].mask(lambda d: d < 90)
    )
    records.to_csv(tmp_path / "records.csv", index=False, na_rep="NA")
    code = "show(coef(lm(log(positive) ~ year + gear + ns(depth, 3), records)))"
    result = standardize_cpue(
        pd.read_csv(tmp_path / "records.csv"), "positive ~ year + gear + ns(depth, 3)", family="lognormal"
    )
    theirs = np.array(json.loads(run_r(READ + code, tmp_path, ["jsonlite", "splines"])))
    assert_allclose(coefficients(result)["estimate"], theirs, rtol=1e-9)
