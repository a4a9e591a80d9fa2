"""What the designs without random strata share: reading catches, and combining strata into an index."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import labels
from pyfishidx.core.notes import concern, note, warn
from pyfishidx.core.signatures import require_positive
from pyfishidx.core.table import Table
from pyfishidx.core.types import Floats, Ints, TableLike
from pyfishidx.survey.estimate import MAX_COVARIANCE_ROWS
from pyfishidx.survey.grouping import rows_of
from pyfishidx.survey.jackknife import t_quantile
from pyfishidx.survey.measurements import check_one_species
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.strata import Cells, lay_out_cells


class StratumMean(NamedTuple):
    """A stratum's mean, and the variance of that mean with its degrees of freedom."""

    n: int
    mean: float = np.nan
    variance: float = np.nan
    df: float = np.nan


@dataclass(frozen=True)
class Layout:
    """The strata of each survey. Without strata, the whole area is one."""

    cells: Cells
    stratified: bool
    has_area: bool

    def rows(self, kept: np.ndarray) -> list[Ints]:
        """Return the kept rows of the table for each cell."""
        return rows_of(self.cells.of_tow, self.cells.area.size, kept)

    def name(self, marked: np.ndarray) -> str:
        keys = self.cells.keys(marked)
        names = labels(keys if self.stratified else keys.drop(columns="stratum"))
        return listing((name or "the survey" for name in names), most=8)


def read_catch(table: Table, column: str, missing: str, by: list[str]) -> Floats:
    """Return the catches, NaN where they are missing and to be dropped."""
    remedy = 'Write 0 if none was caught; if the catch is unknown, missing="drop" leaves the row out.'
    catch = table.number(column, sign="nonnegative", allow_missing=missing == "drop", if_missing=remedy)
    if (dropped := np.isnan(catch)).all():
        raise InputError(f"{table.name}, column {column!r}: every value is missing.")
    if dropped.any():
        warn(f"{plural(int(dropped.sum()), 'row')} with a missing catch left out: {table.name}, {table.rows(dropped)}.")
    check_groups(table, by, catch[~dropped])
    return catch


def check_groups(table: Table, by: list[str], catch: Floats) -> None:
    """Warn of species that were pooled, and of species whose empty tows seem to be absent."""
    by = list(filter(table.find, by))  # the others group the strata
    check_one_species(table, by)
    if by and (catch > 0).all() and table.keys(by).value_counts().nunique() > 1:
        warn(
            f"No row of {table.name} has a zero catch, and its groups differ in their number of rows. If it holds "
            "positive records only, add the others with fill_zeros."
        )


def catch_rate(table: Table, catch: Floats, effort: str | None, standard_effort: float) -> Floats:
    require_positive(standard_effort=standard_effort)
    if effort is not None:
        return catch / table.effort(effort) * standard_effort
    if standard_effort != 1:
        raise InputError("standard_effort needs effort, the column that holds each tow's own effort.")
    if found := table.find("effort"):
        note(f"Catches were not divided by the column {found!r}. To do so, pass effort={found!r}.")
    return catch


def lay_out(
    table: Table, strata: TableLike | None, *, stratum: str, area: str | float, year: str, by: list[str], total: bool
) -> Layout:
    """Place each row in its survey and stratum. `area` is a column, or the area of an unstratified survey."""
    years = table.years_if_any(year)
    areas = None if strata is None else Table(strata, "strata")
    if not isinstance(area, str):
        require_positive(area=area)
        if areas is not None:
            raise InputError("With a table of strata, area must be the name of its column of areas.")
    has_area = not isinstance(area, str) or areas is not None or area != "area" or bool(table.find(area))
    if total and not has_area:
        raise InputError('estimate="total" needs the area surveyed. Give it as area=, or give a table of strata.')
    named = stratum != "stratum" or areas is not None
    stratified = named or bool(has_area and isinstance(area, str) and table.find(stratum))
    if stratified and not isinstance(area, str):
        raise InputError("Strata need an area each. Give a table of strata, or name the column of their areas.")
    if not stratified:
        if table.find(stratum) and table.key(stratum, allow_missing=True).nunique() > 1:
            warn(f"{table.name} has strata but no areas for them, so they were ignored. Pass a table of strata.")
        stratum = "(whole area)"
        table.frame[stratum] = "all"
        if not (total and isinstance(area, str)):
            table.frame["(area)"] = 1.0 if isinstance(area, str) else area
            has_area, area = not isinstance(area, str), "(area)"
    in_strata = [areas.require(name) for name in by if areas is not None and areas.find(name) and not table.find(name)]
    in_rows = [table.require(name) for name in by if areas is None or table.find(name) or not areas.find(name)]
    cells = lay_out_cells(
        table, areas, years, stratum=stratum, area=str(area), year=year, tow_by=in_rows, strata_by=in_strata
    )
    return Layout(cells, stratified, has_area)


