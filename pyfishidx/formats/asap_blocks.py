"""An index as the blocks that ASAP and WHAM take: a total, its CV, ages and a sample size for every year."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import match
from pyfishidx.core.notes import warn
from pyfishidx.core.positional import MAX_AGE
from pyfishidx.core.types import Floats, Ints
from pyfishidx.formats import compositions
from pyfishidx.formats.export import Export, Missing, in_order, lognormal_faults
from pyfishidx.formats.grids import check_size, of_known_bins, within


@dataclass(frozen=True)
class Options:
    missing: Missing = "error"
    ages: int | None = None
    first_age: int = 1
    sample_size: compositions.SampleSize = None
    cv: float | None = None


@dataclass
class Block:
    """One index over the model's years. A year without a survey has NaN for its total."""

    rows: pd.DataFrame  # the index's own rows, one a year
    total: Floats
    cv: Floats
    at_age: Floats | None
    sample_size: Floats
    from_ages: bool = False  # the total is the sum of an index at age


def index_blocks(export: Export, years: Ints, options: Options) -> dict[str, Block]:
    if export.bins == "length":
        raise InputError("ASAP and WHAM take an index by age, and this one is by length.")
    if options.ages is not None and not 1 <= options.ages <= MAX_AGE:
        raise InputError(f"ages is the model's number of ages, from 1 to {MAX_AGE}; it is {options.ages}.")
    if options.cv is not None and not 0 < options.cv < 10:
        raise InputError(f"cv must be a fraction above zero, as 0.3 is; it is {options.cv:g}.")
    export.require_unique()
    export = in_order(within(export, years, options.missing))
    yearly, at_age = _sum_over_ages(export, options) if export.bins else (export, _ages_as_read(export, options))
    rows = yearly.rows.assign(position=np.arange(len(yearly.rows)), effective_n=_sample_sizes(yearly, at_age, options))
    if options.cv is not None:
        rows["cv"] = rows["cv"].mask(~(rows["cv"] >= 0) & (rows["index"] > 0), options.cv)
    # What a file marked as missing, or as an index that the model does not use, goes back as it came.
    checked = rows["used"] & (rows["observed"] | rows["index"].notna())
    faults = {fault: bad & checked for fault, bad in lognormal_faults(rows.assign(se_log=rows["cv"])).items()}
    why = "ASAP and WHAM need a value and a CV above zero, and would read anything else as a gap."
    rows = yearly.having(rows).without(faults, options.missing, why).rows
    check_size(len(years) * len(export.names) * (1 if at_age is None else at_age.shape[1]))
    blocks = {}
    for name, own in rows.groupby("series", sort=False):
        place = np.searchsorted(years, own["year"])
        block = Block(own, np.full(len(years), np.nan), np.zeros(len(years)), None, np.zeros(len(years)))
        block.from_ages = export.bins is not None
        block.total[place], block.cv[place] = own["index"], own["cv"].fillna(0)
        if at_age is not None:
            block.at_age = np.zeros((len(years), at_age.shape[1]))
            block.at_age[place], block.sample_size[place] = np.nan_to_num(at_age[own["position"]]), own["effective_n"]
        blocks[str(name)] = block
    return blocks


def _sum_over_ages(whole: Export, options: Options) -> tuple[Export, Floats]:
    """Return each year's total, which includes fish of unknown age, and its numbers at the model's ages."""
    compositions.check_composition(whole)
    whole.refuse(whole.rows["age"] == -1, "a biomass index among the ages", "Export it on its own.")
    if (young := whole.rows["age"] < options.first_age).any() and whole.rows["index"][young].sum() > 0:
        warn(f"Fish younger than the model's first age, {options.first_age}, are left out. See first_age=.")
    export = whole.keep(~young)
    aged = of_known_bins(export)
    count = options.ages or int(aged.rows["age"].max()) - options.first_age + 1
    check_size(count)
    bins = pd.Series(compositions.bin_of(aged, options.first_age + np.arange(count, dtype=float)), aged.rows.index)
    yearly, numbers = compositions.binned(
        export, bins.reindex(export.rows.index, fill_value=count).to_numpy(), count + 1
    )
    rows = yearly.rows.assign(index=numbers.sum(axis=1), cv=compositions.total_cv(export, whole))
    rows["observed"] = export.rows.groupby(["series", "year"], sort=False)["observed"].any().to_numpy()
    return replace(yearly, rows=rows, keys=yearly.keys.drop(columns=yearly.table.require("age"))), numbers[:, :count]


def _ages_as_read(export: Export, options: Options) -> Floats | None:
    """Return the values at age that came with an index read from ASAP or WHAM."""
    detail = export.source.details.get("at_age") if export.source else None
    if detail is None or detail.empty or export.meta.get("method") not in ("read_asap", "from_assessment"):
        return None
    wide = detail.pivot(index=["year", "fleet"], columns="age", values="index")
    if options.ages not in (None, wide.shape[1]):
        raise InputError(f"The index was read with {wide.shape[1]} ages, and the model has {options.ages}.")
    found = match(export.keys.loc[export.rows.index, ["year", "fleet"]], wide.index.to_frame())
    return np.vstack([wide.to_numpy(), np.zeros(wide.shape[1])])[found]


def _sample_sizes(yearly: Export, at_age: Floats | None, options: Options) -> Floats:
    if at_age is None:
        return np.zeros(len(yearly.rows))
    found = compositions.sample_sizes(yearly, options.sample_size)
    sizes = np.full(len(yearly.rows), np.nan) if found is None else found
    if (lacking := ~np.isfinite(sizes) & (at_age.sum(axis=1) > 0)).any():
        warn(f"The sample size is 0, so the model ignores the ages, in {yearly.where(lacking)}. Pass sample_size=.")
    return np.where(np.isfinite(sizes), sizes, 0)
