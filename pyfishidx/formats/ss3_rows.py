"""An index as the rows that Stock Synthesis takes, for its data file and for r4ss."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.keys import group, key_text, repeated
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import note, warn
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, ResultLike
from pyfishidx.formats import compositions
from pyfishidx.formats.export import Export, Missing, choose_series, in_order, lognormal_faults, open_index, surveyed
from pyfishidx.formats.grids import of_known_bins
from pyfishidx.formats.ss3_file import LEADING, NORMAL, DataFile, Section
from pyfishidx.formats.timing import check_month, with_timing


@dataclass(frozen=True)
class Options:
    """The arguments of `write_ss3` that shape the rows. None for the fleet or month takes the index's own."""

    fleet: int | str | None
    month: float | None
    missing: Missing = "error"
    error: Literal["lognormal", "normal"] | None = None
    sample_size: compositions.SampleSize = None
    bins: list[float] | None = None
    sexes: list[str | int] | None = None
    age_error: int | None = None


def value_columns(kind: str, bins: list[float] | Floats, sexes: int) -> list[str]:
    return [f"{prefix}{key_text(edge)}" for prefix in ("fm" if sexes == 2 else kind[0]) for edge in bins]


def kind_of(rows: pd.DataFrame) -> str:
    return "index" if "obs" in rows else "age" if "ageerr" in rows else "length"


def ss3_rows(index: ResultLike, options: Options, model: DataFile | None = None) -> pd.DataFrame:
    """Return index rows, with a last column `normal`, or composition rows. A `season` may follow."""
    table = Table(as_result(index) or index, "index")
    if table.find("Nsamp") and not table.find("index"):
        return _ready_compositions(table, options, model)
    export = _with_fleets(open_index(index, joint_sexes=True, signed=True), options.fleet, model)
    export = _with_months(surveyed(export), options.month)
    if "error_type" not in export.rows:  # rows from a data file keep its order, on which super-periods depend
        export = in_order(export)
    return _composition_rows(export, options, model) if export.bins else _index_rows(export, options, model)


def fleet_number(fleet: int | str, model: DataFile | None) -> int:
    names = model.names if model else []
    if isinstance(fleet, str) and fleet.isdecimal():
        fleet = int(fleet[:9])
    if isinstance(fleet, str):
        if fleet in names:
            return names.index(fleet) + 1
        known = f"Its fleets are {listing(names, most=20)}" if model else "Without one, fleet must be a number"
        raise InputError(f"The fleet {fleet!r:.60} is not in a template.{suggestion(fleet, names)} {known}.")
    if not 1 <= abs(fleet) <= (len(names) or 1000):
        raise InputError(
            f"fleet must be from 1 to {len(names) or 1000}{', as in the template' * bool(model)}, not {fleet}."
        )
    return fleet


def _with_fleets(export: Export, fleet: int | str | None, model: DataFile | None) -> Export:
    """Give each row the number of its fleet. It is negative, and so not fitted, if the row's or `fleet` is."""
    if fleet is not None:
        number = fleet_number(fleet, model)
        export = choose_series(export, fleet if isinstance(fleet, str) else abs(fleet))
        ghost = export.rows.get("fleet", 1) < 0
        return export.having(export.rows.assign(fleet=np.where(ghost, -abs(number), number)))
    if "fleet" in export.rows:
        export.refuse(export.rows["fleet"] % 1 != 0, "a fleet that is no whole number", "Correct it.")
        numbers = export.rows["fleet"].map(lambda value: fleet_number(int(value), model))
    elif model:
        numbers = export.rows["series"].map(lambda name: fleet_number(name, model))
    else:
        numbers = export.rows["order"] + 1
        pairs = dict(zip(export.rows["series"], numbers, strict=True))
        given = listing(f"{name!r} is {number}" for name, number in pairs.items())
        warn(f"The index has no fleet numbers, so {given}. Pass fleet=.")
    return export.having(export.rows.assign(fleet=numbers))


