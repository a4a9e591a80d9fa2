"""Maps of catch rates, tow by tow."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pyfishidx.core.errors import InputError
from pyfishidx.core.keys import group, key_text, labels
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.signatures import names_of
from pyfishidx.plots import drawing
from pyfishidx.plots.ages import round_below, wrapped
from pyfishidx.plots.style import BLUE, GREY, MAX_PANELS, label, panels
from pyfishidx.survey.correction import read_correction
from pyfishidx.survey.design import survey_of
from pyfishidx.survey.measurements import rate_unit, series_columns
from pyfishidx.survey.positions import tow_positions

_MOST_YEARS = 24
_NO_POSITIONS = "A map needs the tows' positions, in columns called longitude and latitude, or x and y."


@drawing("map", "stratified_index", "corrected_index")
def by_year(index: AbundanceIndex) -> Figure:
    """The catch rate of each tow, by year. A bubble's area is proportional to it, and a cross is an empty tow."""
    original = AbundanceIndex(index.table, index.details, meta={k: v for k, v in index.meta.items() if k != "rescaled"})
    design = survey_of(original)[0]
    if (tows := tow_positions(design.tows)) is None:
        raise InputError(_NO_POSITIONS)
    correction = read_correction(index, design)
    rate = design.record_rate * (1 if correction is None else correction.mean)
    species = int(np.argmax(np.bincount(design.record_group, np.nan_to_num(rate), len(design.groups))))
    rates = np.zeros(len(tows))
    rates[design.record_tow[design.record_group == species]] = rate[design.record_group == species]
    cells = design.cells
    series = cells.series[cells.of_tow]
    chosen = series == np.argmax(np.bincount(series, np.nan_to_num(rates)))
    year, years = group(design.years[chosen].to_frame())
    tows = tows[chosen].assign(rate=rates[chosen])
    first = max(len(years) - _MOST_YEARS, 0)
    titles = ["" if pd.isna(value) else key_text(value) for value in years["year"]]
    figure = _maps([(titles[code], tows[year == code]) for code in range(first, len(years))], rate_unit(design))
    names = cells.domains[series_columns(design)].take(cells.domain[cells.of_tow[chosen][:1]])
    groups = len(design.groups) * (series.max() + 1)
    title = " ".join([*labels(design.groups.take([species])), *labels(names)]).strip()
    parts = [title + f" (the most abundant of {groups:,} groups)" * int(groups > 1)]
    parts += [f"the last {_MOST_YEARS} of {len(years):,} years"] * (first > 0)
    figure.suptitle(", ".join(filter(None, parts)))
    return figure


@drawing("map", "numbers_at_age")
def by_age(index: AbundanceIndex) -> Figure:
    """Each tow's catch rate at age in the last year. A bubble's area is proportional to it; a cross is none."""
    if (table := index.details.get("tow_rates")) is None:
        raise InputError(f"{_NO_POSITIONS} It also needs fish of known age.")
    by = names_of(index.meta.get("stock_by"))
    codes, groups = group(table[by])
    aged = table["rate"].where(table["age"].notna(), 0)
    if not aged.any():
        raise InputError("A map by age needs fish of known age.")
    chosen = int(np.argmax(np.bincount(codes, aged)))
    year, years = group(table[["year"]])
    last = year[(codes == chosen) & (aged > 0)].max()
    table = table[(codes == chosen) & (year == last)]
    tow, tows = group(table.drop(columns=["age", "rate"]))
    ages = np.unique(table["age"].dropna())
    oldest, plus = ages[:MAX_PANELS][-1], ages.size > MAX_PANELS or ages[-1] == index.meta.get("plus_group")
    maps = [
        (
            f"Age {key_text(age)}{'+' * int(plus and age == oldest)}",
            tows.iloc[:, -2:].assign(rate=np.bincount(tow, table["rate"] * (table["age"].clip(upper=oldest) == age))),
        )
        for age in ages[:MAX_PANELS]
    ]
    figure = _maps(maps, index.meta["rate_unit"])
    title = " ".join([*labels(years.take([last])), *labels(groups.take([chosen]))]).strip()
    figure.suptitle(title + f" (the most abundant of {len(groups):,} groups)" * (len(groups) > 1))
    return figure


def _maps(maps: list[tuple[str, pd.DataFrame]], unit: str) -> Figure:
    """Draw a panel for each titled table of east, north and `rate`, all on one scale."""
    maps = [(title, rows.dropna()) for title, rows in maps]
    tows = pd.concat([rows for _, rows in maps])
    if tows.empty:
        raise InputError(_NO_POSITIONS)
    east, north = tows.columns[:2]
    degrees = east == "longitude" and tows[north].abs().max() <= 90
    # A survey across the date line is in one piece on the scale from 0° to 360°.
    wrap = degrees and np.ptp(tows[east] % 360) < np.ptp(tows[east]) - 1e-6
    aspect = 1 / max(np.cos(np.radians(tows[north].mean())), 0.1) if degrees else 1.0
    shape = aspect * (np.ptp(tows[north]) or 1) / (np.ptp(tows[east] % 360 if wrap else tows[east]) or 1)
    columns = min(len(maps), 3 if len(maps) <= 9 else 4)
    height = float(np.clip(7 / columns * shape + 0.5, 1.4, 5 if len(maps) == 1 else 3.2)) + 0.8 / -(
        -len(maps) // columns
    )
    figure, axes = panels(len(maps), columns=columns, height=height, sharex=True, sharey=True)
    largest = tows["rate"].max() or 1
    per_rate = (700 if len(maps) == 1 else 300) / largest
    for axis, (title, rows) in zip(axes, maps, strict=True):
        x, empty = rows[east] % 360 if wrap else rows[east], rows["rate"] == 0
        axis.scatter(x[empty], rows[north][empty], 6, GREY, marker="x", linewidths=0.5)
        axis.scatter(
            x[~empty], rows[north][~empty], 0.5 + per_rate * rows["rate"][~empty], BLUE, alpha=0.55, linewidths=0
        )
        axis.set(title=title, aspect=aspect)
        axis.margins(0.08)
        axis.xaxis.set_major_locator(MaxNLocator(3 if columns > 3 else 4))
        if wrap:
            axis.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{(value + 180) % 360 - 180:g}"))
    label(figure, *(("Longitude (°)", "Latitude (°)") if degrees else (east, north)))
    marks = [Line2D([], [], linestyle="", marker="x", color=GREY, markeredgewidth=0.5, label="0")]
    for rate in round_below(largest) * np.array([0.01, 0.1, 1]):
        size = np.sqrt(0.5 + per_rate * rate)
        marks.append(Line2D([], [], linestyle="", marker="o", markersize=size, alpha=0.55, mew=0, label=f"{rate:g}"))
    figure.legend(handles=marks, title=wrapped(unit), loc="outside right center", labelspacing=1.5)
    return figure
