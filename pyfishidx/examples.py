"""Small tables to try the functions on."""

from typing import Literal

import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.fishery.simulation import simulate_logbook
from pyfishidx.series.simulation import example_tables
from pyfishidx.survey.simulation import simulate_survey

# stratum: area, catches. From N. Cadigan's lecture on indices of stock size (Memorial University).
_LECTURE = {
    1: (10, [0, 1, 2]),
    2: (13, [2, 0, 0]),
    3: (14, [5, 7]),
    4: (13, [10, 22]),
    5: (12, [35, 5]),
    6: (11, [50, 10]),
    7: (17, [0, 18, 47]),
    8: (5, [100, 34]),
}


@public
def example_data(
    name: Literal[
        "lecture",
        "tows",
        "strata",
        "lengths",
        "specimens",
        "logbook",
        "catch_at_age",
        "cpue_at_age",
        "survey_at_age",
        "weight_at_age",
        "survey_index",
        "assessment",
    ] = "lecture",
) -> pd.DataFrame:
    """Return an example table.

    Parameters
    ----------
    name
        "lecture" is the 19-tow survey of Cadigan's lecture. "tows", "strata", "lengths" and "specimens" are the
        tables of one simulated survey, and "logbook" is a simulated fishery. The others belong to one simulated
        stock whose fleet's catchability creeps up by 3% a year.

    Returns
    -------
    A data frame.
    """
    if name == "lecture":
        rows = [(stratum, area, catch) for stratum, (area, catches) in _LECTURE.items() for catch in catches]
        return pd.DataFrame(rows, columns=["stratum", "area", "catch"])
    if name == "logbook":
        return simulate_logbook(seed=1).table
    if name in ("tows", "strata", "lengths", "specimens"):
        survey = simulate_survey(seed=1)
        return survey.table if name == "tows" else survey.details[name]
    return example_tables()[name]
