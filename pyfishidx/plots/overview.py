"""A line for each of an index's many series, where panels would not fit."""

from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.keys import group, labels
from pyfishidx.core.result import AbundanceIndex, by_columns

MAX_SERIES = 1000


def series_overview(index: AbundanceIndex) -> dict[str, Any]:
    """Return each series' name, sparkline as an SVG path in a 160 × 24 box, last value and median CV."""
    table = index.table
    codes, keys = group(table[by_columns(index)])
    step, years = group(table[["year"]])
    dated = table["year"].dtype.kind in "iuf" and table["year"].notna().all()
    time = table["year"].to_numpy(dtype=float) if dated else step.astype(float)
    x = 2 + 156 * (time - time.min()) / max(np.ptp(time), 1)
    points = pd.DataFrame({"time": time, "x": x, "value": table["index"], "cv": table["cv"], "series": codes})
    names, rows = labels(keys), []
    for code, own in points[codes < MAX_SERIES].dropna(subset="value").sort_values("time").groupby("series"):
        y = 22 - 20 * own["value"].to_numpy() / (own["value"].max() or 1)
        moves = np.where(np.diff(np.floor(own["time"]), prepend=-np.inf) > 1, "M", "L")
        path = "".join(f"{m}{a:.1f} {b:.1f}{'h.1' * (m == 'M')}" for m, a, b in zip(moves, own["x"], y, strict=True))
        cvs = own["cv"].dropna()
        rows.append(
            {
                "name": names[code] or "unknown",
                "path": path,
                "last": f"{own['value'].iloc[-1]:.4g}",
                "cv": f"{cvs.median():.2f}" if len(cvs) else "",
                "zeros": int((own["value"] == 0).sum()),
            }
        )
    return {"rows": rows, "count": len(keys), "span": " to ".join(labels(years.iloc[[0, -1]])).replace("year ", "")}
