"""variance_components and smooth_index against Pennington and Godø, R, and simulation."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import pyfishidx as fx
from tests.series import series_cases as cases
from tests.validation.compare import Row, agrees


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fx.DataWarning)
        yield from _components()
        yield from _smoothing()


def _components():
    stations = fx.variance_components(*cases.table_1b_haddock(), stations=[1, 2]).details["stations"]
    ours = [*stations["variance"], stations["floor"][0]]
    yield agrees(
        "Haddock variance today, with twice the stations, and its floor",
        "0.20, 0.16, 0.12",
        ours,
        [0.2, 0.16, 0.12],
        1e-9,
    )
    for stock, (survey, reference, *_) in cases.PAPER.items():
        plain, matched = (
            f(stock).table.set_index("component") for f in (cases.real_components, cases.matched_components)
        )
        found = matched.loc["survey"]
        yield Row(
            f"{stock} to 1985: survey and reference variance",
            f"Table 1b: {survey:.2f} and {'negative' if reference is None else f'{reference:.2f}'}",
            f"{found['variance']:.2f} ({found['lower']:.2f}–{found['upper']:.2f}) and "
            f"{matched['variance']['reference']:.2f} at the paper's ages and the survey's date; "
            f"{plain['variance']['survey']:.2f} and {plain['variance']['reference']:.2f} from the annual totals",
            "the paper's survey variance is in the interval",
            found["lower"] <= survey <= found["upper"],
        )
    covered = cases.component_study(range(1000))["covered"]
    yield Row(
        "Coverage of the components' 95% intervals",
        "1,000 simulated pairs of 23 years",
        ", ".join(f"{name} {share:.1%}" for name, share in covered.items()),
        "93–97%",
        covered.between(0.93, 0.97).all(),
    )


def _smoothing():
    with tempfile.TemporaryDirectory() as folder:
        runs = [list(cases.against_r(cases.autumn_survey(stock), Path(folder))) for stock in cases.PAPER]
    for stocks in zip(*runs, strict=True):
        what, function, ours, theirs = zip(*stocks, strict=True)
        yield agrees(
            f"smooth_index on three surveys: {what[0]}", f"R's {function[0]}", np.hstack(ours), np.hstack(theirs), 2e-5
        )
    yield agrees("smooth_index in steady state, and its variance", "equation 10", *cases.equation_10(), 1e-9)
    for how, given in (("given", True), ("estimated from the series", False)):
        saved, covered = np.transpose(
            [
                cases.smoothing_study(
                    range(1000 * i, 1000 * i + 300), error, theta, error_variance=error if given else None
                )
                for i, (error, _, _, theta) in enumerate(cases.PAPER.values())
            ]
        )
        yield Row(
            f"Squared error saved by one-sided smoothing, error variance {how}",
            "300 series of 26 years at each of the paper's three stocks' variances",
            f"{saved.mean():.1%} ({', '.join(f'{s:.0%}' for s in saved)}); 95% intervals cover {covered.mean():.1%}",
            "30–40% on average" if given else "≥ 20%: estimating the variance has a cost",
            0.3 <= saved.mean() <= 0.4 if given else saved.mean() >= 0.2,
        )
