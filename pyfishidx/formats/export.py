"""An index on its way out: read once, checked, and laid out alike for every format."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural, suggestion
from pyfishidx.core.index import as_index
from pyfishidx.core.keys import group, key_text, labels, repeated
from pyfishidx.core.loading import as_result
from pyfishidx.core.notes import note, warn
from pyfishidx.core.positional import MAX_AGE, MAX_YEAR, distinct_names
from pyfishidx.core.result import INDEX_COLUMNS, AbundanceIndex, by_columns
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, ResultLike

Missing = Literal["error", "drop"]

# Columns that describe a row, and never tell series apart.
_NUMBERS = ("month", "season", "timing_start", "timing_end", "effort", "error_type", "stdevfacI", "effective_n")
_FLAGS = {"observed": True, "used": True, "filled": False}
_DESCRIPTIVE = {name.casefold() for name in (*INDEX_COLUMNS, *_NUMBERS, *_FLAGS, "year", "fleet_name", "row_name")}
_STRONG_CORRELATION = 0.3
_ROUNDING = 0.006  # published tables give a CV to two decimals
_FLEET_NUMBER = r"-?[1-9][0-9]{0,2}(\.0*)?"


@dataclass(frozen=True)
class Export:
    """`rows` has year, series, index, the three measures and any age, length, sex and descriptive columns.

    Its row labels are positions in the source table, as are those of `keys`.
    """

    rows: pd.DataFrame
    keys: pd.DataFrame  # year and the grouping columns, as the source has them
    table: Table
    source: AbundanceIndex | None
    bins: str | None  # "age", "length" or neither
    named: bool  # whether the series have names of their own

    @property
    def names(self) -> list[str]:
        return list(self.rows["series"].unique())

    @property
    def meta(self) -> dict[str, Any]:
        return self.source.meta if self.source else {}

    def keep(self, wanted: Any) -> "Export":
        return self.having(self.rows[np.asarray(wanted)])

    def having(self, rows: pd.DataFrame) -> "Export":
        if rows.empty:
            raise InputError(f"{self.table.name} has no row left that can be exported.")
        return replace(self, rows=rows)

    def where(self, bad: Any) -> str:
        """Name the marked rows by position and key."""
        positions = np.sort(self.rows.index[np.asarray(bad)])
        return self.table.rows(np.isin(np.arange(len(self.keys)), positions), labels(self.keys.iloc[positions[:5]]))

    def refuse(self, bad: Any, problem: str, remedy: str) -> None:
        if np.any(bad):
            raise InputError(f"{self.table.name} has {problem} in {self.where(bad)}. {remedy}")

    def without(self, faults: dict[str, Any], missing: Missing, why: str) -> "Export":
        """Refuse the rows marked under each fault or, if asked, leave them out with a warning."""
        bad, found = np.zeros(len(self.rows), dtype=bool), []
        for fault, marked in faults.items():
            if (marked := np.asarray(marked) & ~bad).any():
                found.append(f"{fault} in {self.where(marked)}")
                bad |= marked
        if found and missing == "error":
            remedy = 'Correct that, or pass missing="drop" to leave such years out.'
            raise InputError(f"{self.table.name} has {'; '.join(found)}. {why} {remedy}")
        if found:
            warn(f"{plural(int(bad.sum()), 'row')} left out: {'; '.join(found)}.")
        return self.keep(~bad)

    def require_unique(self, *columns: str) -> None:
        keys = [name for name in ("series", "year", self.bins, "sex", *columns) if name in self.rows]
        bad = repeated(group(self.rows[keys])[0])
        self.refuse(bad, "a repeated year and fleet", "Remove the repeats, or give each series its own fleet.")

    def require_yearly(self, package: str) -> None:
        if self.bins:
            raise InputError(f"{package} takes one value a year, and this index is by {self.bins}. Export its total.")


def open_index(
    source: ResultLike,
    *,
    joint_sexes: bool = False,
    signed: bool = False,
    decimal_years: bool = False,
) -> Export:
    """Read an index for export, without the years that a smoother filled in.

    With `joint_sexes` the sexes of a composition share a series. With `signed`, rows keep the negative years
    and fleets by which Stock Synthesis marks what it does not fit; other formats leave these rows out.
    """
    result = as_result(source)
    table = Table(result or source, "index")
    index = result if isinstance(result, AbundanceIndex) else None
    by = by_columns(index) if index else _grouping_columns(table)
    if table.frame[table.require("year")].isna().all():
        raise InputError(f"{table.name} has no years, which an assessment needs. Give the data a column 'year'.")
    value = "value" if table.find("value") and not table.find("index") else "index"
    rows = pd.DataFrame({"year": table.number("year"), "index": table.number(value, allow_missing=True)})
    keys = pd.concat([rows["year"], table.keys(by, allow_missing=True)], axis=1)
    rows = rows.assign(**_uncertainty(table, rows["index"].to_numpy(), index), **_descriptive_columns(table, by))
    folded = {name.strip().casefold(): name for name in by}
    bins = _add_bins(table, rows, folded)
    if bins and joint_sexes and "sex" in folded:
        rows["sex"] = keys[folded.pop("sex")]
    ghost = _add_series(rows, keys[list(folded.values())], "fleet" in folded, imported=bool(table.find("observed")))
    if list(folded) == ["fleet"] and "fleet" not in rows:
        rows["series"] = _as_typed(rows["series"], table.frame[table.require(folded["fleet"])])
    export = Export(rows, keys, table, index, bins, bool(folded))
    bad = (rows["year"].abs() > MAX_YEAR) | ((rows["year"] % 1 != 0) & (not decimal_years))
    export.refuse(bad, "a year that is not a calendar year", f"Years must be whole numbers up to {MAX_YEAR}.")
    if "error_type" not in rows:
        export.refuse(rows["year"] < 0, "a negative year", "Correct it or remove the row.")
    if not signed and (unfitted := ghost | (rows["year"] < 0)).any():
        warn(f"Rows that Stock Synthesis does not fit are left out: {export.where(unfitted)}.")
        export = export.keep(~unfitted)
    if (filled := export.rows["filled"]).any():
        warn(f"Years that a model filled in are no observations, and are left out: {export.where(filled)}.")
        export = export.keep(~filled)
    _warn_if_correlated(export)
    return export


def _grouping_columns(table: Table) -> list[str]:
    """Fleet, sex, age and length tell series apart. Other columns do only where years repeat without them."""
    frame, year = table.frame, table.require("year")
    columns = list(frame.columns)
    by = [c for c in columns if c.strip().casefold() in ("fleet", "sex", "age", "length")]
    free = [c for c in columns if c.strip().casefold() not in _DESCRIPTIVE and c not in by]
    value = table.find("index") or table.find("value") or table.require("index")
    between = [c for c in columns[columns.index(year) + 1 : columns.index(value)] if c in free]
    text = [c for c in free if frame[c].dtype in ("str", "category")]
    for candidates in (between, text):
        if repeated(group(table.keys([year, *by], allow_missing=True))[0]).any() and not table.find("error_type"):
            by += [c for c in candidates if c not in by and c != value]
    return by


def _uncertainty(table: Table, values: Floats, index: AbundanceIndex | None) -> dict[str, Floats]:
    stated = {name: column for name in ("se", "cv", "se_log") if (column := table.find(name))}
    if index:
        se = table.number("se", sign="nonnegative", allow_missing=True)
    else:  # as_index reconciles the three measures; the rows' numbers stand in for their years
        measures = {name: _usable_measure(table, name, values) for name in stated}
        frame = pd.DataFrame({"year": np.arange(len(table)), "index": np.abs(values), **measures})
        se = as_index(frame).table["se"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        cv = np.where(values > 0, se / values, np.nan)
        found = {"se": se, "cv": cv, "se_log": np.sqrt(np.log1p(cv**2))}
    for name in stated.keys() - {"se"}:
        # A measure that was read from a file goes back with the very digits it had.
        written = table.number(name, allow_missing=True)
        same = np.isclose(written, found[name], rtol=1e-9, atol=0)
        rounded = np.abs(written - found[name]) <= (0 if index else _ROUNDING)
        if (~same & ~rounded & (values > 0) & np.isfinite(written + found[name])).any():
            warn(f"The index's column {name!r} no longer agrees with its index and se. The se is exported.")
        found[name] = np.where(same | ~(values > 0) | (written < 0), written, found[name])
    return found


def _usable_measure(table: Table, name: str, values: Floats) -> Floats:
    """Return a measure of uncertainty without what stands in a gap, such as ASAP's CV of -999."""
    measure = table.number(name, allow_missing=True)
    void = np.isnan(values) | ((values <= 0) & (name != "se"))
    if table.find("used"):
        void |= measure < 0
    else:
        table.refuse(~void & (measure < 0), name, "a negative value", "Correct it, or leave it empty if unknown.")
    return np.where(void, np.nan, measure)


