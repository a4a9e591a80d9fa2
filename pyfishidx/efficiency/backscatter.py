"""Trawl catches as the acoustic backscatter that their fish would return."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, plural
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, ResultLike, TableLike
from pyfishidx.efficiency.records import describe_records, fill_from_catch, name_records, nearest_ratio
from pyfishidx.survey.design import Survey, survey_of
from pyfishidx.survey.measurements import check_one_species, looks_like_weight, read_lengths
from pyfishidx.survey.moments import ratio

_CM = {"cm": 1.0, "mm": 0.1, "m": 100.0}
_KM2 = {"km2": 1.0, "ha": 0.01, "m2": 1e-6, "nmi2": 1.852**2}
_BORROWED = np.array(["stratum lengths", "year lengths", "all lengths"], dtype=object)


@public
def trawl_backscatter(
    survey: ResultLike,
    lengths: TableLike,
    *,
    length: str = "length",
    count: str | None = "count",
    length_unit: Literal["cm", "mm", "m"] = "cm",
    area_unit: Literal["km2", "ha", "m2", "nmi2"] = "km2",
    ts_slope: float = 20.0,
    ts_intercept: float = -66.0,
    number: str | None = None,
    swept: str | float | None = None,
) -> Result:
    """Convert each tow's numbers and lengths to acoustic backscatter.

    Backscatter, in square metres per square nautical mile, is 4π × fish per square nautical mile × the tow's mean
    of 10^(TS / 10), with target strength TS = ts_slope × log10(length in cm) + ts_intercept. A catch without
    lengths borrows the mean of its stratum and year. A catch that was weighed but not counted takes the
    backscatter per unit of weight there. Both are counted in the notes.

    Parameters
    ----------
    survey
        A result of stratified_index with a tow key. Its catch is a number of fish, unless `number` is given.
    lengths
        Length frequencies: the tow key, a length and the number of fish measured.
    length, count
        The columns of the length and of the number measured.
    length_unit
        The unit of the lengths.
    area_unit
        The unit of the area swept. That is the survey's effort, unless `swept` is given.
    ts_slope, ts_intercept
        The target-strength relation in dB. The default is that of walleye pollock.
    number
        For a survey in weight, the column beside its catch that holds the number of fish.
    swept
        The tows' column of area swept, or one area for all tows, if the survey's effort is not an area.

    Returns
    -------
    A result with a row for each tow: `density` (fish per square nautical mile), `target_strength` (of the mean
    fish, in dB), `backscatter`, and the `rule` that gave it. The detail `rules` counts the tows under each.

    References
    ----------
    Kotwicki, S., Ianelli, J. N. and Punt, A. E. 2014. Correcting density-dependent effects in abundance estimates
    from bottom-trawl surveys. ICES Journal of Marine Science 71: 1107–1116.
    """
    _check_target_strength(ts_slope, ts_intercept)
    design, fish = _records(survey_of(survey)[0], number)
    if number is None and looks_like_weight(design.settings.catch):
        warn(f"Each unit of {design.settings.catch!r} counts as one fish. Name the column of numbers with number=.")
    density = fish / _swept_km2(design, swept, area_unit)[design.record_tow] * _KM2["nmi2"]
    table = Table(lengths, "lengths")
    check_one_species(table, design.by, design)
    # The check that the catch is no weight goes by this column's name and values.
    counted = replace(
        design, record_catch=fish, settings=replace(design.settings, catch=number or design.settings.catch)
    )
    measured = read_lengths(counted, table, length, count)
    if not measured.row.size and (fish > 0).any():
        raise InputError(f"{table.name} has no measured fish from a tow with a catch, so nothing gives their size.")
    cm = _centimetres(table, length, measured.length, length_unit)
    own = 10 ** ((ts_slope * np.log10(cm) + ts_intercept) / 10)
    echo, sample = (np.bincount(measured.record, measured.count * part, fish.size) for part in (own, 1))
    section = ratio(echo, sample, np.nan)

    rule = np.select([fish == 0, np.isnan(fish)], ["no catch", "unknown"], "own lengths").astype(object)
    if (unmeasured := (fish > 0) & np.isnan(section)).any():
        borrowed, source = nearest_ratio(design, density * section, density, ~np.isnan(section))
        section[unmeasured], rule[unmeasured] = borrowed[unmeasured], _BORROWED[source[unmeasured]]
        _report_unmeasured(design, unmeasured, section, rule)
    backscatter = np.where(fish == 0, 0, 4 * np.pi * density * section)
    if (uncounted := np.isnan(fish) & (design.record_rate > 0)).any():
        backscatter, rule[uncounted] = fill_from_catch(design, backscatter, uncounted, "count"), "from weight"
    if (unknown := rule == "unknown").any():
        warn(
            f"{plural(int(unknown.sum()), 'tow has', 'tows have')} no count, and so no backscatter: "
            f"{name_records(design, unknown)}. Where a survey in weight has their catch, corrected_index fills it in."
        )

    rows = describe_records(design).assign(
        density=density, target_strength=10 * np.log10(section), backscatter=backscatter, rule=rule.astype(str)
    )
    description = (
        "Numbers per square nautical mile were converted to backscatter through each tow's length frequencies and "
        f"the target strength {ts_slope:g} log10(length in cm) − {-ts_intercept:g} dB."
    )
    rules = rows.groupby("rule").size().reset_index(name="tows")
    return Result(rows, {"rules": rules}, meta={"description": description, "unit": "m² per nmi²"})


def _check_target_strength(slope: float, intercept: float) -> None:
    if not (0 < slope <= 60 and -150 <= intercept <= -20):
        raise InputError(
            "Target strength is ts_slope × log10(length in cm) + ts_intercept, as in 20 and -66. ts_slope must be "
            f"above 0 and at most 60, and ts_intercept from -150 to -20; they are {slope:g} and {intercept:g}."
        )
    if (slope, intercept) == (20, -66):
        note("Target strength is that of walleye pollock. For another species, set ts_slope and ts_intercept.")


def _records(survey: Survey, number: str | None) -> tuple[Survey, Floats]:
    """Return the survey, with a record for every tow if it is of one group, and each record's number of fish."""
    fish = survey.record_catch
    if number is not None:
        source = survey.tows if survey.catches is None else survey.catches
        fish = source.number(number, sign="nonnegative", allow_missing=True)
        # A weight with a count of zero was not counted, and no weight with no count is an empty tow.
        fish = np.where((fish == 0) & (survey.record_catch > 0), np.nan, fish)
        fish = np.where(np.isnan(fish) & (survey.record_catch == 0), 0, fish)
    if survey.catches is None or len(survey.groups) > 1:
        return survey, fish
    tows = np.arange(len(survey.tows))
    catch, rate, filled = np.zeros((3, tows.size))
    catch[survey.record_tow], rate[survey.record_tow] = survey.record_catch, survey.record_rate
    filled[survey.record_tow] = fish
    return replace(survey, record_tow=tows, record_group=0 * tows, record_catch=catch, record_rate=rate), filled


