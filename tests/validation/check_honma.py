"""Honma's index under a contracting fleet, and on real tuna data."""

import warnings

from pyfishidx import DataWarning
from tests.fishery import honma_cases as cases
from tests.validation.compare import Row


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        for estimator in ("mean", "ratio"):
            yield from _contraction(estimator)
        for name in ("ccsbt", "iccat"):
            yield _tuna(name)


def _contraction(estimator):
    found, against = cases.study(range(300), estimator).mean(), "300 fleets that withdraw to the best fifth of 30 zones"
    yield Row(
        f"Last year over the truth: Honma's {estimator} estimator, and nominal CPUE",
        against,
        f"{found['honma']:.3f} and {found['nominal']:.2f}",
        "within 5%, and above 1.5",
        abs(found["honma"] - 1) <= 0.05 and found["nominal"] > 1.5,
    )
    yield Row(
        f"Coverage of the {estimator} estimator's 95% interval",
        against,
        f"{found['covered']:.1%} ({found['covered_standard']:.1%} in the standard years)",
        "93–97%",
        0.93 <= found["covered"] <= 0.97,
    )


def _tuna(name):
    result = cases.tuna(name, missing="zero", estimator="ratio")
    strata, left_out = result.details["strata"], result.details["left_out"]
    finite, flagged = (result.table[["index", "se"]] > 0).all(axis=1), any("error of units" in n for n in result.notes)
    return Row(
        f"Honma's index on {name.upper()} longline data",
        "the public records, with their blanks and errors of units",
        f"{finite.sum()} of {len(finite)} years; {strata.query('used')['records'].sum():,} records used, "
        f"{left_out['records'].sum():,} left out",
        "every year has an index and an SE; the units are flagged",
        finite.all() and flagged,
    )
