"""Joining measured fish to the tows and catches of a survey."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import group, key_text, labels, match
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints
from pyfishidx.survey.design import Survey

MAX_COUNT = 10**12
_SPECIES = re.compile(r"species|^spp?([\W_]|$)|^spec[\W_]?code|aphia|taxon|(common|scientific)[\W_]?name", re.I)
_WEIGHT = re.compile(r"weight|biomass|tonne|(^|[\W_])(kg|wt|wgt)($|[\W_])", re.I)


class Measured(NamedTuple):
    """The usable rows of a table of lengths: each has a length, a count above zero and a positive catch."""

    row: Ints  # of the table
    record: Ints  # of the survey
    length: Floats
    count: Floats  # type: ignore[assignment]


def read_lengths(survey: Survey, table: Table, length: str, count: str | None, *, numbers: bool = True) -> Measured:
    """Join length frequencies to the survey's records, and report the rows that cannot be used.

    `numbers` says that the survey's catches should be numbers of fish.
    """
    tow, species = join_to_survey(survey, table)
    size = table.number(length, sign="nonnegative", allow_missing=True)
    number = read_counts(table, count, ~np.isnan(size) & (species >= 0))
    used = (species >= 0) & (number != 0)
    if (blank := used & np.isnan(size)).any():
        warn(
            f"{plural(round(np.nansum(number[blank])), 'fish', 'fish')} with a missing length left out of the length "
            f"frequencies: {table.name}, {table.rows(blank)}. Their tows' catches still count in full."
        )
    used &= ~blank
    groups = len(survey.groups)
    record = pd.Index(survey.record_tow * groups + survey.record_group).get_indexer(tow * groups + species)
    catch = np.append(survey.record_catch, 0)[record]
    if (empty := used & (catch == 0)).any():
        warn(
            f"{table.name} has {plural(round(number[empty].sum()), 'fish', 'fish')} from tows whose catch is zero, in "
            f"{table.rows(empty)}. They were left out. If these fish were caught, correct the catches."
        )
    if (dropped := used & np.isnan(catch)).any():
        note(f"The lengths of {plural(np.unique(record[dropped]).size, 'tow')} with a missing catch were left out.")
    row = np.flatnonzero(used & (catch > 0))
    measured = Measured(row, record[row], size[row], number[row])
    if numbers:
        _check_catch_is_numbers(survey, measured)
    return measured


def read_counts(table: Table, count: str | None, needed: Bools) -> Floats:
    """Return the number of fish in each row: 1 where no column is named."""
    if count is None:
        return np.ones(len(table))
    try:
        table.require(count)
    except InputError as error:
        raise InputError(f"{error} If each row is one fish, add a column of ones.") from None
    number = table.number(count, sign="nonnegative", allow_missing=True)
    table.refuse(np.isnan(number) & needed, count, "a missing count", "Fill it in or remove the row.", quote=False)
    table.refuse(number > MAX_COUNT, count, f"a count above {MAX_COUNT:,}", "Give the number of fish in the sample.")
    return number


def warn_of_odd_lengths(table: Table, row: Ints, length: Floats, species: Ints) -> None:
    """Warn of lengths far from all others of their species, as a slipped unit or a code such as 0 or 9999 gives."""
    steps = np.diff(np.unique(length))
    # Zero may be the lower bound of the first class.
    if steps.size > 1 and length.min() == 0 and steps[0] > 2 * steps[1:].min():
        rows = table.rows(np.isin(np.arange(len(table)), row[length == 0]))
        warn(f"{table.name} has a length of zero, kept as a class, in {rows}. If it means unknown, leave it empty.")
    lengths = pd.Series(length).groupby(species)
    usual = lengths.quantile(0.98).where(lengths.size() >= 100).reindex(species).to_numpy()
    if (giant := length > 4 * usual).any():
        rows = table.rows(np.isin(np.arange(len(table)), row[giant]), [f"{size:g}" for size in length[giant][:5]])
        warn(f"{table.name} has lengths over four times those of nearly all other fish, in {rows}. Check their unit.")


def join_to_survey(survey: Survey, table: Table) -> tuple[Ints, Ints]:
    """Return each row's tow and group. Both are -1 for a species that the survey does not cover."""
    known = survey.tow_keys()
    species = species_of(survey, table)
    covered = species >= 0
    keys = table.keys(list(known.columns))
    # Tow numbers may start again each year, and a table of tows may hold a row for each species.
    for name in [name for name in (*series_columns(survey), survey.settings.year) if table.find(name)]:
        if survey.tows.find(name) and survey.tows.require(name) not in known and known.duplicated().any():
            known, keys = (pd.concat([k, t.keys([name])], axis=1) for k, t in ((known, survey.tows), (keys, table)))
    survey.tows.require_unique(
        known,
        "tow key",
        f"The rows of {table.name} cannot be joined to one tow. Give it the columns that tell these tows apart.",
    )
    tow = np.full(len(table), -1)
    tow[covered] = match(keys[covered], known)
    if (lost := covered & (tow < 0)).any():
        keys = keys.astype(object)
        keys[~lost] = known.iloc[0].to_numpy()  # so that only the lost rows are named
        table.look_up(
            keys,
            known,
            "an unknown tow",
            "The survey has no such tow. Add it or, if it was set aside, remove its fish.",
        )
    for name in (survey.settings.year, *series_columns(survey)):
        if table.find(name) and survey.tows.find(name):
            codes, values = group(survey.tows.keys([name]))
            own = table.keys([name], allow_missing=True)
            bad = covered & (match(own, values) != codes[tow]) & own.iloc[:, 0].notna().to_numpy()
            table.refuse(bad, name, "a value that differs from its tow's in the survey", "Make the two tables agree.")
    return tow, species


