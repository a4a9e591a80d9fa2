"""A stratified survey, read and checked once, as the arrays that every later step works on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.loading import require_result
from pyfishidx.core.notes import collect, note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of, require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, ResultLike, TableLike
from pyfishidx.survey.catches import join_catches, tow_columns
from pyfishidx.survey.strata import Cells, lay_out_cells

MAX_ESTIMATES = 30_000_000


@dataclass(frozen=True)
class Settings:
    """The arguments of `stratified_index` that fix the estimate and its variance."""

    catch: str
    stratum: str
    area: str
    year: str
    effort: str | None
    standard_effort: float
    tow: list[str]
    by: list[str]
    estimate: str
    unit_area: float
    fpc: bool
    missing: str
    lonely: str
    unsampled: str


@dataclass(frozen=True)
class Survey:
    """Tows lie in cells (a stratum in one survey), and cells in domains (a year and its `by` groups).

    A record is one catch of one group (species) in one tow. A tow without a record caught none.
    """

    settings: Settings
    tows: Table
    strata: Table | None
    catches: Table | None
    years: pd.Series  # of each tow
    cells: Cells
    groups: pd.DataFrame  # the `by` columns of the catches; one row and no columns if there are none
    by: list[str]  # all `by` columns, as the tables spell them
    record_tow: Ints
    record_group: Ints
    record_catch: Floats  # NaN where missing and dropped
    record_rate: Floats

    @property
    def record_cell(self) -> Ints:
        return self.cells.of_tow[self.record_tow]

    def tow_keys(self) -> pd.DataFrame:
        """Return the columns that identify each tow, for joining lengths or specimens."""
        if not self.settings.tow and not self.tows.find("tow"):
            raise InputError("The survey has no tow key. Run stratified_index again with tow= naming its column.")
        return self.tows.keys(self.settings.tow or ["tow"])

    def row_keys(self) -> pd.DataFrame:
        """Return year and `by` for every domain × group, with the group changing fastest."""
        domains, groups = len(self.cells.domains), len(self.groups)
        left = self.cells.domains.take(np.repeat(np.arange(domains), groups)).reset_index(drop=True)
        right = self.groups.take(np.tile(np.arange(groups), domains)).reset_index(drop=True)
        return pd.concat([left, right], axis=1)[["year", *self.by]]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the input tables that `survey_of` needs in a result's details."""
        tables = {"tows": self.tows, "catches": self.catches, "areas": self.strata}
        return {name: table.frame for name, table in tables.items() if table is not None}


def survey_of(source: ResultLike) -> tuple[Survey, Result]:
    """Rebuild the survey behind a stratified or corrected index. Rates are those of the raw catches."""
    result = require_result(source, "survey", "stratified_index", "corrected_index")
    if "rescaled" in result.meta:
        raise InputError("survey has been rescaled, so it no longer matches its tows. Pass the original index.")
    tables = result.details
    with collect():  # the index already carries these notes
        settings = Settings(**result.meta["design"])
        return read_survey(tables["tows"], tables.get("areas"), tables.get("catches"), settings), result


def read_survey(tows: TableLike, strata: TableLike | None, catches: TableLike | None, settings: Settings) -> Survey:
    """Check the tables of a survey and join them."""
    require_positive(standard_effort=settings.standard_effort, unit_area=settings.unit_area)
    tow_table = Table(tows, "tows")
    strata_table = None if strata is None else Table(strata, "strata")
    catch_table = None if catches is None else Table(catches, "catches", allow_empty=not settings.by)
    years = tow_table.years_if_any(settings.year)
    if catch_table is not None and years.isna().all() and catch_table.find(settings.year):
        raise InputError(f"{catch_table.name} has a year, but {tow_table.name} has none. Empty tows need theirs too.")
    by = _place_by_columns(settings, tow_table, strata_table, catch_table)
    cells = lay_out_cells(
        tow_table,
        strata_table,
        years,
        stratum=settings.stratum,
        area=settings.area,
        year=settings.year,
        tow_by=[name for name, place in by.items() if place == "tows"],
        strata_by=[name for name, place in by.items() if place == "strata"],
    )
    if catch_table is None:
        record_tow = np.arange(len(tow_table))
        record_group, groups = group(pd.DataFrame(index=record_tow))
    else:
        key = tow_columns(tow_table, catch_table, settings.tow)
        species = [name for name, place in by.items() if place == "catches"]
        echoed = [settings.year, *(name for name, place in by.items() if place == "tows")]
        record_tow, record_group, groups = join_catches(tow_table, catch_table, key, species, echoed)
    if len(cells.area) * len(groups) > MAX_ESTIMATES:
        raise InputError(
            f"{len(cells.area):,} strata and years × {len(groups):,} groups is past the limit of "
            f"{MAX_ESTIMATES:,}. Check that stratum and by name the right columns, or split the data."
        )
    source = tow_table if catch_table is None else catch_table
    catch = _read_catch(source, settings)
    if catch_table is None:
        _check_tows_alone(tow_table, settings, [name for name, place in by.items() if place == "tows"], catch)
    rate = catch
    if settings.effort is not None:
        rate = catch / tow_table.effort(settings.effort)[record_tow] * settings.standard_effort
    elif settings.standard_effort != 1:
        raise InputError("standard_effort needs effort, the column that holds each tow's own effort.")
    elif found := tow_table.find("effort"):
        note(f"Catches were not divided by the tows' column {found!r}. To do so, pass effort={found!r}.")
    return Survey(
        settings,
        tow_table,
        strata_table,
        catch_table,
        years,
        cells,
        groups,
        list(by),
        record_tow,
        record_group,
        catch,
        rate,
    )


