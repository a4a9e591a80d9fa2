"""Numbers at age from a biomass index and aged samples."""

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import index_table, read_index
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.core.signatures import names_of, require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, Names, ResultLike, TableLike

MAX_AGE, MAX_COVARIANCE_ROWS = 250, 3000
_FEW_FISH, _ODD_LENGTH = 30, 4


@public
def split_by_age(
    index: ResultLike,
    samples: TableLike,
    *,
    age: str = "age",
    length: str = "length",
    year: str = "year",
    a: float = 0.01,
    b: float = 3.0,
    count: str | None = None,
    tow: Names | None = None,
    plus_group: int | None = None,
    level: float = 0.95,
) -> AbundanceIndex:
    """Turn a biomass index into numbers at age.

    Each sampled fish weighs a × length^b. A year's index is divided by the weight of its aged fish and multiplied
    by their number at each age. An index by period, or by other groups, is matched to the samples' columns of
    the same names.

    Parameters
    ----------
    index
        The biomass index, such as a standardised CPUE.
    samples
        Fish sampled at random from the catch, a row for each. Those without an age are not used.
    age, length, year
        The samples' columns of the age, the length and the year.
    a, b
        The length–weight relation. The defaults give grams from centimetres, so that an index in kilograms
        becomes thousands of fish.
    count
        The column of the number of fish that a row stands for. By default one.
    tow
        The columns that identify a haul or a landing. With them the SEs allow for its fish being alike.
    plus_group
        The age at which older fish are pooled.
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index by age, whose SEs combine the index's and the samples'. The details are `samples`, with
    the number and mean weight of the fish behind each year, and `weights`, the mean weight at age.

    References
    ----------
    Guðmundsson, G. and Jónsson, S. Catchability in Icelandic trawl fishing of cod, haddock and saithe 1985–2001.
    Working document 31.
    """
    require_positive(a=a, b=b, plus_group=plus_group)
    if b > 10:
        raise InputError(f"b is the exponent of length, near 3; it is {b:g}.")
    source, table = _read_index(index), Table(samples, "samples")
    if "age" in by_columns(source):
        raise InputError("index is already by age. Pass the biomass index of all ages.")
    keys = source.table[["year", *by_columns(source)]]
    fish = _read_fish(table, age, length, count, names_of(tow), a, b)
    sample_of_row, fish["sample"] = _samples(table, keys, year)
    fish = _usable(fish, table, a == 0.01 and b == 3)
    fish["age"] = np.minimum(fish["age"], plus_group or MAX_AGE).astype(np.intp)
    ages = np.arange(fish["age"].min(), fish["age"].max() + 1)

    shape = (sample_of_row.max() + 1, ages.size)
    numbers, weights, spread = np.zeros(shape), np.zeros(shape), np.full((*shape, ages.size), np.nan)
    for sample, part in fish.groupby("sample"):
        numbers[sample], weights[sample], spread[sample] = _composition(part, ages, clustered=tow is not None)
    numbers, weights, spread = numbers[sample_of_row], weights[sample_of_row], spread[sample_of_row]
    aged, total = numbers.sum(axis=1), weights.sum(axis=1)
    per_weight = numbers / np.where(total > 0, total, np.nan)[:, None]
    biomass, se = (source.table[name].to_numpy(dtype=float, na_value=np.nan) for name in ("index", "se"))
    _judge(keys, aged, se, spread, clustered=tow is not None)

    variance = (se[:, None] * per_weight) ** 2 + biomass[:, None] ** 2 * np.diagonal(spread, axis1=1, axis2=2)
    cells = keys.iloc[np.repeat(np.arange(len(keys)), ages.size)].assign(age=np.tile(ages, len(keys)))
    counted = numbers.astype(np.int64) if (numbers == np.floor(numbers)).all() else numbers
    result = index_table(
        cells, (biomass[:, None] * per_weight).ravel(), np.sqrt(variance).ravel(), counted.ravel(), level=level
    )
    details = {
        "samples": keys.assign(fish=aged, mean_weight=total / np.where(aged > 0, aged, np.nan)),
        "weights": cells.reset_index(drop=True).assign(
            weight=(weights / np.where(numbers > 0, numbers, np.nan)).ravel()
        ),
    }
    meta = {key: source.meta[key] for key in ("autocorrelated", "concerns") if key in source.meta} | {
        "unit": "relative numbers",
        "plus_group": plus_group,
        "description": (
            f"The biomass index was split by the ages of {fish['count'].sum():,.0f} sampled fish, each taken to weigh "
            f"{a:g} × length^{b:g}. SEs combine the index's with those of the age composition, for which "
            f"{'hauls' if tow else 'fish'} count as independent."
        ),
    }
    covariance = _covariance(source, biomass, per_weight, spread, sample_of_row)
    return AbundanceIndex(result, details, list(source.notes), meta, covariance)


def _read_index(index: ResultLike) -> AbundanceIndex:
    """In a plain table a period or a season is a key wherever it stands, and even if there is only one."""
    if isinstance(result := as_result(index), AbundanceIndex):
        return result
    table = Table(result or index, "index")
    if not (periods := [found for name in ("period", "season") if (found := table.find(name))]):
        return read_index(index)
    first = [table.require("year"), *periods]
    source = read_index(table.frame[[*first, *table.frame.columns.drop(first)]])
    for name in periods:
        if name not in by_columns(source):
            source.table.insert(1, name, table.key(name, allow_missing=True))
    return source


