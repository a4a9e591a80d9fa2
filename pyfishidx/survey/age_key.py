"""Age-length keys as a table."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import listing, plural
from pyfishidx.core.keys import group, key_text
from pyfishidx.core.notes import collect, concern, note, warn
from pyfishidx.core.result import Result
from pyfishidx.core.types import Bools, Floats, Ints, Names, TableLike
from pyfishidx.survey.ageing import Specimens, build_key
from pyfishidx.survey.classes import (
    MAX_LENGTH_CLASSES,
    check_class_count,
    is_value,
    length_classes,
    sex_column,
    split_fish,
    whole_if_possible,
)
from pyfishidx.survey.grouping import by_names, refuse_taken
from pyfishidx.survey.key_gaps import GAP_RULES, Key
from pyfishidx.survey.measurements import check_one_species
from pyfishidx.survey.specimens import open_specimens, read_aged

_COLUMNS = ("length", "age", "proportion", "n", "source", "fish", "lengths", "filled", "unknown")


@public
def age_length_key(
    specimens: TableLike,
    *,
    age: str = "age",
    length: str = "length",
    year: str = "year",
    by: Names | None = None,
    bin_width: float | None = None,
    unsexed: str | float | None = None,
    gaps: Literal["model", "pooled", "unknown"] = "model",
    plus_group: int | None = None,
    count: str | None = None,
) -> Result:
    """Find the proportion at each age among the fish of each length.

    There is a key for each year and `by` group. It covers the lengths from the group's smallest specimen in
    any year to its largest.

    Parameters
    ----------
    specimens
        One row for each aged fish. Those without a length or an age are counted and left out.
    age, length, year
        The columns of age, length and year. Specimens without a column called year make one key.
    by
        Columns whose groups each get a key, such as species and sex.
    bin_width
        The width of a length class, which is named by its lower bound. By default lengths stay as recorded.
    unsexed
        The value of `by` whose key pools all specimens.
    gaps
        A length without aged fish takes its ages from a continuation-ratio logit ("model") or from other
        years ("pooled"), or gets one row of "unknown", missing, age.
    plus_group
        The age that takes in all older fish.
    count
        The column of the number of fish, if a row stands for several.

    Returns
    -------
    A result with a row for each year, group, `length` and `age` that has a `proportion` above zero, with the
    `n` aged fish behind it and its `source`. The detail `gaps` counts each key's fish and gaps.
    """
    table = open_specimens(specimens)
    names = by_names(by, year)
    refuse_taken(names, _COLUMNS)
    check_one_species(table, names)
    row, size, ages, number = read_aged(table, length, age, count, plus_group)
    year_of_fish, years = group(table.years_if_any(year).take(row).to_frame())
    if not table.find(year):
        concern(f"{table.name} has no column 'year', so all its fish make one key. If they span years, add the year.")
    columns = table.keys(names, allow_missing=True).take(row).reset_index(drop=True)
    split, splits, pools, family = _splits(columns, unsexed)
    fish = Specimens(np.full(row.size, -1), year_of_fish, split, length_classes(size, bin_width), ages, number)

    found = sorted(_all_keys(fish, pools, family, bin_width, gaps), key=lambda item: item[:2])
    key_year, key_split, spans, keys = map(list, zip(*found, strict=True))
    names_of_keys = years.take(key_year).reset_index(drop=True).join(splits.take(key_split).reset_index(drop=True))
    pieces = [_rows(key, span) for key, span in zip(keys, spans, strict=True)]
    rows = pd.concat(pieces, ignore_index=True)
    for name in ("length", "age", "n"):
        rows[name] = whole_if_possible(rows[name].to_numpy())
    summary = pd.DataFrame(
        {
            "fish": whole_if_possible(np.array([key.counts.sum() for key in keys])),
            "lengths": [key.lengths.size for key in keys],
            "filled": [(~key.aged & ~key.unknown).sum() for key in keys],
            "unknown": [key.unknown.sum() for key in keys],
        }
    )
    _report_gaps(summary, gaps)
    description = (
        f"{plural(len(summary), 'age-length key')} by {listing(['year', *splits.columns])} came from "
        f"{number.sum():,.0f} aged fish, unweighted. Lengths without aged fish were {GAP_RULES[gaps]}."
    )
    return Result(
        names_of_keys.loc[names_of_keys.index.repeat(list(map(len, pieces)))].reset_index(drop=True).join(rows),
        {"gaps": pd.concat([names_of_keys, summary], axis=1)},
        meta={"by": list(splits.columns), "plus_group": plus_group, "bin_width": bin_width, "description": description},
    )


def _all_keys(
    fish: Specimens, pools: Bools, family: Ints, bin_width: float | None, gaps: str
) -> Iterator[tuple[int, int, Ints, Key]]:
    """Yield the year, split, ages and key of each year and split that has specimens to draw on."""
    for split, pool in enumerate(pools):
        kin, pooled = fish.take((pool | (family == family[split]))[fish.split]), fish.take(pool[fish.split])
        lengths, ages = _all_classes(kin.length, bin_width), np.arange(kin.age.min(), kin.age.max() + 1)
        for year in np.unique(kin.survey if gaps == "pooled" else pooled.survey):
            yield year, split, ages, build_key(pooled, year, ages, lengths, gaps)


def _splits(columns: pd.DataFrame, unsexed: str | float | None) -> tuple[Ints, pd.DataFrame, Bools, Ints]:
    """Return each fish's split, the splits, their pools, and each split's family: all its columns but sex.

    Every family gets a key for unsexed fish, also if none of those was aged.
    """
    with collect():  # where no unsexed fish was aged, nothing is amiss
        sex = sex_column(columns, unsexed)
    extra = columns.iloc[:0]
    if sex is not None:
        extra = columns.assign(**{sex: columns[sex].mask(np.ones(len(columns), dtype=bool))}).drop_duplicates()
    with collect():  # its notes would count the extra rows
        (split, _), splits, pools = split_fish([columns, extra], unsexed)
    if sex is not None and not is_value(columns[sex], unsexed).any():
        note(f"No specimen has {sex!r} {key_text(unsexed)}. The keys for that value pool all the others.")
    if sex is not None and (blank := int(columns[sex].isna().sum())):
        note(f"{plural(blank, 'specimen')} with a missing {sex!r} counted as unsexed.")
    return split, splits, pools, group(splits.drop(columns=[sex] if sex else []))[0]


def _all_classes(lengths: Floats, bin_width: float | None) -> Floats:
    """Return the classes that have fish, and those between them if the lengths come in even steps."""
    seen = np.unique(lengths)
    check_class_count(seen.size)
    step = bin_width or np.gcd.reduce(np.round(np.diff(seen) * 1e4).astype(np.int64), initial=0) / 1e4
    if not step or np.ptp(seen) / step >= MAX_LENGTH_CLASSES:
        return seen
    even = seen[0] + step * np.arange(round(np.ptp(seen) / step) + 1)
    even[np.round((seen - seen[0]) / step).astype(np.intp)] = seen
    return np.where(np.isin(even, seen), even, np.round(even, 10))


def _rows(key: Key, ages: Ints) -> pd.DataFrame:
    shares, unknown = key.proportions, key.unknown
    length, age = np.nonzero(np.vstack([shares, unknown]).T)
    return pd.DataFrame(
        {
            "length": key.lengths[length],
            "age": np.append(ages, np.nan)[age],
            "proportion": np.vstack([shares, unknown])[age, length],
            "n": np.vstack([key.counts, np.zeros(unknown.size)])[age, length],
            "source": np.where(key.aged, "aged", np.where(unknown, "unknown", key.gaps))[length],
        }
    )


def _report_gaps(summary: pd.DataFrame, gaps: str) -> None:
    total, filled, unknown = summary[["lengths", "filled", "unknown"]].sum()
    empty = filled + unknown
    text = f"{empty:,} of the keys' {total:,} length classes ({empty / total:.1%}) have no aged fish"
    if filled:
        text += f"; {filled:,} were {GAP_RULES[gaps]}"
    if unknown:
        text += f"; {unknown:,} have a missing age"
    (warn if unknown else note)(f"{text}. numbers_at_age reports the share of the survey's fish in such classes.")