def series_columns(survey: Survey) -> list[str]:
    """Name the `by` columns of the tows: each of their groups is a survey of its own."""
    cells = survey.cells
    names = [name for name in survey.by if name in cells.domains and survey.tows.find(name)]
    values = cells.domains.take(cells.domain)
    return [name for name in names if values[name].groupby(cells.series).nunique().max() == 1]


def species_of(survey: Survey, table: Table) -> Ints:
    """Return each row's group of the catches, or -1 where the survey does not cover it."""
    names = list(survey.groups.columns)
    if len(survey.groups) == 1:
        names = [name for name in names if table.find(name)]
    species = match(table.keys(names), survey.groups[names])
    for name in series_columns(survey):
        if table.find(name):
            names.append(name)
            own = table.keys([name], allow_missing=True)
            species[(match(own, survey.cells.domains[[name]]) < 0) & own.iloc[:, 0].notna().to_numpy()] = -1
    if (other := species < 0).any():
        found = listing(labels(group(table.keys(names, allow_missing=True)[other])[1]))
        if other.all():
            wanted = listing(labels(group(survey.row_keys()[names])[1]))
            raise InputError(f"{table.name} has none of the survey's groups. It has {found}; the survey has {wanted}.")
        warn(f"{plural(int(other.sum()), 'row')} of {table.name} left out, as the survey has no {found}.")
    return species


def check_one_species(table: Table, grouped: list[str], survey: Survey | None = None) -> None:
    """Catch a table of several species that nothing tells apart."""
    grouped = [name.strip().casefold() for name in grouped]
    if any(_SPECIES.search(name) for name in grouped):
        return
    for name in filter(_SPECIES.search, table.frame.columns):
        own = table.keys([name], allow_missing=True).dropna()
        values = group(own)[1]
        source = None if survey is None else survey.catches or survey.tows
        if source is not None and source.find(name) and len(values):
            caught = group(source.keys([name], allow_missing=True).dropna())[1]
            if len(caught) == 1 and (match(values, caught) < 0).any():
                raise InputError(
                    f"The survey is of {labels(caught)[0]}, but {table.name} has "
                    f"{listing(map(key_text, values.iloc[:, 0]))}. Keep that species' rows only, or run "
                    f"stratified_index with by={name!r}."
                )
        others = group(table.keys(list(filter(table.find, grouped)), allow_missing=True))[0]
        if len(values) > 1 and own[name].groupby(others[own.index]).nunique().max() > 1:
            warn(
                f"{table.name} has {len(values):,} values of {name!r}, and they were pooled as one species. "
                "Keep one species' rows only, or group by that column."
            )
            return


def rate_unit(survey: Survey) -> str:
    """Name the unit of one tow's catch rate."""
    return per_effort(survey.settings.catch, survey.settings.effort, survey.settings.standard_effort)


def per_effort(catch: str, effort: str | None, standard_effort: float) -> str:
    return f"{catch} per {'' if standard_effort == 1 else f'{standard_effort:g} '}{effort or 'tow'}"


def percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def looks_like_weight(column: str) -> bool:
    return bool(_WEIGHT.search(column))


def _check_catch_is_numbers(survey: Survey, measured: Measured) -> None:
    fish = np.bincount(measured.record, measured.count, survey.record_catch.size)
    over, tows = np.count_nonzero(fish > survey.record_catch * (1 + 1e-9)), np.count_nonzero(fish)
    name = survey.settings.catch
    found = f"{over:,} of {plural(int(tows), 'catch', 'catches')} with lengths had more fish measured than caught"
    if looks_like_weight(name):
        warn(f"The survey's catch, {name!r}, looks like a weight. Lengths divide up numbers: use an index of numbers.")
    elif over > tows / 4:
        concern(f"{found}. Check that {name!r} is a number of fish, not a weight.")
    elif over:
        note(f"{found}. Lengths give proportions only, so the catch stands.")