def _with_months(export: Export, month: float | None) -> Export:
    rows = export.rows
    if month is not None:
        check_month(month - 1000 if month > 1000 else month)
        return export.having(rows.assign(month=month).drop(columns="season", errors="ignore"))
    if "error_type" not in rows or rows.get("month", pd.Series([np.nan])).isna().any():
        rows = with_timing(export, None).rows
        middle = np.round(1 + 6 * (rows["timing_start"] + rows["timing_end"]), 10)
        export = export.having(rows.assign(month=middle))
    _check_months(export)
    return export


def _check_months(export: Export) -> None:
    rows = export.rows
    month = rows["month"].abs() - 1000 * (rows["month"].abs() > 1000)
    export.refuse(~month.between(1, 13, "left") & (rows["year"] >= 0), "a month outside 1 to below 13", "Pass month=.")
    ends = (rows["month"] < 0) & (rows["year"] >= 0)
    unpaired = ends & (ends.groupby(rows["series"]).transform("sum") % 2 == 1)
    export.refuse(unpaired, "an unpaired negative month", "A super-period has one at each end.")


def _index_rows(export: Export, options: Options, model: DataFile | None) -> pd.DataFrame:
    rows = export.rows
    if model:
        normal = np.array(model.error_types)[rows["fleet"].abs().to_numpy(dtype=int) - 1] == NORMAL
        if options.error and (normal != (options.error == "normal")).any():
            raise InputError(f"error is {options.error!r}, but the template gives the fleet another error type.")
    else:
        normal = options.error == "normal" if options.error else rows.get("error_type", 0) == NORMAL
    rows = rows.assign(normal=normal, written=np.where(normal, rows["se"], rows["se_log"]))
    if model and model.version == "3.24":
        rows["season"] = rows["month"].map(model.season_of)
    fitted = (rows["year"] >= 0) & (rows["fleet"] > 0)
    export = export.having(rows)
    if (counted := rows["year"] >= 0).any():
        export.keep(counted).require_unique("season" if "season" in rows else "month")
    faults = {fault: bad & fitted & ~rows["normal"] for fault, bad in lognormal_faults(rows, needs_se=False).items()}
    faults |= {"a missing index": rows["index"].isna(), "a missing SE": ~np.isfinite(rows["written"])}
    faults["an SE of zero or less"] = (rows["written"] < 0) | ((rows["written"] == 0) & fitted)
    why = "Stock Synthesis needs an SE for each value and, under lognormal error, a value above zero."
    export = export.without(faults, options.missing, why)
    _check_months(export)
    rows = export.rows.drop(columns="se_log").rename(columns={"index": "obs", "written": "se_log"})
    return rows[[*LEADING["index"], "normal", *(["season"] if "season" in rows else [])]].reset_index(drop=True)


def _section(model: DataFile, kind: str) -> Section:
    model.read_compositions()
    if kind not in model.sections or not model.sections[kind].bins:
        raise InputError(f"{model.file.name} has no {kind} bins, so it cannot take {kind} compositions. Add them.")
    return model.sections[kind]


def _edges(export: Export, bins: list[float] | None, model: DataFile | None) -> Floats:
    if model:
        own = _section(model, str(export.bins)).bins
        if bins is not None and bins != own:
            raise InputError("bins differs from the template's bins. Leave it out.")
        return np.array(own)
    if bins is not None and (not bins or (np.diff(bins) <= 0).any()):
        raise InputError("bins must be the bins' lower edges, in rising order.")
    return np.array(bins) if bins else compositions.own_bins(export)


def _composition_rows(export: Export, options: Options, model: DataFile | None) -> pd.DataFrame:
    kind = str(export.bins)
    export.require_unique()
    compositions.check_composition(export)
    export.refuse(export.rows[kind] == -1, "a biomass index among the ages", "Export it on its own.")
    export = of_known_bins(export)
    edges = _edges(export, options.bins, model)
    sexes = model.sexes if model else 1 + ("sex" in export.rows)
    joint = sexes == 2 and "sex" in export.rows
    if joint:
        export = compositions.with_sexes(export, options.sexes)
    elif "sex" in export.rows:
        note("The model has one sex, so the sexes are added up.")
    bins = compositions.bin_of(export, edges) + (export.rows["sex"].to_numpy(dtype=int) * len(edges) if joint else 0)
    yearly, numbers = compositions.binned(export, bins, sexes * len(edges))
    sizes = compositions.sample_sizes(yearly, options.sample_size)
    if sizes is None:
        raise InputError("Composition rows need a sample size. Pass sample_size=, or add a column 'effective_n'.")
    total = numbers.sum(axis=1)
    faults = {"a year with a missing number": np.isnan(total), "a year without fish": total == 0}
    faults["a year without a sample size"] = ~(np.isfinite(sizes) & (sizes > 0))
    usable = yearly.without(faults, options.missing, "Stock Synthesis stops on such a row.").rows
    kept = yearly.rows.index.isin(usable.index)
    rows = usable.assign(sex=3 * joint, part=0, Lbin_lo=-1, Lbin_hi=-1, Nsamp=sizes[kept]).reset_index(drop=True)
    if kind == "age":
        rows["ageerr"] = _age_errors(rows, options.age_error, model)
    shares = pd.DataFrame(numbers[kept] / total[kept, None], columns=value_columns(kind, edges, sexes))
    return pd.concat([rows[LEADING[kind]], shares], axis=1)