def _read_fish(
    table: Table, age: str, length: str, count: str | None, tow: list[str], a: float, b: float
) -> pd.DataFrame:
    ages = table.number(age, sign="nonnegative", allow_missing=True)
    table.refuse(
        (ages > MAX_AGE) | (ages > np.floor(ages)), age, f"a value that is no whole age up to {MAX_AGE}", "Correct it."
    )
    if count is None and (found := table.find("count")):
        warn(f"samples has a column {found!r}, but each row was taken as one fish. If it counts fish, pass count=.")
    lengths = table.number(length, sign="positive", allow_missing=True)
    return pd.DataFrame(
        {
            "age": ages,
            "length": lengths,
            "weight": a * lengths**b,
            "count": table.number(count, sign="nonnegative") if count else 1.0,
            "tow": group(table.keys(tow))[0],
        }
    )


def _samples(table: Table, keys: pd.DataFrame, year: str) -> tuple[Ints, Ints]:
    """Return the sample of each row of the index, and of each fish, with -1 for a fish outside the index."""
    by = list(keys.columns[1:])
    shared = [name for name in by if table.find(name)]
    if lacking := [name for name in by if name not in shared and keys[name].nunique(dropna=False) > 1]:
        warn(f"samples has no column {listing(lacking)}, so those series of the index share each year's fish.")
    sample, known = group(keys[["year", *shared]])
    found = pd.concat([table.years_if_any(year), table.keys(shared, allow_missing=True)], axis=1)
    return sample, match(found, known)


def _usable(fish: pd.DataFrame, table: Table, default_weights: bool) -> pd.DataFrame:
    unaged, outside = fish["age"].isna().to_numpy(), (fish["sample"] < 0).to_numpy()
    unmeasured = fish["length"].isna().to_numpy() & ~unaged & ~outside
    used = fish[~(unaged | outside | unmeasured) & (fish["count"] > 0)]
    if used.empty:
        raise InputError("samples has no fish with an age and a length in the years and groups of the index.")
    if outside.any():
        note(f"{table.name}: fish from years or groups that the index lacks were not used, in {table.rows(outside)}.")
    if unaged.any():
        note(f"{table.name}: {plural(int(unaged.sum()), 'row')} without an age not used.")
    if unmeasured.any():
        warn(f"{table.name}: aged fish without a length were left out, in {table.rows(unmeasured)}.")
    if default_weights and used["length"].median() > 200:
        warn("The median length is above 200, but the default a is for centimetres. For millimetres use a=1e-5.")
    typical = fish["length"] / fish.groupby("age")["length"].transform("median")
    if (odd := (np.abs(np.log(typical)) > np.log(_ODD_LENGTH)).to_numpy() & fish.index.isin(used.index)).any():
        warn(
            f"{table.name}: a length is over {_ODD_LENGTH} times above or below its age's median in {table.rows(odd)}. "
            "Those fish were kept, and their weight changes the whole year: check for a code or for mixed units."
        )
    return used


def _composition(fish: pd.DataFrame, ages: Ints, *, clustered: bool) -> tuple[Floats, Floats, Floats]:
    """Return one sample's numbers and weights at age, and the covariance of its numbers per unit of weight."""
    age, count, weight = fish["age"].to_numpy() - ages[0], fish["count"].to_numpy(), fish["weight"].to_numpy()
    numbers, weights = (np.bincount(age, part, ages.size).astype(float) for part in (count, count * weight))
    ratio = numbers / weights.sum()
    if clustered:
        tow = pd.factorize(fish["tow"])[0]
        units = tow.max() + 1
        at_age = np.bincount(tow * ages.size + age, count, units * ages.size).reshape(units, ages.size)
        residuals = at_age - np.outer(np.bincount(tow, count * weight), ratio)
        squares = residuals.T @ residuals
    else:
        units, crossed = numbers.sum(), np.outer(weights, ratio)
        squares = np.diag(numbers) - crossed - crossed.T + (count @ weight**2) * np.outer(ratio, ratio)
        np.fill_diagonal(squares, np.maximum(np.diag(squares), 0))
    return numbers, weights, squares * (units / (units - 1) if units > 1 else np.nan) / weights.sum() ** 2


def _judge(keys: pd.DataFrame, aged: Floats, se: Floats, spread: Floats, *, clustered: bool) -> None:
    if (empty := aged == 0).any():
        warn(f"No aged fish for {listing(labels(keys[empty]))}: the numbers at age are missing there.")
    if (few := ~empty & (aged < _FEW_FISH)).any():
        concern(f"Under {_FEW_FISH} aged fish for {listing(labels(keys[few]))}: a zero may be an age that was missed.")
    if (single := ~empty & np.isnan(spread[:, 0, 0])).any():
        concern(f"Only one {'haul' if clustered else 'fish'} for {listing(labels(keys[single]))}, so no SE there.")
    if np.isnan(se).all():
        note("The index has no SEs, so neither have the numbers at age.")
    elif not clustered:
        note("The SEs take the fish as independent. Fish from one haul are alike: name it with tow= to allow for that.")


def _covariance(
    source: AbundanceIndex, biomass: Floats, per_weight: Floats, spread: Floats, sample: Ints
) -> Floats | None:
    if source.covariance is None or per_weight.size > MAX_COVARIANCE_ROWS:
        return None
    from_index = np.einsum("ij,ia,jb->iajb", source.covariance.to_numpy(), per_weight, per_weight)
    from_fish = np.einsum("i,j,iab->iajb", biomass, biomass, spread)
    same = (sample[:, None] == sample)[:, None, :, None]
    return (from_index + np.where(same, from_fish, 0)).reshape(per_weight.size, -1)
