"""The index in each assessment package's own tables."""

import re
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.keys import key_text, match
from pyfishidx.core.notes import note, warn
from pyfishidx.core.positional import MAX_YEAR
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints
from pyfishidx.formats.asap import composition_details
from pyfishidx.formats.imported import imported_table
from pyfishidx.formats.ss3 import index_from_rows, index_or_compositions

_UNNAMED = "Survey"
_FLR_SLOTS = ("index", "index.var", "index.q", "catch.n", "catch.wt", "effort", "sel.pattern")


@dataclass(frozen=True)
class Options:
    """The arguments of `from_assessment`."""

    se: Any
    years: list[int] | None
    scale: Literal["log", "natural"] | None


def _whole(table: Table, column: str, low: int = 0) -> Ints:
    values = table.number(column)
    table.refuse((values % 1 != 0) | (values < low) | (values > MAX_YEAR), column, "an impossible value", "Correct it.")
    return values.astype(np.intp)


def _first_of(table: Table, *columns: str) -> str:
    return next(filter(None, map(table.find, columns)), None) or table.require(columns[0])


def _vector(values: Any, name: str, length: int | None = None) -> Floats:
    """Return a vector that stands outside any table."""
    try:
        found = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if found.ndim != 1 or np.isinf(found).any() or length not in (None, len(found)):
        raise InputError(
            f"{name} must be a vector of {'finite numbers' if length is None else plural(length, 'number')}."
        )
    return found


def _names(values: Any) -> list[str]:
    several = isinstance(values, (list, tuple, pd.Series)) or (isinstance(values, np.ndarray) and values.ndim == 1)
    return [key_text(name) for name in (values if several else [values]) if name is not None]


def _attributes(data: Any) -> dict[Any, Any]:
    return data.attrs if isinstance(data, pd.DataFrame) else {}


def _parts(data: Any) -> dict[str, Any]:
    """Name the members of a list; anything else is a list of one."""
    if isinstance(data, (list, tuple)) and any(isinstance(part, Sized) for part in data):
        return {f"{_UNNAMED} {position}": part for position, part in enumerate(data, 1)}
    return {str(name): part for name, part in data.items()} if isinstance(data, Mapping) and data else {_UNNAMED: data}


def _positive(values: Floats, package: str) -> Floats:
    if zeros := int((values <= 0).sum()):
        warn(f"{plural(zeros, 'value')} of zero or less read as missing, as {package} reads them.")
    return np.where(values > 0, values, np.nan)


def r4ss(data: Any, _: Options) -> AbundanceIndex:
    whole = data if isinstance(data, Mapping) and "CPUE" in data else {"CPUE": data}
    table = Table(whole["CPUE"], "data")
    if table.find("Nsamp"):
        keys = {name: _whole(table, name, -MAX_YEAR) for name in ("year", "fleet")}
        return index_or_compositions(pd.DataFrame({name: table.number(name) for name in table.frame} | keys))
    rows = pd.DataFrame({"year": _whole(table, _first_of(table, "year", "yr"), -MAX_YEAR)})
    rows["fleet"] = _whole(table, _first_of(table, "index", "fleet"), -MAX_YEAR)
    when = _first_of(table, "month", "seas")
    if when.casefold() == "seas" and _names(whole.get("ReadVersion")) != ["3.30"]:  # older r4ss has no `month`
        note("The column seas is read as a season, and the month is left missing.")
        rows["month"], rows["season"] = np.nan, table.number(when)
    else:
        rows["month"] = table.number(when)
    rows = rows.assign(obs=table.number("obs"), se_log=table.number("se_log", allow_missing=True))
    fleet = rows["fleet"].abs() - 1
    if "CPUEinfo" in whole:
        types = Table(whole["CPUEinfo"], "CPUEinfo").number("errtype")
    else:
        types = _vector(_attributes(data).get("errtype", []), "errtype")
        note("Without CPUEinfo, a fleet's error is taken to be lognormal.")
    if "fleetnames" in whole:
        rows["fleet_name"] = fleet.map(dict(enumerate(_names(whole["fleetnames"])))).astype("str")
    return AbundanceIndex(index_from_rows(rows.assign(error_type=fleet.map(dict(enumerate(types))).fillna(0.0))))