def settings_from(arguments: dict[str, Any]) -> Settings:
    """Pick the settings out of a call's arguments."""
    values = {name: arguments[name] for name in Settings.__dataclass_fields__}
    values.update(tow=names_of(values["tow"]), by=names_of(values["by"]))
    return Settings(**values)


def _place_by_columns(settings: Settings, tows: Table, strata: Table | None, catches: Table | None) -> dict[str, str]:
    """Say which table each `by` column groups."""
    places = {}
    for name in settings.by:
        if name.strip().casefold() in ("year", settings.year.casefold()):
            tows.require(settings.year)
            continue  # every index is by year already
        if strata is not None and (found := strata.find(name)):
            if catches is not None and catches.find(name) and not tows.find(name):
                stray = match(catches.keys([name], allow_missing=True), strata.keys([name], allow_missing=True)) < 0
                problem = f"by is ambiguous, as {strata.name} has this column too, but not the value"
                catches.refuse(stray, name, problem, "Rename one of the two columns.")
            # Where a stratum has an area for each value of the column, the tows say which applies.
            key = [c for c in map(strata.find, (settings.year, settings.stratum)) if c]
            if not (tows.find(name) and strata.frame.drop_duplicates([*key, found]).duplicated(key).any()):
                places[found] = "strata"
                continue
        if found := tows.find(name):
            places[found] = "tows"
        else:
            holders = [table for table in (catches, tows, strata) if table is not None]
            every = Table(
                pd.DataFrame(columns=[c for t in holders for c in t.frame]), "by: the input", allow_empty=True
            )
            places[(catches.find(name) if catches is not None else None) or every.require(name)] = "catches"
    return places


def _read_catch(source: Table, settings: Settings) -> Floats:
    catch = source.number(
        settings.catch,
        sign="nonnegative",
        allow_missing=settings.missing == "drop",
        if_missing='Write 0 if none was caught; if the catch is unknown, missing="drop" leaves the tow out.',
    )
    if (dropped := np.isnan(catch)).any():
        warn(
            f"{plural(int(dropped.sum()), 'tow')} with a missing catch left out, each for that species only: "
            f"{source.name}, {source.rows(dropped)}."
        )
    return catch


def _check_tows_alone(tows: Table, settings: Settings, tow_by: list[str], catch: Floats) -> None:
    """Without a table of catches, the tows must be unique and must include the empty ones."""
    if settings.tow:
        tows.require_unique(
            tows.keys([*settings.tow, *tow_by]),
            "tow key",
            "Remove the duplicates. If tow numbers start again each year or vessel, name those columns in tow= too.",
        )
    elif (found := tows.find("tow")) and tows.frame[found].notna().all():
        key = [name for name in (settings.year, settings.stratum, "tow", *tow_by) if tows.find(name)]
        tows.require_unique(
            tows.keys(key, allow_missing=True),
            "tow key",
            "Remove the duplicates, name what tells the rows apart in by=, or name the whole key in tow=.",
        )
    if not tow_by or not (catch[~np.isnan(catch)] > 0).all():
        return
    codes, groups = group(tows.keys(tow_by))
    key = settings.tow or [name for name in ("tow", "haul", "haul_id", "tow_id") if tows.find(name)][:1]
    shared = bool(key) and tows.keys([*key, *filter(tows.find, [settings.year])]).duplicated().any()
    if np.ptp(np.bincount(codes)) and (shared or any("spec" in name.casefold() for name in tow_by)):
        warn(
            f"No tow has a zero catch, and the groups ({listing(labels(groups), most=3)}) have different numbers of "
            "tows. If the table holds positive records only, the index is too high: pass it as catches=, with "
            "a table of all tows."
        )
