"""Mean length and weight at age."""

import numpy as np

from pyfishidx.biology.fish import group_columns, read_size, tow_numbers
from pyfishidx.biology.raising import carry_over, raising_factors
from pyfishidx.core.calls import public
from pyfishidx.core.errors import plural
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import group
from pyfishidx.core.notes import collect, note, replay, warn
from pyfishidx.core.result import AbundanceIndex, Result
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, Names, ResultLike, TableLike
from pyfishidx.survey.grouping import refuse_taken, rows_of
from pyfishidx.survey.jackknife import effective_count, jackknife_covariance, t_quantile
from pyfishidx.survey.measurements import check_one_species
from pyfishidx.survey.specimens import open_specimens, read_aged


@public
def size_at_age(
    specimens: TableLike,
    numbers: ResultLike | None = None,
    *,
    age: str = "age",
    length: str = "length",
    weight: str | None = "weight",
    year: str = "year",
    by: Names | None = None,
    tow: Names | None = None,
    plus_group: int | None = None,
    level: float = 0.95,
) -> Result:
    """Estimate mean length and weight at age, by year.

    Aged fish are usually sampled by length class, so plain means are biased. With `numbers`, each specimen is
    weighted by the survey's number of fish in its length class, divided by the specimens in that class.

    Parameters
    ----------
    specimens
        One row for each aged fish.
    numbers
        The survey's numbers at length, whose species and tow key carry over. Without them all specimens count alike.
    age, length, weight
        The columns of age, length and weight. Specimens without a column called weight give lengths only.
    year
        The column of the year. Specimens without one take their tow's year from `numbers`.
    by
        Columns whose groups each get their own means, such as sex.
    tow
        The columns that identify a tow. With them, the errors allow for fish of one tow being alike.
    plus_group
        The age that takes in all older fish.
    level
        The confidence level of the intervals.

    Returns
    -------
    A result with a row for each year, group and `age`: the mean `length` with its `length_se`, `length_lower`,
    `length_upper` and the `length_sd` among fish, the same for `weight`, and the counts `n` and `n_weighed`.
    """
    table = open_specimens(specimens)
    index = None if numbers is None else read_index(numbers, "numbers")
    carried = [] if index is None else carry_over(table, index, year)
    if not names_of(tow) and index is not None and all(map(table.find, names_of(index.meta.get("tow")))):
        tow = index.meta.get("tow")
    keys = group_columns(table, [*carried, *names_of(by)], year).drop(columns="year", errors="ignore")
    keys.insert(0, "year", table.years_if_any(year))
    refuse_taken(keys.columns, ("age", "length", "weight", "n"))
    check_one_species(table, list(keys.columns))
    aged = read_aged(table, length, age, None, plus_group)
    ages = np.full(len(table), np.nan)
    ages[aged.row] = aged.age
    kept = ~np.isnan(ages)
    sizes = {"length": table.number(length, sign="nonnegative", allow_missing=True)}
    if weight is not None and (weight != "weight" or table.find(weight)):
        sizes["weight"] = read_size(table, weight)
        if unweighed := int((kept & np.isnan(sizes["weight"])).sum()):
            warn(f"{plural(unweighed, 'specimen')} with a missing weight counted towards mean length only.")
    factors = _factors(table, index, sizes, kept, year)
    tows = tow_numbers(table, tow, year)

    row = np.flatnonzero(factors["length"] > 0)
    codes, result = group(keys.take(row).assign(age=ages[row].astype(np.int64)))
    classes = [row[own] for own in rows_of(codes, len(result))]
    counts = {}
    for name, values in sizes.items():
        used = [own[factors[name][own] > 0] for own in classes]
        means = [weighted_mean(values[own], factors[name][own], own if tows is None else tows[own]) for own in used]
        mean, se, sd, df = np.array(means).T
        half = t_quantile(df, level) * se
        columns = {"": mean, "_se": se, "_lower": mean - half, "_upper": mean + half, "_sd": sd}
        result = result.assign(**{name + suffix: column for suffix, column in columns.items()})
        counts["n" if name == "length" else "n_weighed"] = [own.size for own in used]
    if bare := int(result["length_se"].isna().sum()):
        note(f"{plural(bare, 'mean')} of {len(result):,} came from one {'fish' if tows is None else 'tow'}: no SE.")
    weighting = "unweighted" if index is None else "each weighted by the survey's fish per specimen in its length class"
    meta = {
        "by": list(keys.columns[1:]),
        "plus_group": plus_group,
        "description": (
            f"Mean {' and '.join(sizes)} at age came from {row.size:,} specimens, {weighting}. Standard errors are "
            f"those of a jackknife of {'fish' if tows is None else 'tows'}, with the weights held fixed."
        ),
    }
    return Result(result.assign(**counts), meta=meta)


def weighted_mean(values: Floats, weights: Floats, cluster: Ints) -> tuple[float, float, float, float]:
    """Return the mean, its jackknife SE, the SD among fish, and the degrees of freedom of the SE."""
    from statsmodels.stats.weightstats import DescrStatsW

    if values.size < 2:
        return values[0] if values.size else np.nan, np.nan, np.nan, np.nan
    weights = weights / weights.sum()
    found = DescrStatsW(values, weights)
    variance = jackknife_covariance(np.ones((values.size, 1)), weights, weights * found.demeaned, cluster)[0, 0]
    sd = np.sqrt(found.var / max(1 - weights @ weights, 1e-12))
    return found.mean, np.sqrt(variance), sd, max(effective_count(np.bincount(cluster, weights)) - 1, 1)


def _factors(
    table: Table, index: AbundanceIndex | None, sizes: dict[str, Floats], kept: Bools, year: str
) -> dict[str, Floats]:
    """Weight the specimens that have each measurement. A class's weighed fish stand for all of its fish."""
    has = {name: kept & ~np.isnan(values) for name, values in sizes.items()}
    factors = {name: marked.astype(float) for name, marked in has.items()}
    if index is None:
        warn("Each specimen has the same weight. If they were sampled by length class, pass numbers to remove bias.")
        return factors
    ones = np.ones(len(table))
    factors["length"] = raising_factors(table, index, sizes["length"], ones, has["length"], year)
    if "weight" in has and (weighed := has["weight"] & (factors["length"] > 0)).any():
        with collect() as notes:
            factors["weight"] = raising_factors(table, index, sizes["length"], ones, weighed, year)
        if (weighed != (factors["length"] > 0)).any():
            replay(notes, "For mean weight: ")
    return factors
