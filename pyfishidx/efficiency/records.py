"""Each catch's backscatter: joined from a table, filled in where it is missing, and checked against the curve."""

from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, TableLike
from pyfishidx.survey.correction import Curve
from pyfishidx.survey.design import Survey
from pyfishidx.survey.measurements import series_columns
from pyfishidx.survey.moments import ratio

MAX_FILLED_SHARE = 0.5


def record_keys(survey: Survey) -> pd.DataFrame:
    """Return the tow key and the groups of each record, which together identify it."""
    keys = survey.tow_keys()
    # A table of tows may hold a row for each species, and tow numbers may start again each year.
    for name in (*series_columns(survey), survey.settings.year):
        if survey.tows.find(name) and keys.duplicated().any():
            keys = keys.assign(**survey.tows.keys([name]))
    survey.tows.require_unique(keys, "tow key", "Run stratified_index with tow= naming all columns of the key.")
    keys = keys.take(survey.record_tow).reset_index(drop=True)
    return pd.concat([keys, survey.groups.take(survey.record_group).reset_index(drop=True)], axis=1)


def describe_records(survey: Survey) -> pd.DataFrame:
    """Return the year, groups, stratum and tow key of each record."""
    table = pd.concat([survey.cells.keys(survey.record_cell), record_keys(survey)], axis=1)
    return table.loc[:, ~table.columns.duplicated()]


def name_records(survey: Survey, marked: Bools) -> str:
    return listing(labels(record_keys(survey)[marked].head(5)), int(marked.sum()))


def nearest_ratio(survey: Survey, top: Floats, bottom: Floats, known: Bools) -> tuple[Floats, Ints]:
    """Return for each record Σ top / Σ bottom over the known records of its group, and where these came from.

    That is the record's stratum in its year (0), or else its year (1), or else all years (2); else NaN.
    """
    cells, cell = survey.cells, survey.record_cell
    found, source = np.full(cell.size, np.nan), np.zeros(cell.size, dtype=np.intp)
    for step, scope in enumerate((cell, cells.survey[cell], cells.series[cell])):
        pool = scope * len(survey.groups) + survey.record_group
        tops, bottoms = (np.bincount(pool, np.where(known, part, 0)) for part in (top, bottom))
        lacking = np.isnan(found)
        found[lacking], source[lacking] = ratio(tops, bottoms, np.nan)[pool[lacking]], step
    return found, source


def fill_from_catch(survey: Survey, backscatter: Floats, lacking: Bools, what: str) -> Floats:
    """Give catches without backscatter that of a like catch rate in the nearest tows."""
    rate = survey.record_rate
    per_unit, _ = nearest_ratio(survey, backscatter, rate, (rate > 0) & ~lacking)
    if (hopeless := lacking & np.isnan(per_unit)).any():
        raise InputError(f"{name_records(survey, hopeless)}: no {what}, and no other catch of its group has one.")
    warn(
        f"{plural(int(lacking.sum()), 'catch has', 'catches have')} no {what}: {name_records(survey, lacking)}. "
        "Each takes its catch rate × the backscatter per unit of catch in its stratum and year (failing that, in "
        f"its year, or in all years). They hold {rate[lacking].sum() / np.nansum(rate):.2%} of the summed catch rates."
    )
    return np.where(lacking, rate * per_unit, backscatter)


def _join(survey: Survey, table: Table) -> tuple[Ints, Bools]:
    """Return each record's row of the table, or -1, and the rows for tows that the survey lacks."""
    records, year = record_keys(survey), survey.tows.find(survey.settings.year)
    if year is not None and year in records and not table.find(year):
        raise InputError(f"The survey's tow numbers start again each year, so {table.name} needs the column {year!r}.")
    # The same tow number in another year or series is another tow.
    names = list(survey.tow_keys())
    for name in filter(None, (year, *series_columns(survey))):
        if name not in names and table.find(name) and (name in records or not table.frame[table.require(name)].hasnans):
            names.append(name)
    tows, keys = (
        pd.DataFrame({name: own.years(name) if name == year else own.key(name) for name in names})
        for own in (survey.tows, table)
    )
    species = [name for name in survey.groups if table.find(name)]
    wanted = pd.concat([tows.take(survey.record_tow).reset_index(drop=True), records[species]], axis=1)
    known = pd.concat([keys, table.keys(species)], axis=1)
    table.require_unique(known, "tow", "Keep one row for each tow, with its backscatter summed over lengths and sexes.")
    return match(wanted, known), match(keys, tows) < 0


