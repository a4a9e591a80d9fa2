"""Several indices on one scale."""

from itertools import combinations, cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfishidx.core.keys import group, labels
from pyfishidx.core.result import AbundanceIndex, by_columns
from pyfishidx.plots.style import COLOURS, draw_series, label, panels

MAX_SERIES = len(COLOURS)
_MAX_PER_INDEX = 4


def comparable(indices: dict[str, AbundanceIndex]) -> dict[str, pd.DataFrame]:
    """Return the series to compare, by name. Indices at age or length, or of many groups, are left out."""
    series = {}
    for name, index in indices.items():
        by = by_columns(index)
        codes, keys = group(index.table[by])
        if {"age", "length"} & set(by) or len(keys) > _MAX_PER_INDEX or index.table["year"].dtype.kind not in "iuf":
            continue
        for code, title in enumerate(labels(keys)):
            rows = index.table[codes == code].dropna(subset=["year", "index"])
            if len(rows) > 1 and rows["index"].mean() > 0:
                series[f"{name}: {title}" if title else name] = rows.astype({"year": float})
    return series


def compare(series: dict[str, pd.DataFrame]) -> tuple[Figure, str, pd.DataFrame]:
    """Return a figure, its caption, and the correlation of each pair on the log scale."""
    shown = dict(list(series.items())[:MAX_SERIES])
    shared = set.intersection(*(set(rows["year"]) for rows in shown.values()))
    if any(not rows["index"][rows["year"].isin(shared)].sum() > 0 for rows in shown.values()):
        shared = set()
    figure, (axis,) = panels(height=4.4)
    for (name, rows), colour, marker in zip(shown.items(), COLOURS, cycle("os^Dv<>")):
        mean = (rows[rows["year"].isin(shared)] if shared else rows)["index"].mean()
        scaled = rows.assign(**{column: rows[column] / mean for column in ("index", "lower", "upper")})
        bounds = ("lower", "upper") if len(shown) <= 3 else None
        # A label that begins with an underscore would be left out of the legend.
        draw_series(axis, scaled, bounds=bounds, colour=colour, name=name[:45].lstrip("_"), marker=marker)
    axis.set_ylim(bottom=0)
    label(figure, "Year", "Index relative to its mean")
    figure.legend(loc="outside upper center", ncols=2)
    caption = (
        f"Each series divided by its mean over the {len(shared)} years that all share."
        if shared
        else "Each series divided by its own mean. No year is common to all, so compare trends and not levels."
    )
    if len(series) > len(shown):
        caption += f" The first {len(shown)} of {len(series)} series are drawn."
    return figure, caption, _correlations(series)


def _correlations(series: dict[str, pd.DataFrame]) -> pd.DataFrame:
    logs = {name: np.log(rows[rows["index"] > 0].set_index("year")["index"]) for name, rows in series.items()}
    rows = []
    for first, second in combinations(logs, 2):
        pair = pd.concat([logs[first], logs[second]], axis=1, join="inner")
        defined = len(pair) > 2 and (pair.nunique() > 1).all()
        rows.append((first, second, len(pair), round(pair.corr().iloc[0, 1], 3) if defined else np.nan))
    return pd.DataFrame(rows, columns=["series", "compared_with", "years", "log_correlation"])
