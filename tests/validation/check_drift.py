"""catchability_drift on simulated stocks with and without creep, and on real ones."""

import warnings

import numpy as np

from pyfishidx import DataWarning
from tests.series import drift_cases as cases
from tests.validation.compare import Row

STOCKS = 200


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield from _real_stocks()
        for foreign in (False, True):
            yield from _simulated(foreign)


def _simulated(foreign):
    first = 1000 * foreign
    creep = cases.study(range(first, first + STOCKS), 0.03, foreign).mean()
    steady = cases.study(range(first + 2000, first + 2000 + STOCKS), 0, foreign).mean()
    stocks = f"{STOCKS} stocks of 17 years, simulated {'by another process' if foreign else 'as the model assumes'}"
    drift, covered, ignored, modelled = creep[["drift", "covered", "bias_ignored", "bias_modelled"]]
    yield Row("Mean drift, with 3% creep", stocks, f"{drift:.2%}", "2.5–3.5%", abs(drift - 0.03) <= 0.005)
    yield Row(
        "Coverage of the drift's 95% interval",
        stocks,
        f"{covered:.1%} ({creep['covered_by_1.96_se']:.1%} for ± 1.96 SE)",
        "≥ 88%",
        covered >= 0.88,
    )
    # The same process without creep shows how much of the bias has other causes.
    base = steady["bias_ignored"]
    yield Row(
        "Bias of the last biomass: creep ignored, creep modelled, no creep",
        stocks,
        f"{ignored:+.1%}, {modelled:+.1%}, {base:+.1%}",
        "upward if ignored; modelling removes ¾ of what creep adds",
        ignored > 0.05 and abs(modelled - base) < (ignored - base) / 4,
    )
    yield Row(
        "Coverage of the last biomass's 95% interval",
        stocks,
        f"{creep['biomass_covered']:.1%}",
        "≥ 80%",
        creep["biomass_covered"] >= 0.8,
    )
    false = steady["significant"]
    yield Row("Trend significant at 5%, without creep", stocks, f"{false:.1%}", "≤ 12%", false <= 0.12)


def _real_stocks():
    for name in cases.ICELANDIC_AGES:
        kind = "spawning biomass" if name == "haddock" else "biomass"
        yield _compared(f"Icelandic {name}, {kind}", "the published assessment", *cases.icelandic(name))
    for fleet in cases.PLAICE_FLEETS:
        yield _compared(f"Irish Sea plaice with fleet {fleet}, biomass", "the XSA reference run", *cases.plaice(fleet))
    ratio = cases.plaice("uk_trawl", survey=None, survey_fleet=None, models="transitory")[1].iloc[-1]
    what = "Irish Sea plaice, 2003 biomass from uk_trawl alone, without drift or survey"
    yield Row(what, "the XSA reference run", f"{ratio:.2f}×", "within 15%", abs(ratio - 1) <= 0.15)
    survey, trawl = (np.polyfit(q.index, q, 1)[0] for q in map(cases.plaice_against_xsa, ["uk_bt_survey", "uk_trawl"]))
    yield Row(
        "Irish Sea plaice, yearly trend of the raw survey and of uk_trawl",
        "the XSA's numbers at age",
        f"{survey:+.1%}, {trawl:+.1%}",
        "the XSA follows the fleet and not the survey",
        survey > 0.05 and abs(trawl) < 0.02,
    )


def _compared(what, against, result, ratio):
    """An assessment's last five years depend on its tuning, so only the earlier ones are held to a tolerance."""
    settled, trend = ratio.iloc[:-5].mean(), result.table.set_index("model").loc["trend"]
    measured = (
        f"{settled:.2f}× in {ratio.index[0]}–{ratio.index[-6]}, {ratio.iloc[-1]:.2f}× in {ratio.index[-1]}; "
        f"drift {trend['drift']:+.1%} (SE {trend['drift_se']:.1%})"
    )
    return Row(what, against, measured, "within 15% before the last five years", abs(settled - 1) <= 0.15)