def read_backscatter(survey: Survey, source: TableLike) -> tuple[Floats, Bools]:
    """Return each record's backscatter, NaN only for a dropped catch, and which ones were filled in."""
    result = as_result(source)
    table = Table(result or source, "backscatter")
    values = table.number("backscatter", sign="nonnegative", allow_missing=True)
    row, unused = _join(survey, table)
    backscatter, rate = np.append(values, np.nan)[row], survey.record_rate
    lacking = (rate > 0) & np.isnan(backscatter)
    if lacking.sum() > MAX_FILLED_SHARE * (rate > 0).sum():
        raise InputError(
            f"{table.name} has no value for {lacking.sum():,} of the survey's {(rate > 0).sum():,} catches: "
            f"{name_records(survey, lacking)}. Check that both tables spell the tow key alike and cover the same years."
        )
    if unused.any():
        note(f"{table.name} has {plural(int(unused.sum()), 'row')} for tows that the survey lacks; they are not used.")
    if (silent := (rate > 0) & (backscatter == 0)).any():
        concern(
            f"{plural(int(silent.sum()), 'catch has', 'catches have')} a backscatter of zero, and so the efficiency "
            f"at zero density: {name_records(survey, silent)}. If it is unknown, leave it empty."
        )
    for text in result.meta.get("concerns", []) if result else []:
        concern(f"From the backscatter: {text}")
    if lacking.any():
        backscatter = fill_from_catch(survey, backscatter, lacking, "backscatter")
    records, tow = record_keys(survey), survey.tow_keys()
    if len(groups := group(records[[name for name in survey.by if name in records and name not in tow]])[1]) > 1:
        concern(f"One curve corrects all groups: {listing(labels(groups))}. Another species needs its own.")
    return np.where((rate == 0) & np.isnan(backscatter), 0, backscatter), lacking


def require_positive_efficiency(curve: Curve, backscatter: Floats) -> None:
    """Every draw is monotonic, so its two ends decide."""
    ends = np.array([0, np.nanmax(backscatter, initial=0)])
    q = curve.efficiency(ends)
    if (bad := ~((q > 1e-12) & (q < 1e12))).any():
        end, draw = np.argwhere(bad)[0]
        raise InputError(
            f"curve gives an efficiency that nothing can be divided by in {plural(int(bad.any(axis=0).sum()), 'draw')}"
            f": for example {q[end, draw]:.3g} at a backscatter of {ends[end]:.5g}, from asymptote "
            f"{curve.asymptote[draw]:.4g}, slope {curve.slope[draw]:.4g} and intercept {curve.intercept[draw]:.4g}. "
            "Check that the backscatter is in the curve's units, and that the curve was fitted to catches this large."
        )


def note_extrapolation(
    survey: Survey, backscatter: Floats, multiplier: Floats, share: Floats, about: dict[str, Any]
) -> None:
    """Note the catches for which the curve is a guess. `share` is each record's part of its year's index."""
    caught = survey.record_rate > 0
    if (extreme := caught & ((multiplier > 20) | (multiplier < 1 / 20))).any():
        warn(
            f"{plural(int(extreme.sum()), 'catch is', 'catches are')} changed more than 20-fold by the correction: "
            f"{name_records(survey, extreme)}. Check the units of the backscatter, and the curve at those values."
        )
    if "backscatter_max" not in about:
        note(
            "The curve does not say what range it was fitted on, so catches beyond it cannot be named. The largest "
            f"backscatter here is {backscatter[caught].max(initial=0):.5g}."
        )
        return
    low, high = about["backscatter_min"], about["backscatter_max"]
    for beyond, side, say in ((backscatter > high, "above", concern), (backscatter < low, "below", note)):
        if (beyond := beyond & caught).any():
            row = survey.cells.domain[survey.record_cell] * len(survey.groups) + survey.record_group
            say(
                f"{plural(int(beyond.sum()), 'catch rate is', 'catch rates are')} {side} the range that the curve was "
                f"fitted on (backscatter {low:.4g} to {high:.4g}), so the efficiency is extrapolated: "
                f"{name_records(survey, beyond)}. They make up to {np.bincount(row, share * beyond).max():.1%} of a "
                "year's index."
            )