def _swept_km2(survey: Survey, swept: str | float | None, unit: str) -> Floats:
    settings, ones = survey.settings, np.ones(len(survey.tows))
    if isinstance(swept, str):
        area, source = survey.tows.effort(swept), f"the column {swept!r}"
    elif swept is not None:
        require_positive(swept=swept)
        area, source = swept * ones, f"{swept:g}"
    else:
        area = ones if settings.effort is None else survey.tows.number(settings.effort)
        source = "1, as the survey has no effort" if settings.effort is None else f"the effort, {settings.effort!r}"
        # unit_area either turns this unit into that of the strata, or says what one unit of effort sweeps.
        factor = settings.unit_area / settings.standard_effort
        if settings.unit_area != 1 and not any(np.isclose(factor * to, _KM2[unit], 1e-3, 0) for to in _KM2.values()):
            if settings.effort and not np.isclose(factor, 1) and _like_a_trawl(np.median(area) * _KM2[unit]):
                warn(
                    f"The survey's unit_area makes a tow sweep {factor:g} × its effort. If {settings.effort!r} is "
                    f"the area swept itself, the backscatter is wrong by that factor: pass swept={settings.effort!r}."
                )
            area, source = area * factor, f"what the survey's unit_area of {settings.unit_area:g} implies"
    note(f"The area swept, in {unit}, is taken to be {source}.")
    usual = np.median(area) * _KM2[unit]
    if swept is None and settings.effort is None and settings.unit_area == 1:
        warn(f"The survey has no effort, so its catches count as fish per {unit}. If they are per tow, give swept.")
    elif not _like_a_trawl(usual):
        warn(
            f"The median tow sweeps {usual:.3g} km², which is unlike a survey trawl. Check area_unit and, if the "
            "survey's effort is a time or a distance, give the area as swept."
        )
    return area * _KM2[unit]


def _like_a_trawl(swept_km2: float) -> bool:
    return 1e-4 <= swept_km2 <= 0.4


def _centimetres(table: Table, column: str, values: Floats, unit: str) -> Floats:
    name = table.require(column)
    if (values == 0).any():
        table.refuse(
            table.number(name, allow_missing=True) == 0, name, "a length of zero", "If unknown, leave it empty."
        )
    if (named := {"cm", "mm"} & set(re.split(r"[\W_]+", name.lower()))) and unit not in named:
        raise InputError(
            f"{table.name}, column {name!r}, is named as {min(named)}, but length_unit is {unit!r}. "
            f"Pass length_unit={min(named)!r}, or rename the column."
        )
    cm = values * _CM[unit]
    if cm.size and not 2 <= (usual := np.median(cm)) <= 120:
        warn(f"The median length is {usual:.4g} cm. Check length_unit: ten times the length is 100 times the echo.")
    return cm


def _report_unmeasured(survey: Survey, unmeasured: np.ndarray, section: Floats, rule: np.ndarray) -> None:
    if (hopeless := unmeasured & np.isnan(section)).any():
        raise InputError(
            f"No fish of the same group was ever measured for {name_records(survey, hopeless)}. Add its lengths, or "
            "make the survey from the measured species alone."
        )
    counts = (np.count_nonzero(rule == name) for name in _BORROWED)
    places = ("its stratum and year", "its year", "all years")
    taken = ", ".join(f"{place} ({n:,})" for place, n in zip(places, counts, strict=True) if n)
    warn(
        f"{plural(int(unmeasured.sum()), 'tow has', 'tows have')} a catch but no lengths: "
        f"{name_records(survey, unmeasured)}. Each takes the mean backscatter per fish of {taken}."
    )