def _descriptive_columns(table: Table, by: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in _NUMBERS:
        if (column := table.find(name)) and column not in by and table.frame[column].dtype.kind in "iuf":
            found[name] = table.number(column, allow_missing=True)
    for name, default in _FLAGS.items():
        found[name] = np.full(len(table), default)
        if column := table.find(name):
            opposite = ("false", "0", "0.0") if default else ("true", "1", "1.0")
            found[name] ^= table.frame[column].astype(str).str.casefold().isin(opposite).to_numpy()
    if table.find("fleet_name"):
        found["fleet_name"] = table.key("fleet_name", allow_missing=True)
    return found


def _add_bins(table: Table, rows: pd.DataFrame, folded: dict[str, str]) -> str | None:
    """Move age or length from the grouping columns to the rows. Age -1 is a biomass index."""
    present = [name for name in ("age", "length") if name in folded]
    if len(present) > 1:
        raise InputError(f"{table.name} is by both age and length. Add it up over one of them.")
    for name in present:
        column = folded.pop(name)
        texts = table.key(column, allow_missing=True)
        if texts.dtype.kind not in "iuf":  # a plus group may be written 10+
            texts = texts.astype("str").str.removesuffix("+")
        values = Table(texts.to_frame(), table.name).number(column, allow_missing=True)
        bad = (values < -1) | (values > MAX_AGE) | (values % 1 > 0) if name == "age" else values < 0
        table.refuse(bad, column, f"an impossible {name}", "Ages are whole numbers, and neither is negative.")
        if not (values == -1).all():
            rows[name] = values
            return name
    return None


def _add_series(rows: pd.DataFrame, groups: pd.DataFrame, has_fleet: bool, *, imported: bool) -> Any:
    """Name and rank each row's series, and mark the rows of a negative fleet.

    Models match fleets by position, so those `imported` from one keep their order. Others are sorted.
    """
    ghost = np.zeros(len(rows), dtype=bool)
    if has_fleet and groups.shape[1] == 1:
        fleets = groups.iloc[:, 0]
        if fleets.dtype.kind in "iuf" or fleets.astype("str").str.fullmatch(_FLEET_NUMBER, na=False).all():
            rows["fleet"] = pd.to_numeric(fleets.astype(object)).to_numpy(dtype=float, na_value=np.nan)
            ghost, groups = (rows["fleet"] < 0).to_numpy(), rows[["fleet"]].abs()
    codes, found = group(groups)
    names = [
        " ".join(key_text(v) for v in row if not pd.isna(v)) or "Survey" for row in found.astype(object).to_numpy()
    ]
    rows["series"] = np.array(distinct_names(names), dtype=object)[codes]
    rows["order"] = pd.factorize(codes)[0] if imported and "fleet" not in rows else codes
    return ghost


def _as_typed(series: pd.Series, typed: pd.Series) -> pd.Series:
    """Give each name back the runs of blanks within it, which matching ignores."""
    first = dict(zip(series[::-1], typed[::-1], strict=True))
    same = {
        name: text.strip() for name, text in first.items() if isinstance(text, str) and text.split() == name.split()
    }
    return series.map(lambda name: same.get(name, name))


def _warn_if_correlated(export: Export) -> None:
    advice = "but the assessment will take them as independent, and so give the index too much weight."
    if export.meta.get("autocorrelated") or export.table.find("filled"):
        warn(f"This index is smoothed, so its errors are autocorrelated, {advice} Export the unsmoothed index.")
    elif export.source and export.source.covariance is not None:
        series = group(export.keys.drop(columns="year"))[0]
        correlation = neighbour_correlation(export.source.covariance.to_numpy(), series, export.keys["year"].to_numpy())
        if abs(correlation) >= _STRONG_CORRELATION:
            warn(
                f"The errors of this index are correlated between years (by {correlation:.2f} on average between "
                f'neighbours), {advice} to_assessment(index, "covariance") exports the covariance.'
            )


def neighbour_correlation(covariance: Floats, series: Ints, year: Floats) -> float:
    """Return the mean correlation between successive years of the same series."""
    order = np.lexsort((year, series))
    first, second = order[:-1], order[1:]
    scale = covariance[first, first] * covariance[second, second]
    pairs = (series[first] == series[second]) & (scale > 0)
    return float(np.mean(covariance[first, second][pairs] / np.sqrt(scale[pairs]))) if pairs.any() else 0.0


def in_order(export: Export) -> Export:
    """Sort by series, year and age or length."""
    return export.having(export.rows.sort_values(["order", "year", *filter(None, [export.bins])], kind="stable"))


def choose_series(export: Export, fleet: int | str) -> Export:
    """Return the only series, whatever it is called, or among several the one that `fleet` names."""
    if len(export.names) == 1:
        return export
    rows = export.rows
    chosen = rows["series"].isin([name for name in export.names if key_text(name) == key_text(fleet)])
    if not chosen.any() and "fleet_name" in rows:
        chosen = rows["fleet_name"].isin([key_text(fleet)])
    if not chosen.any() or (not isinstance(fleet, str) and "fleet" not in rows):
        raise InputError(
            f"{export.table.name} holds {len(export.names):,} series ({listing(map(repr, export.names))}), and none "
            f"is fleet {fleet!r}.{suggestion(str(fleet), export.names)} Pass the rows of one series."
        )
    note(f"Of {len(export.names):,} series, only fleet {fleet} is exported.")
    export = export.keep(chosen)
    return replace(export, bins=None) if export.bins and (export.rows[export.bins] == -1).all() else export


def with_names(export: Export, fleet: int | str | None) -> Export:
    """Give each series the name that it is to have in the assessment."""
    if fleet is not None:
        export = choose_series(export, fleet)
        return replace(export, rows=export.rows.assign(series=key_text(fleet)), named=True)
    if "fleet_name" not in export.rows:
        return export
    known = export.rows.groupby("series", sort=False)["fleet_name"].first()
    names = distinct_names([old if pd.isna(new) else key_text(new) for old, new in known.items()])
    return export.having(
        export.rows.assign(series=export.rows["series"].map(dict(zip(known.index, names, strict=True))))
    )


def lognormal_faults(rows: pd.DataFrame, *, needs_se: bool = True) -> dict[str, Any]:
    """Mark what a lognormal likelihood cannot take."""
    faults = {"a missing index": rows["index"].isna(), "a zero index": rows["index"] == 0}
    faults["a negative index"] = rows["index"] < 0
    if needs_se:
        faults |= {"a missing SE": ~np.isfinite(rows["se_log"]), "an SE of zero": rows["se_log"] <= 0}
    return faults


def surveyed(export: Export) -> Export:
    """Leave out the years that the source file itself marked as having no survey."""
    rows = export.rows
    seen = rows["observed"] | rows["index"].notna()
    return export.keep(seen.groupby([rows["series"], rows["year"]]).transform("any") if export.bins else seen)