def sam(data: Any, _: Options) -> AbundanceIndex:
    parts = []
    for name, part in _parts(data).items():
        if isinstance(part, pd.DataFrame) and "year" not in part and not isinstance(part.index, pd.RangeIndex):
            part = part.rename_axis("year")
        table = Table(part, f"data's matrix {name!r}")
        year = _first_of(table, "year", "row_name")
        columns = [column for column in table.frame if column != year]
        ages = [re.fullmatch(r"X?(-1|\.1|\d{1,3})\+?", column) for column in columns]  # R spells -1 as X.1
        if not ages or not all(ages):
            raise InputError(f"{table.name} needs the years, and columns named by age; it has {listing(table.frame)}.")
        values = np.column_stack([table.number(column, allow_missing=True) for column in columns]).ravel()
        time = _vector(_attributes(part).get("time", [np.nan] * 2), "The attribute time")
        rows = {"year": np.repeat(_whole(table, year), len(ages)), "fleet": name}
        rows["age"] = [int(age[1].replace(".", "-")) for age in ages if age] * len(table)
        rows |= {
            "index": np.where(values >= 0, values, np.nan),
            "timing_start": min(time, default=np.nan),
            "timing_end": max(time, default=np.nan),
        }
        parts.append(pd.DataFrame(rows))
    return _timed(pd.concat(parts, ignore_index=True))


def _timed(rows: pd.DataFrame, **measure: Any) -> AbundanceIndex:
    keys = rows[[name for name in ("year", "fleet", "age", "length") if name in rows]]
    extras = {name: rows[name] for name in ("timing_start", "timing_end", "stdevfacI") if name in rows}
    return AbundanceIndex(imported_table(keys, rows["index"], extras | {"observed": rows["index"].notna()}, **measure))


def flr(data: Any, options: Options) -> AbundanceIndex:
    if isinstance(data, (Mapping, list, tuple)) and not (isinstance(data, Mapping) and "data" in data):
        parts = [_flr_rows(part, options).assign(fleet=name) for name, part in _parts(data).items()]
        rows = pd.concat(parts, ignore_index=True)
    else:
        rows = _flr_rows(data, options)
    return _timed(rows, se=rows["se"], se_log=rows["se_log"])


def _flr_rows(data: Any, options: Options) -> pd.DataFrame:
    table, attributes = Table(data, "data"), _attributes(data)
    slot = table.key("slot").astype(str).to_numpy() if table.find("slot") else np.full(len(table), "index")
    quant = _first_of(table, "age", "len", "length", "quant")
    bins = Table(table.key(quant).astype(str).replace("all", "-1").to_frame(), table.name).number(quant)
    names = list(filter(None, _names(attributes.get("name"))))
    member = table.find("cname") or table.find("qname")  # of an FLIndices, or of an FLQuants
    fleet = table.key(member).astype("str") if member else names[0] if names else _UNNAMED
    keys = pd.DataFrame({"year": _whole(table, "year"), "fleet": fleet})
    keys["length" if quant.casefold().startswith("len") else "age"] = bins if (bins % 1).any() else bins.astype(int)
    if not (wanted := slot == "index").any():
        raise InputError(f"{table.name} has no rows of the slot 'index'.")
    if (strange := ~np.isin(slot, _FLR_SLOTS)).any():
        warn(f"{table.name}: an FLIndex has no such slot, so {table.rows(strange, table.key('slot'))} was left out.")
    remedy = "Pass one unit, season, area and iteration at a time, and remove repeated rows."
    table.require_unique(keys.assign(slot=slot), "year and age", remedy)
    values, stated = table.number("data", allow_missing=True), slot == "index.var"
    table.refuse(stated & (values < 0), "data", "a negative variance", "Write NA where it is not known.")
    rows = keys[wanted].assign(index=values[wanted]).reset_index(drop=True)
    sd = np.sqrt(np.append(values[stated], np.nan))[match(keys[wanted], keys[stated])] if stated.any() else np.nan
    scale = options.scale or "".join(_names(attributes.get("index.var.scale")))
    if scale not in ("log", "natural") and np.isfinite(sd).any():
        if np.nanmax(sd) > 5:
            raise InputError(
                'index.var is too large for a variance of logarithms. Say which it is with scale="natural".'
            )
        warn("FLR does not say on which scale index.var is, and it was read as that of logarithms. See scale=.")
    rows = rows.assign(se=sd if scale == "natural" else np.nan, se_log=np.nan if scale == "natural" else sd)
    for column, name in (("timing_start", "startf"), ("timing_end", "endf")):
        if name in attributes:
            times = dict(zip(names or [_UNNAMED], _vector(attributes[name], name), strict=False))
            rows[column] = rows["fleet"].map(times).astype(float)
    return rows


