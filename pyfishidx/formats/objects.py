"""An index as the tables that each assessment package takes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import key_text, labels
from pyfishidx.core.notes import note, warn
from pyfishidx.core.result import by_columns
from pyfishidx.core.types import Floats, Ints, ResultLike
from pyfishidx.formats import asap_blocks, ss3_rows
from pyfishidx.formats.compositions import SampleSize
from pyfishidx.formats.export import Export, Missing, in_order, lognormal_faults, open_index, surveyed, with_names
from pyfishidx.formats.grids import by_year_and_bin, of_known_bins, within, year_span
from pyfishidx.formats.lowestoft import survey_matrices
from pyfishidx.formats.ss3_file import NORMAL
from pyfishidx.formats.timing import timing_of, with_timing


@dataclass(frozen=True)
class Options:
    """The arguments of `to_assessment`."""

    fleet: int | str | None
    month: float | None
    years: list[int] | None
    missing: Missing
    error: Literal["lognormal", "normal"] | None
    scale: Literal["log", "natural"] | None
    weighted: bool
    sample_size: SampleSize
    bins: list[float] | None
    sexes: list[str | int] | None
    cv: float | None
    units: Literal["biomass", "numbers"] | None


def _open(index: ResultLike, options: Options, *, decimal_years: bool = False) -> Export:
    return in_order(with_names(open_index(index, decimal_years=decimal_years), options.fleet))


def _yearly_lognormal(export: Export, package: str, missing: Missing) -> Export:
    export.require_yearly(package)
    export = surveyed(export)
    export.require_unique()
    return export.without(lognormal_faults(export.rows), missing, f"{package} fits logarithms, weighted by their SEs.")


def r4ss(index: ResultLike, options: Options) -> pd.DataFrame:
    shape = ss3_rows.Options(
        options.fleet, options.month, options.missing, options.error, options.sample_size, options.bins, options.sexes
    )
    rows = ss3_rows.ss3_rows(index, shape).drop(columns="season", errors="ignore").astype({"year": int, "fleet": int})
    if "obs" not in rows:
        return rows
    normal = rows["fleet"][rows.pop("normal")].abs().unique().tolist()
    rows = rows.rename(columns={"fleet": "index"})
    if normal:
        rows.attrs["errtype"] = [NORMAL if fleet in normal else 0 for fleet in range(1, max(normal) + 1)]
    return rows


def sam(index: ResultLike, options: Options) -> pd.DataFrame | dict[str, pd.DataFrame]:
    export = survey_matrices(_open(index, options), options.month, None, options.missing)
    if options.weighted:
        fitted = export.rows["index"] > 0
        faults = {"a missing or zero SE": fitted & ~(export.rows["se_log"] > 0)}
        export = export.without(faults, options.missing, "A weight is 1 / se_log².")
        export = export.having(export.rows.assign(weight=export.rows["se_log"].where(fitted) ** -2))
    matrices = {}
    for name, rows in export.rows.groupby("series", sort=False):
        years = year_span(export.having(rows))
        grid = by_year_and_bin(export, rows, years)
        matrices[str(name)] = matrix = _wide(
            years, dict(zip(map(key_text, grid.columns), grid.to_numpy().T, strict=True))
        )
        matrix.attrs["time"] = list(timing_of(rows))
        if options.weighted:
            matrix.attrs["weight"] = by_year_and_bin(export, rows, years, "weight").to_numpy().tolist()
    return matrices if export.named else next(iter(matrices.values()))


def _wide(years: Ints, columns: dict[str, Any]) -> pd.DataFrame:
    if "year" in columns:
        raise InputError("A fleet cannot be called 'year': the table's first column is. Rename it.")
    return pd.DataFrame({"year": years, **columns})


def flr(index: ResultLike, options: Options) -> pd.DataFrame:
    export = _open(index, options)
    export.require_unique()
    export = export.without({"a negative index": export.rows["index"] < 0}, options.missing, "FLR would fit it.")
    export = with_timing(of_known_bins(export), options.month)
    scale = options.scale or "log"
    note(f"index.var is the variance of {'the logarithm of ' * (scale == 'log')}the index.")
    export = export.having(export.rows.assign(variance=export.rows["se_log" if scale == "log" else "se"] ** 2))
    quant, parts, timings = "len" if export.bins == "length" else "age", [], []
    for name, rows in export.rows.groupby("series", sort=False):
        years = year_span(export.having(rows))
        timings.append(timing_of(rows))
        for slot, column in (("index", "index"), ("index.var", "variance")):
            grid = by_year_and_bin(export, rows, years, column)
            bins = ["all" if value == -1 else key_text(value) for value in grid.columns]
            part = {"slot": slot, quant: bins * len(years), "year": np.repeat(years, len(bins))}
            part |= {"unit": "unique", "season": "all", "area": "unique", "iter": "1", "data": grid.to_numpy().ravel()}
            parts.append(pd.DataFrame(part | ({"cname": name} if export.named else {})))
    table = pd.concat(parts, ignore_index=True)
    start, end = map(list, zip(*timings, strict=True))
    table.attrs = {"name": export.names, "startf": start, "endf": end, "index.var.scale": scale}
    return table


def spict(index: ResultLike, options: Options) -> pd.DataFrame:
    export = _open(index, options, decimal_years=True)
    export.require_yearly("spict")
    export = surveyed(export)
    if options.month is None and (export.rows["year"] % 1 != 0).any():
        time = export.rows["year"]
    else:
        rows = with_timing(export, options.month).rows
        time = np.floor(rows["year"]) + np.minimum((rows["timing_start"] + rows["timing_end"]) / 2, 0.999)
    rows = export.rows.assign(timeI=time)
    if "stdevfacI" in rows:  # factors that came from spict, where no SE is known
        rows["se_log"] = rows["se_log"].fillna(rows["stdevfacI"])
    known = rows["se_log"].notna().groupby(rows["series"]).transform("any")
    if not known.all():
        note("A series without any SE gets spict's default factor of 1 in every year.")
    export = export.having(rows.assign(se_log=rows["se_log"].where(known, 1)).sort_values(["order", "timeI"]))
    export.require_unique("timeI")
    why = "spict fits logarithms, and needs a positive factor for each."
    rows = export.without(lognormal_faults(export.rows), options.missing, why).rows.reset_index(drop=True)
    factor = rows["se_log"] / rows.groupby("series")["se_log"].transform("mean")
    factor = rows["stdevfacI"].where(rows["se"].isna()).fillna(factor) if "stdevfacI" in rows else factor
    fleet = rows["series"].astype("str")
    return pd.DataFrame({"fleet": fleet, "timeI": rows["timeI"], "obsI": rows["index"], "stdevfacI": factor})


def jabba(index: ResultLike, options: Options) -> dict[str, pd.DataFrame]:
    export = _open(index, options)
    years = year_span(export, options.years)
    export = _yearly_lognormal(within(export, years, options.missing), "JABBA", options.missing)
    if options.years is None:
        note("JABBA matches rows by position. If the catches cover other years, pass years=[first, last].")
    series = export.rows.groupby("series", sort=False)
    return {
        table: _wide(
            years, {name: by_year_and_bin(export, rows, years, column).to_numpy()[:, 0] for name, rows in series}
        )
        for table, column in (("cpue", "index"), ("se", "se_log"))
    }


def rema(index: ResultLike, options: Options) -> pd.DataFrame:
    export = _open(index, options)
    export.require_yearly("rema")
    export.require_unique()
    rows = export.rows
    # rema has its own options for a zero, and takes NA for a year without a survey.
    passed = (rows["index"] == 0) & (options.missing == "error")
    if passed.any():
        warn(f"A zero gets no CV, and rema treats it as missing unless told otherwise: {export.where(passed)}.")
    passed |= ~rows["observed"] & rows["index"].isna()
    faults = {fault: bad & ~passed for fault, bad in lognormal_faults(rows).items()}
    rows = export.without(faults, options.missing, "rema needs a CV for each value.").rows
    rows = rows.reset_index(drop=True)
    keys = {"strata": rows["series"].astype("str"), "year": rows["year"].astype(int)}
    return pd.DataFrame({**keys, "biomass": rows["index"], "cv": rows["cv"].where(rows["index"] > 0)})


def wham(index: ResultLike, options: Options) -> dict[str, Any]:
    export = with_timing(_open(index, options), options.month)
    if not (used := export.rows["used"]).all():
        warn(f"Indices that the ASAP file does not use are left out: {export.where(~used)}.")
        export = export.keep(used)
    years, bins = year_span(export, options.years), options.bins
    if bins is not None and (not bins or bins[0] % 1 or (np.diff(bins) != 1).any()):
        raise InputError("For WHAM, bins must list the model's ages, each one above the last.")
    shape = asap_blocks.Options(
        options.missing, len(bins) if bins else None, int(bins[0]) if bins else 1, options.sample_size, options.cv
    )
    blocks = asap_blocks.index_blocks(export, years, shape)

    def matrix(values: list[Any]) -> pd.DataFrame:
        return _wide(years, dict(zip(blocks, values, strict=True)))

    found = list(blocks.values())
    shares = [_proportions(block) for block in found]
    aged = [(block.sample_size > 0) & ((p > 0).sum(axis=1) > 1) for block, p in zip(found, shares, strict=True)]
    info: dict[str, Any] = {
        "agg_indices": matrix([np.nan_to_num(block.total) for block in found]),
        "agg_index_cv": matrix([block.cv for block in found]),
        "use_indices": matrix([(block.total > 0).astype(int) for block in found]),
        "fracyr_indices": matrix([_fractions(block, years) for block in found]),
        "index_Neff": matrix([block.sample_size for block in found]),
        # WHAM would fit even proportions to an index without ages, unless this says not to.
        "use_index_paa": matrix([usable.astype(int) for usable in aged]),
    }
    if found[0].at_age is not None:
        ages = pd.DataFrame(np.vstack(shares), columns=[str(shape.first_age + a) for a in range(shares[0].shape[1])])
        keys = pd.DataFrame({"fleet": np.repeat(list(blocks), len(years)), "year": np.tile(years, len(blocks))})
        info["index_paa"] = pd.concat([keys, ages], axis=1)
    if options.units is None:
        note('WHAM takes an index to be in numbers. If it is a biomass, pass units="biomass".')
    else:
        info["units_indices"] = [1 if options.units == "biomass" else 2] * len(blocks)
    return info | {"n_indices": len(blocks), "index_names": list(blocks)}


def _proportions(block: asap_blocks.Block) -> Floats:
    numbers = np.zeros((len(block.total), 1)) if block.at_age is None else np.maximum(block.at_age, 0)
    total = numbers.sum(axis=1, keepdims=True)
    return numbers / np.where(total > 0, total, 1)


def _fractions(block: asap_blocks.Block, years: Ints) -> Floats:
    middle = pd.Series(block.rows[["timing_start", "timing_end"]].mean(axis=1).to_numpy(), block.rows["year"])
    return middle.reindex(years).fillna(middle.median()).to_numpy()


def covariance(index: ResultLike, options: Options) -> pd.DataFrame:
    found = read_index(index)
    if found.covariance is None:
        raise InputError("The index has no covariance. Pass the whole result of an estimator that gives one.")
    matrix, keys = found.covariance.to_numpy(), found.table[["year", *by_columns(found)]]
    names = row_names(keys)
    if options.scale == "log":
        values = found.table["index"].to_numpy(dtype=float)
        if (bad := ~(values > 0)).any():
            raise InputError(f"A covariance of logarithms needs an index above zero, unlike {labels(keys[bad])[0]}.")
        relative = matrix / np.outer(values, values)
        if (relative <= -1).any():
            raise InputError("No lognormal distribution has this covariance. Export it on the natural scale.")
        matrix = np.log1p(relative)
    table = pd.concat([keys, pd.DataFrame(matrix, keys.index, names)], axis=1)
    table.attrs["scale"] = options.scale or "natural"
    return table


def row_names(keys: pd.DataFrame) -> list[str]:
    return [key_text(year) for year in keys["year"]] if keys.shape[1] == 1 else labels(keys)