def _age_errors(rows: pd.DataFrame, chosen: int | None, model: DataFile | None) -> list[float]:
    """Return each row's ageing error definition: the one chosen, or that of the template's row it replaces."""
    most = model.age_errors if model else 10_000
    if not 1 <= (1 if chosen is None else chosen) <= most:
        raise InputError(f"age_error must be one of the model's {most:,} ageing error definitions, from 1.")
    if chosen is not None or model is None or most == 1:
        return [chosen or 1] * len(rows)
    known: dict[tuple[float, float | None], set[float]] = {}
    for record in model.sections["age"].records:
        year, _, fleet, _, _, definition = record.values[:6]
        for key in (abs(year), None):
            known.setdefault((abs(fleet), key), set()).add(definition)
    found = [
        known.get((f, y)) or known.get((f, None), set()) for f, y in zip(rows["fleet"].abs(), rows["year"], strict=True)
    ]
    if unclear := [key_text(year) for year, one in zip(rows["year"], found, strict=True) if len(one) != 1]:
        raise InputError(
            f"The template has {most} ageing error definitions, and does not show which applies in "
            f"{listing(unclear)}. Pass age_error=."
        )
    return [min(one) for one in found]


def _ready_compositions(table: Table, options: Options, model: DataFile | None) -> pd.DataFrame:
    """Check a table that already has Stock Synthesis's columns, as `read_ss3` and r4ss give it."""
    kind = "age" if table.find("ageerr") else "length"
    names = [c for c in table.frame.columns if c[:1] in ("f", "m", kind[0]) and c[1:2].isdigit()]
    if not names or (model and names != value_columns(kind, _section(model, kind).bins, model.sexes)):
        raise InputError(f"{table.name} needs a column for each of the model's {kind} bins, named as r4ss does.")
    rows = pd.DataFrame({name: table.number(name) for name in LEADING[kind] + names})
    chosen = np.ones(len(rows), dtype=bool)
    if options.fleet is not None:
        number = fleet_number(options.fleet, model)
        if rows["fleet"].abs().nunique() > 1:
            chosen = (rows["fleet"].abs() == abs(number)).to_numpy()
        rows["fleet"] = np.where(rows["fleet"] < 0, -abs(number), number)
    if not chosen.any():
        raise InputError(f"{table.name} has no row of fleet {options.fleet}.")
    for fleet in rows["fleet"].unique():
        fleet_number(int(fleet), model)
    if options.month is not None:
        check_month(options.month)
        rows["month"] = options.month
    used = chosen & (rows["year"] >= 0).to_numpy()
    empty = (rows["Nsamp"] <= 0) | (rows[names].sum(axis=1) <= 0) | (rows[names] < 0).any(axis=1)
    table.refuse(used & empty.to_numpy(), "Nsamp", "no fish or no sample size", "Stock Synthesis stops on such a row.")
    if kind == "age" and model:
        table.refuse(used & (rows["ageerr"] > model.age_errors).to_numpy(), "ageerr", "an undefined ageing error")
    keys = rows[LEADING[kind][:-1]].assign(unused=np.where(used, -1, np.arange(len(rows))))
    table.refuse(repeated(group(keys)[0]), "year", "a repeated year and fleet", "Remove the repeats.")
    return rows[chosen].reset_index(drop=True)