def spict(data: Any, _: Options) -> AbundanceIndex:
    rows = _spict_list(data, _UNNAMED) if isinstance(data, Mapping) else _spict_table(Table(data, "data"))
    table = Table(rows, "data")
    time = table.number("timeI", sign="nonnegative")
    table.refuse(time > MAX_YEAR, "timeI", "an impossible year", "Correct it.")
    rows["year"], rows["timing_start"] = time.astype(int), np.round(time % 1, 10)
    note("spict has only relative factors for the errors, so the index has no SE. They are in the column stdevfacI.")
    return _timed(rows.assign(index=_positive(rows["obsI"].to_numpy(), "spict"), timing_end=rows["timing_start"]))


def _spict_table(table: Table) -> pd.DataFrame:
    fleet = table.key("fleet").astype("str") if table.find("fleet") else _UNNAMED
    factors = table.number("stdevfacI", allow_missing=True) if table.find("stdevfacI") else 1.0
    values = {"timeI": table.number("timeI"), "obsI": table.number("obsI", allow_missing=True)}
    return pd.DataFrame({"fleet": fleet, **values, "stdevfacI": factors})


def _spict_list(data: Mapping[Any, Any], name: str) -> pd.DataFrame:
    """Read one input list, or a named list of them."""
    if "obsI" not in data and data and all(isinstance(part, Mapping) for part in data.values()):
        return pd.concat([_spict_list(part, str(key)) for key, part in data.items()], ignore_index=True)
    if "obsI" not in data or "timeI" not in data:
        raise InputError(f"data must be a spict input list with obsI and timeI; it has {listing(data) or 'nothing'}.")
    observed, times = _parts(data["obsI"]), list(_parts(data["timeI"]).values())
    factors = list(_parts(data["stdevfacI"]).values()) if data.get("stdevfacI") is not None else [None] * len(observed)
    if not len(observed) == len(times) == len(factors):
        raise InputError("obsI, timeI and stdevfacI must each have one vector for every index.")
    parts = []
    for (key, values), time, factor in zip(observed.items(), times, factors, strict=True):
        count = len(values := _vector(values, "obsI"))
        fleet = key.replace(_UNNAMED, name, 1) if name == _UNNAMED or key.startswith(_UNNAMED) else f"{name} {key}"
        columns = {"timeI": _vector(time, "timeI", count), "obsI": values}
        columns["stdevfacI"] = np.ones(count) if factor is None else _vector(factor, "stdevfacI", count)
        parts.append(pd.DataFrame({"fleet": fleet, **columns}))
    return pd.concat(parts, ignore_index=True)


def jabba(data: Any, options: Options) -> AbundanceIndex:
    if isinstance(data, (list, tuple)) and len(data) == 2:
        data = dict(zip(("cpue", "se"), data, strict=True))
    if isinstance(data, Mapping) and data and all(map(_is_jabba_input, data.values())):
        if options.se is not None:
            raise InputError("data is a list of stocks, each with its own se. Leave out se=.")
        stocks = {name: _jabba_table(stock["cpue"], stock.get("se")) for name, stock in data.items()}
        tables = [t.assign(fleet=f"{name} " + t["fleet"]) if len(stocks) > 1 else t for name, t in stocks.items()]
        return AbundanceIndex(pd.concat(tables, ignore_index=True))
    both = data if _is_jabba_input(data) else {"cpue": data}
    return AbundanceIndex(_jabba_table(both["cpue"], both.get("se") if options.se is None else options.se))


def _is_jabba_input(data: Any) -> bool:
    """Tell the list of JABBA's tables from one table's columns."""
    return isinstance(data, Mapping) and "cpue" in data and set(data) <= {"catch", "cpue", "se"}


