"""The proportion of fish that are mature, by length or age."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.biology.fish import Groups, complete_rows, group_columns, split, tow_numbers
from pyfishidx.biology.logistic import Ogive, fit_ogive, half_point, proportion_mature
from pyfishidx.biology.raising import carry_over, raising_factors
from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import key_text
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Names, ResultLike, TableLike
from pyfishidx.survey.measurements import check_one_species

MAX_FISH = 20_000_000
_WORDS = dict.fromkeys(("1", "true", "yes", "mature"), 1.0) | dict.fromkeys(("0", "false", "no", "immature"), 0.0)


@public
def maturity_ogive(
    specimens: TableLike,
    *,
    mature: str = "mature",
    at: Literal["length", "age"] | None = None,
    length: str = "length",
    age: str = "age",
    year: str = "year",
    by: Names | None = None,
    mature_stages: Sequence[str | float] | None = None,
    count: str | None = None,
    tow: Names | None = None,
    numbers: ResultLike | None = None,
    level: float = 0.95,
) -> Result:
    """Fit the proportion mature at length or age, and find where it reaches 50%.

    The ogive is a logistic regression. The interval of the 50% point is Fieller's.

    Parameters
    ----------
    specimens
        One row for each fish. Those with a missing value are counted and left out.
    mature
        The column that says whether a fish is mature: 1 or 0, true or false. With `mature_stages`, its stage.
    at
        Whether the ogive is at "length" or at "age". By default it is at length, unless `by` has "cohort", only the
        age column is named, or there is no length column.
    length, age, year
        The columns of length, age and year.
    by
        Columns whose groups each get an ogive, such as species, sex or year. "cohort" is year minus age.
    mature_stages
        The stages that count as mature. Every other stage is immature.
    count
        The column of the number of fish that a row stands for, if fish are tallied.
    tow
        The columns that identify a tow. With them, the errors allow for fish of one tow being alike.
    numbers
        The survey's numbers at length. They weight the specimens, which removes the bias that sampling by length
        class gives an ogive at age.
    level
        The confidence level of the intervals.

    Returns
    -------
    A result with a row for each group: `point_50` with `se`, `lower` and `upper`, `intercept`, `slope` and `n`.
    Its detail `ogive` has the observed and fitted proportion at each length or age.
    """
    table = Table(specimens, "specimens")
    if numbers is not None:
        numbers = read_index(numbers, "numbers")
        carry_over(table, numbers, year)
    cohorts = [name for name in names_of(by) if name.strip().casefold() == "cohort"]
    at = at or _choose_variable(table, length, age, bool(cohorts))
    x = table.number(length if at == "length" else age, sign="nonnegative", allow_missing=True)
    needed = {at: x, "maturity": _read_maturity(table, mature, mature_stages), "count": _read_counts(table, count)}
    if cohorts and not table.find("cohort"):
        table.frame["cohort"] = _cohorts(table, year, age)
    keys = group_columns(table, by, year)
    if numbers is not None:
        needed["length"] = table.number(length, sign="nonnegative", allow_missing=True)
    ripe, counts = needed["maturity"], needed["count"]
    kept = complete_rows(table, needed, keys) & (counts > 0)
    if not kept.any():
        raise InputError(f"{table.name}, column {count!r}: every count is zero.")
    raising = None
    if numbers is not None:
        raising = raising_factors(table, numbers, needed["length"], counts, kept, year)
        kept &= raising > 0
    elif at == "age":
        note("Each specimen has the same weight. If they were sampled by length class, pass numbers= to remove bias.")
    groups = split(keys, kept)
    tows = tow_numbers(table, tow, year)
    check_one_species(table, list(keys.columns))

    fits = [
        fit_ogive(x[r], ripe[r], counts[r], None if raising is None else raising[r], None if tows is None else tows[r])
        for r in groups
    ]
    values = pd.DataFrame(_summary(fit, x[r], ripe[r], counts[r], level) for fit, r in zip(fits, groups, strict=True))
    _report_fits(groups, values, at)
    weight = counts if raising is None else counts * raising
    classes = [_classes(f, at, x[r], ripe[r], counts[r], weight[r], level) for f, r in zip(fits, groups, strict=True)]
    of_group = np.repeat(np.arange(len(classes)), [len(part) for part in classes])
    meta = {
        "at": at,
        "by": list(keys.columns),
        "description": (
            f"Maturity was regressed on {at} with a logit link, for {values['n'].sum():,} fish in "
            f"{plural(len(values), 'group')}{'' if raising is None else ', weighted by the numbers at length'}. "
            f"The {level * 100:g}% interval of the 50% point is Fieller's, "
            f"{'with fish taken as independent' if tows is None else 'from a jackknife of tows'}."
        ),
    }
    scalars = values.loc[0, ["point_50", "se", "lower", "upper"]].to_dict() if len(values) == 1 else {}
    return Result(groups.join(values), {"ogive": groups.join(pd.concat(classes), of_group)}, meta=meta | scalars)


def _choose_variable(table: Table, length: str, age: str, by_cohort: bool) -> Literal["length", "age"]:
    only_age = length == "length" and (age != "age" or (table.find(age) and not table.find(length)))
    at: Literal["length", "age"] = "age" if by_cohort or only_age else "length"
    note(f"The ogive is at {at}. For one at {'length' if at == 'age' else 'age'}, say so with at=.")
    return at


def _read_maturity(table: Table, column: str, stages: Sequence[str | float] | None) -> Floats:
    codes, found = pd.factorize(table.key(column, allow_missing=True))
    texts = [key_text(value).casefold() for value in found]
    if stages is None:
        values = np.array([_WORDS.get(text, -1) for text in texts] + [np.nan])[codes]
        remedy = "If these are stages, list the mature ones in mature_stages=. For tallies, give 1 or 0 and count=."
        table.refuse(values < 0, column, "a value other than 1 or 0", remedy)
        return values
    wanted = {key_text(stage).casefold() for stage in stages}
    if not wanted & set(texts):
        raise InputError(
            f"No fish in {table.name}, column {column!r}, is in any of mature_stages. Its stages are "
            f"{listing(sorted(texts), most=12)}."
        )
    table.refuse(
        np.array([text.startswith("-") for text in texts] + [False])[codes],
        column,
        "a negative stage",
        "If that is a code for a missing value, read the file with read_table(path, na_values=[...]).",
    )
    note(f"Counted as immature: stage {listing(sorted(set(texts) - wanted), most=20) or 'none'}.")
    return np.array([float(text in wanted) for text in texts] + [np.nan])[codes]


def _read_counts(table: Table, count: str | None) -> Floats:
    if count is None:
        if found := table.find("count"):
            warn(f"Each row counts as one fish. If the column {found!r} tallies them, pass count={found!r}.")
        return np.ones(len(table))
    counts = table.number(count, sign="nonnegative", allow_missing=True)
    table.refuse(counts % 1 > 0, count, "a fraction of a fish", "Give the fish examined; numbers= does the raising.")
    if np.nansum(counts) > MAX_FISH:
        raise InputError(f"{table.name} tallies more than {MAX_FISH:,} fish. Give the fish examined, not raised.")
    return counts


def _cohorts(table: Table, year: str, age: str) -> pd.Series:
    years = table.years(year)
    if years.dtype.kind not in "iuf":
        raise InputError(f"A cohort is year minus age, but {table.name}, column {year!r}, does not hold numbers.")
    ages = table.number(age, sign="nonnegative", allow_missing=True)
    return pd.Series(np.floor(years.to_numpy(dtype=float)) - np.floor(ages)).astype("Int64")


def _summary(ogive: Ogive, x: Floats, mature: Floats, count: Floats, level: float) -> dict[str, object]:
    point = half_point(ogive, level)
    return {
        **dict(zip(("point_50", "se", "lower", "upper"), point, strict=True)),
        "n": int(count.sum()),
        "n_mature": int(count @ mature),
        **ogive._asdict(),
        "smallest": x.min(),
        "largest": x.max(),
    }


def _classes(ogive: Ogive, at: str, x: Floats, mature: Floats, n: Floats, weight: Floats, level: float) -> pd.DataFrame:
    x, of_class = np.unique(x, return_inverse=True)
    fitted, lower, upper = proportion_mature(ogive, x, level)
    return pd.DataFrame(
        {
            at: x,
            "n": np.bincount(of_class, n).astype(np.int64),
            "observed": np.bincount(of_class, weight * mature) / np.bincount(of_class, weight),
            "fitted": fitted,
            "lower": lower,
            "upper": upper,
        }
    )


def _report_fits(groups: Groups, fits: pd.DataFrame, at: str) -> None:
    needs = f"An ogive needs enough mature and immature fish, of more than one {at}"
    if (failed := fits["fit"] == "none").all():
        raise InputError(
            f"{needs}. {fits['n_mature'].sum():,} of {fits['n'].sum():,} are mature, and no group has that."
        )
    if failed.any():
        warn(f"{needs}, so there is none for {groups.name(failed)}.")
    if (separated := fits["fit"] == "firth").any():
        warn(
            f"Mature and immature fish do not overlap in {at} for {groups.name(separated)}, so the data set no limit "
            "to the slope. These ogives are Firth's penalised fits, and their errors treat fish as independent."
        )
    if (falling := fits["slope"] < 0).any():
        warn(f"Maturity falls with {at} for {groups.name(falling)}. Check that 1 means mature.")
    if (bare := fits["slope_se"].isna() & ~failed).any():
        warn(f"Too few fish or tows are near the 50% point to give a standard error for {groups.name(bare)}.")
    if (flat := fits["lower"].isna() & ~failed & ~bare).any():
        warn(f"The slope could be zero for {groups.name(flat)}, so the 50% point has no finite interval.")
    if (outside := (fits["point_50"] < fits["smallest"]) | (fits["point_50"] > fits["largest"])).any():
        concern(f"The 50% point lies outside the {at}s sampled for {groups.name(outside)}: it is an extrapolation.")