def combine_strata(
    layout: Layout, means: list[StratumMean], unit: str, *, total: bool, unit_area: float, lonely: str, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weight the strata by area. Return the index's table, with its degrees of freedom, and the strata's."""
    require_positive(unit_area=unit_area)
    cells = layout.cells
    n, mean, variance, df = np.array(means, dtype=float).T
    area = cells.area * (n > 0)
    covered = cells.total(area)
    if (n == 0).any():
        missed = 1 - covered / cells.total(cells.area)
        warn(
            f"Unsampled: {layout.name(n == 0)}. The index covers the sampled area only, which leaves out up to "
            f"{missed.max():.1%} of the whole."
        )
    weight = area / unit_area if total else ratio(area, covered[cells.domain])
    parts = weight**2 * np.where(n > 1, variance, 0)
    index, spread = cells.total(weight * np.nan_to_num(mean)), cells.total(parts)
    freedom = ratio(spread**2, cells.total(ratio(parts**2, np.nan_to_num(df))), np.nan)
    if (n == 1).any():
        _report_lonely(layout, n == 1, unit, lonely)
        counted = (n > 0) if lonely == "average" else (n > 1)
        spread = spread * ratio(cells.total(counted * 1), cells.total((n > 1) * 1), np.nan)
    se = np.sqrt(spread)
    bounds = log_t_bounds(index, se, freedom, level)
    table = index_table(cells.domains, index, se, cells.total(n).astype(np.int64), bounds=bounds).assign(df=freedom)
    note_empty(cells.domains[(index == 0) & (covered > 0)])
    columns = {
        "area": cells.area if layout.has_area else np.nan,
        "n": n.astype(np.int64),
        "mean": mean,
        "se": np.sqrt(variance),
        "share": ratio(weight * mean, index[cells.domain], np.nan),
    }
    keys = cells.keys(np.arange(n.size))
    strata = keys.assign(**{f"stratum_{name}" if name in keys else name: v for name, v in columns.items()})
    return table[covered > 0].reset_index(drop=True), strata


def log_t_bounds(index: Floats, se: Floats, df: Floats, level: float) -> tuple[Floats, Floats]:
    """Return a lognormal interval that is widened for a variance with few degrees of freedom."""
    se_log = np.sqrt(np.log1p(ratio(se, index, np.nan) ** 2))
    spread = np.where(se == 0, 1, np.exp(np.minimum(t_quantile(df, level) * se_log, 700)))
    return index / spread, index * spread


def independent_covariance(index: pd.DataFrame, by: list[str]) -> Floats | None:
    """Surveys are independent. Groups may share samples, and their covariance is not estimated."""
    return None if by or len(index) > MAX_COVARIANCE_ROWS else np.diag(index["se"] ** 2)


def note_empty(keys: pd.DataFrame) -> None:
    if len(keys):
        names = listing((name or "the survey" for name in labels(keys)), most=8)
        concern(f"Nothing was caught in {names}. An index of zero has no CV, and its SE of zero is no precision.")


def _report_lonely(layout: Layout, marked: np.ndarray, unit: str, rule: str) -> None:
    found = f"One {unit} gives no variance, and there is only one in {layout.name(marked)}."
    if rule == "error":
        raise InputError(
            f'{found} Merge strata, or choose a rule: lonely="zero" (adds no variance) or "average" (the mean of '
            "the other strata's)."
        )
    effect = "no variance, so those SEs are too small" if rule == "zero" else "the mean variance of the other strata"
    warn(f"{found} Each adds {effect}; without other strata the SE is missing.")
