"""Numbers at age or length put into an assessment's bins, with a sample size and a total for each year."""

from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import group, key_text, match
from pyfishidx.core.notes import note, warn
from pyfishidx.core.types import Floats
from pyfishidx.formats.export import Export
from pyfishidx.formats.grids import check_size

SampleSize = float | Literal["effective_n", "tows", "fish"] | None

_SEXES = {"f": 0, "female": 0, "females": 0, "m": 1, "male": 1, "males": 1}


def check_composition(export: Export) -> None:
    if "rescaled" in export.meta:
        raise InputError(f"Each {export.bins} of this index was rescaled apart. Export the original index.")
    export.refuse(export.rows["index"] < 0, "a negative number", "Correct it or remove the year.")


def own_bins(export: Export) -> Floats:
    """Return the index's lengths, or every age from its youngest to its oldest."""
    values = export.rows[export.bins].dropna().to_numpy()
    if export.bins == "age":
        return np.arange(values.min(), values.max() + 1)
    width = export.meta.get("bin_width")
    if not width or np.ptp(values) / width > 10_000:
        return np.unique(values)
    return np.unique(np.round(np.append(np.arange(values.min(), values.max(), width), values), 9))


def bin_of(export: Export, edges: Floats) -> np.ndarray:
    """Return each row's bin. The first and last bins take in what lies beyond them, as the models assume."""
    rows, kind = export.rows, export.bins
    values, caught = rows[kind].to_numpy(), rows["index"].to_numpy() > 0
    plus = export.meta.get("plus_group")
    if kind == "age" and plus is not None and plus < edges[-1]:
        raise InputError(
            f"The index pools ages {plus:g} and older, but the model's ages go on to {edges[-1]:g}. "
            f"Estimate it again with plus_group={edges[-1]:g}."
        )
    if kind == "length":
        own = np.unique(values)
        width = export.meta.get("bin_width") or (np.diff(own).min() if own.size > 1 else 0)
        following = np.append(edges[1:], np.inf)[np.searchsorted(edges[1:], values + 1e-9)]
        export.refuse(
            caught & (following < values + width - 1e-9),
            f"a length class, {width:g} wide, that spans two of the model's bins",
            f"Use classes that fit within the bins, which begin at {listing(map(key_text, edges))}.",
        )
    position = np.searchsorted(edges, values + 1e-9) - 1
    total = rows["index"].sum()
    if (small := caught & (position < 0)).any():
        share = rows["index"][small].sum() / total
        warn(f"Fish below the first {kind} bin, {edges[0]:g}, are counted in it: {share:.1%} of the index.")
    if kind == "length" and rows["index"][values > edges[-1]].sum() > total / 2:
        warn(f"Most fish are longer than the last bin, {edges[-1]:g}. Are the lengths in the model's unit?")
    return np.maximum(position, 0)


def with_sexes(export: Export, sexes: list[str | int] | None) -> Export:
    """Code females 0 and males 1, and leave out the unsexed. Numbers are never guessed: surveys differ on them."""
    codes = export.rows["sex"].astype(object).map(lambda value: key_text(value).casefold())
    if sexes is not None and len(set(sexes)) != 2:
        raise InputError("sexes takes two codes: that of the females, then that of the males.")
    sex = codes.map({key_text(code).casefold(): i for i, code in enumerate(sexes)} if sexes else _SEXES)
    if not (sex == 0).any() and not (sex == 1).any():
        raise InputError(
            f"The sexes are coded {listing(codes.unique())}. Say which is which with sexes=[female, male]."
        )
    if (lost := sex.isna() & (export.rows["index"] > 0)).any():
        share = export.rows["index"][lost].sum() / export.rows["index"].sum()
        warn(f"Fish of sex {listing(codes[lost].unique())}, {share:.1%} of the index, are left out of the rows.")
    return export.having(export.rows.assign(sex=sex)[sex.notna()])


def binned(export: Export, bins: np.ndarray, width: int) -> tuple[Export, Floats]:
    """Return the first row of each series and year, and its numbers in each bin. A missing number spoils its year."""
    rows = export.rows
    cell = rows.groupby(["series", "year"], sort=False).ngroup().to_numpy()
    check_size((cell.max() + 1) * width)
    numbers = np.zeros((cell.max() + 1, width))
    np.add.at(numbers, (cell, bins), rows["index"].to_numpy())
    return export.keep(~rows.duplicated(["series", "year"])), numbers


def _detail_by_row(export: Export, name: str, column: str) -> Floats | None:
    """Look each row up in one of the index's details, by the keys that the two share."""
    detail = export.source.details.get(name) if export.source else None
    if detail is None or column not in detail:
        return None
    shared = [key for key in export.keys.columns if key in detail and key != export.bins]
    found = match(export.keys.loc[export.rows.index, shared], detail[shared])
    return np.append(detail[column].to_numpy(dtype=float, na_value=np.nan), np.nan)[found]


def sample_sizes(yearly: Export, choice: SampleSize) -> Floats | None:
    """Return the sample size of each row of `yearly`, or None if the index has none."""
    if isinstance(choice, (int, float)):
        if choice <= 0:
            raise InputError(f"sample_size must be above zero, not {choice:g}.")
        return np.full(len(yearly.rows), float(choice))

    def column(name: str) -> Floats | None:
        found = _detail_by_row(yearly, "sample_size", name)
        if found is None and yearly.table.find(name):
            found = yearly.table.number(name, allow_missing=True)[yearly.rows.index]
        return None if found is None or np.isnan(found).all() else found

    sizes = column(choice or "effective_n")
    if sizes is None and choice:
        raise InputError(f"The index has no sample size {choice!r}. Give sample_size a number.")
    if sizes is not None:
        note(f"The sample sizes are the index's {choice or 'effective_n'}.")
    elif (sizes := column("tows")) is not None:
        warn("The index has no effective sample sizes, so the numbers of tows are exported. See sample_size=.")
    elif (sizes := column("n")) is not None and _same_in_all_bins(yearly, "n"):
        warn("The index has no effective sample sizes, so its column 'n' is exported. See sample_size=.")
    else:
        return None
    return sizes


def _same_in_all_bins(export: Export, column: str) -> bool:
    """Tell a year's number of tows from a count at each age or length."""
    keys = export.keys.drop(columns=[name for name in export.keys if name.strip().casefold() == export.bins])
    values = pd.Series(export.table.number(column, allow_missing=True))
    return bool((values.groupby(group(keys)[0]).nunique() <= 1).all())


def total_cv(export: Export, whole: Export) -> Floats:
    """Return the CV of each year's sum over ages, in the order of `binned`. `whole` has the ages left out too."""
    years = export.rows.groupby(["series", "year"], sort=False)
    total = years["index"].sum().to_numpy()
    first = export.keep(~export.rows.duplicated(["series", "year"]))
    stated, cv = (_detail_by_row(first, "total", column) for column in ("index", "cv"))
    covariance = export.source.covariance if export.source else None
    if stated is not None and cv is not None:
        if np.allclose(stated, total, rtol=1e-6, equal_nan=True):
            return cv
        if covariance is None and len(export.rows) < len(whole.rows):
            warn("The CVs are those of the total over all ages, the ages left out included.")
            return cv
    if covariance is not None:
        matrix = covariance.to_numpy()
        variance = np.array([matrix[np.ix_(rows.index, rows.index)].sum() for _, rows in years])
    else:
        variance = years["se"].agg(lambda se: np.sum(se.to_numpy() ** 2)).to_numpy()
        if np.isfinite(variance).any():
            warn("The index has no SE of its total, so the ages count as independent. The CVs are likely too low.")
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(variance) / total