def _jabba_table(values_by_year: Any, errors_by_year: Any) -> pd.DataFrame:
    cpue = Table(values_by_year, "data")
    year, *names = [column for column in cpue.frame if column != "row_name"] or ["year"]
    if not names or cpue.find("year") in names:
        raise InputError(f"{cpue.name} needs the years first, and then a column for each index.")
    years = _whole(cpue, year)
    cpue.require_unique(pd.DataFrame({year: years}), "year", "Remove the repeats.")
    values = np.concatenate([cpue.number(name, sign="nonnegative", allow_missing=True) for name in names])
    if empty := [name for name in names if cpue.frame[name].isna().all()]:
        warn(f"{cpue.name} has no value for {listing(empty)}, so the index has no such fleet.")
    se_log = np.full(len(values), np.nan)
    if errors_by_year is not None:
        se = Table(errors_by_year, "se")
        first, *others = [column for column in se.frame if column != "row_name"] or ["year"]
        shuffled = others != names and sorted(others) == sorted(names)
        if shuffled or len(others) != len(names) or not np.array_equal(_whole(se, first), years):
            raise InputError(
                "JABBA matches cpue and se by position, so they need the same years and columns, in order."
            )
        se_log = np.concatenate([se.number(name, sign="nonnegative", allow_missing=True) for name in others])
    keys = pd.DataFrame({"year": np.tile(years, len(names)), "fleet": np.repeat(names, len(years))})
    known = ~np.isnan(values)
    return imported_table(keys[known], values[known], {"observed": True}, se_log=se_log[known])


def rema(data: Any, _: Options) -> AbundanceIndex:
    table = Table(data["biomass_dat"] if isinstance(data, Mapping) and "biomass_dat" in data else data, "data")
    keys = pd.DataFrame({"year": _whole(table, "year"), "fleet": table.key("strata")})
    table.require_unique(keys, "year and stratum", "Remove the repeats.")
    values = _positive(
        table.number(_first_of(table, "biomass", "cpue"), sign="nonnegative", allow_missing=True), "rema"
    )
    cv = table.number("cv", sign="nonnegative", allow_missing=True)
    return AbundanceIndex(imported_table(keys, values, {"observed": ~np.isnan(values)}, cv=cv))


def wham(data: Any, options: Options) -> AbundanceIndex:
    if not isinstance(data, Mapping) or "agg_indices" not in data:
        raise InputError("data must be WHAM's index_info: a list with agg_indices and agg_index_cv.")
    first = _wham_table(data, "agg_indices")
    names = [column for column in first.frame if column != first.find("year")]
    if len(given := _names(data.get("index_names"))) == len(names):
        names = given
    years = _wham_years(first, options.years)
    if not names or len(set(names)) < len(names):
        raise InputError("agg_indices needs a column for each index, and each index a name of its own.")

    def column(name: str, default: float) -> Floats:
        if data.get(name) is None:
            return np.full(len(names) * len(years), default)
        table = _wham_table(data, name)
        columns = [table.number(c, allow_missing=True) for c in table.frame if c != table.find("year")]
        if len(columns) != len(names) or len(table) != len(years):
            raise InputError(f"{name} must have the shape of agg_indices: {len(years)} years by {len(names)} indices.")
        return np.concatenate(columns)

    keys = pd.DataFrame({"year": np.tile(years, len(names)), "fleet": np.repeat(names, len(years))})
    values, fraction = column("agg_indices", np.nan), column("fracyr_indices", np.nan)
    observed = (values > 0) & (column("use_indices", 1) == 1)
    extras = {"timing_start": fraction, "timing_end": fraction, "observed": observed}
    table = imported_table(keys, np.where(observed, values, np.nan), extras, cv=column("agg_index_cv", np.nan))
    if (shares := data.get("index_paa")) is None:
        return AbundanceIndex(table)
    if isinstance(shares, pd.DataFrame):
        shares = shares.drop(columns=["fleet", "year"], errors="ignore")
    shaped = isinstance(shares, (np.ndarray, pd.DataFrame)) and shares.size
    if not shaped or shares.shape[:-1] not in ((len(keys),), (len(names), len(years))):
        raise InputError("index_paa must be an array of indices by years by ages.")
    flat = _vector(np.ravel(shares), "index_paa")
    sizes = column("index_Neff", 0) * column("use_index_paa", 1)
    return AbundanceIndex(table, composition_details(keys, flat.reshape(len(keys), -1), sizes))


def _wham_table(data: Mapping[str, Any], name: str) -> Table:
    item = data[name]
    return Table(pd.DataFrame(item) if isinstance(item, np.ndarray) and item.ndim in (1, 2) else item, name)


def _wham_years(table: Table, years: list[int] | None) -> Ints:
    if not years and table.find("year"):
        found = _whole(table, "year")
        if len(set(found)) == len(found):
            return found
    if not years or max(years) - min(years) + 1 != len(table):
        raise InputError(f"Say which years the {len(table):,} rows of agg_indices are, with years=[first, last].")
    return min(years) + np.arange(len(table))
