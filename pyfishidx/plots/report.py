"""One self-contained HTML page of results, for a review panel."""

import base64
import io
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError
from pyfishidx.core.files import replacing
from pyfishidx.core.index import read_index
from pyfishidx.core.keys import key_text
from pyfishidx.core.loading import as_result
from pyfishidx.core.result import AbundanceIndex, Result, all_details, by_columns
from pyfishidx.core.types import FilePath, ResultLike
from pyfishidx.core.version import __version__
from pyfishidx.plots import draw, drawings
from pyfishidx.plots.comparison import comparable, compare
from pyfishidx.plots.overview import series_overview
from pyfishidx.plots.style import MAX_PANELS, STYLE

MAX_RESULTS = 50
_SHOWN_ROWS, _SHOWN_DETAIL_ROWS, _SHOWN_COLUMNS = 60, 12, 14
_MAX_DOWNLOAD_CELLS = 400_000
_KEYS = ("year", "age", "length", "stratum", "tow", "fleet", "cohort")
_OWN_SECTIONS = ("arguments", "inputs", "references", "concerns", "description", "design", "method", "version")


@public
def report(
    results: ResultLike | Sequence[ResultLike] | Mapping[str, ResultLike],
    path: FilePath,
    *,
    title: str = "Abundance indices",
) -> None:
    """Write one HTML page of results for a review panel.

    It shows the indices, what a reviewer should worry about, a comparison, each method's diagnostics and tables,
    the methods, and what is needed to repeat the run. It needs no network.

    Parameters
    ----------
    results
        A result, a list of results, or results by name. Saved results and tables with the standard index
        columns will do too. The first index opens the page.
    path
        The HTML file to write.
    title
        The title of the page.

    Returns
    -------
    Nothing.
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is written to an .html file, and {Path(path).name!r} is none.")
    named = _named(results)
    sections = [_section(number, name, result) for number, (name, result) in enumerate(named.items(), 1)]
    indices = {name: result for name, result in named.items() if isinstance(result, AbundanceIndex)}
    opening = next((section for section in sections if section["name"] in indices), None)
    comparison = None
    if len(series := comparable(indices)) > 1:
        with matplotlib.rc_context(STYLE):
            figure, caption, correlations = compare(series)
        comparison = {"image": _image(figure), "caption": caption, "table": _table("correlations", correlations, 60)}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    libraries = {name: metadata.version(name) for name in ("numpy", "pandas", "scipy", "pyarrow", "statsmodels")}
    page = template.render(
        title=title,
        sections=sections,
        opening=opening,
        opening_figure=opening["figures"].pop(0) if opening and opening["figures"] else None,
        comparison=comparison,
        references=list(dict.fromkeys(text for r in named.values() for text in r.meta.get("references", []))),
        versions={"pyfishidx": __version__, "Python": platform.python_version(), **libraries},
    )
    with replacing(path) as scratch:
        scratch.write_bytes(page.encode(errors="replace"))


def _named(results: Any) -> dict[str, Result]:
    if isinstance(results, Mapping):
        pairs: list[tuple[Any, Any]] = list(results.items())
    else:
        pairs = [(None, item) for item in (results if isinstance(results, (list, tuple)) else [results])]
    if not 1 <= len(pairs) <= MAX_RESULTS:
        raise InputError(f"A report takes from 1 to {MAX_RESULTS} results, and was given {len(pairs)}.")
    named: dict[str, Result] = {}
    for name, source in pairs:
        result = as_result(source) or read_index(source, "results")
        if not name:
            name = str(result.meta.get("method", "series")).replace("_", " ").capitalize().replace("cpue", "CPUE")
            name += f" ({Path(source).stem})" if isinstance(source, (str, Path)) else ""
        named[f"{name} ({len(named) + 1})" if str(name) in named else str(name)] = result
    return named


def _section(number: int, name: str, result: Result) -> dict[str, Any]:
    meta = result.meta
    concerns = list(meta.get("concerns", []))
    inputs, settings = meta.get("inputs", {}), dict(meta.get("arguments", {}))
    if "seed" in settings:
        settings["seed"] = meta.get("seed")
    figures = []
    for kind, function in drawings(result).items():
        try:
            figures.append({"image": _image(draw(result, kind)), "caption": (function.__doc__ or kind).splitlines()[0]})
        except InputError:
            continue  # this figure needs something that the run was not asked for
    tables = all_details(result)
    overview = None
    if isinstance(result, AbundanceIndex):
        if missing := int(result.table["se"].isna().sum()):
            concerns.append(f"{missing:,} of its {len(result.table):,} values have no standard error.")
        if result.table[by_columns(result)].drop_duplicates().shape[0] > MAX_PANELS and by_columns(result):
            overview = series_overview(result)
    slug = re.sub(r"\W+", "_", name).strip("_").lower()[:40] or "result"
    return {
        "id": f"result-{number}",
        "name": name,
        "method": meta.get("method", "a table"),
        "version": meta.get("version", "unknown"),
        "description": meta.get("description", ""),
        "concerns": concerns,
        "notes": [text for text in result.notes if text not in concerns],
        "figures": figures,
        "overview": overview,
        "table": _table(slug, result.table, _SHOWN_ROWS),
        "details": {key: _table(f"{slug}_{key}", table, _SHOWN_DETAIL_ROWS) for key, table in tables.items()},
        "estimates": {
            key: _cell(value, key)
            for key, value in meta.items()
            if key not in (*_OWN_SECTIONS, "seed", "unit") and isinstance(value, (str, int, float))
        },
        "arguments": ", ".join(
            [f"{k}={source['file']!r}" if "file" in source else f"{k}={k}" for k, source in inputs.items()]
            + [f"{k}={v!r}" for k, v in settings.items()]
        ),
        "seed": meta.get("seed"),
        "inputs": inputs,
    }


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float) and column not in _KEYS:
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e13 else f"{value:.5g}"
    return key_text(value)


def _table(name: str, table: pd.DataFrame, rows: int) -> dict[str, Any]:
    shown = table.iloc[:rows, :_SHOWN_COLUMNS]
    return {
        "file": f"{name}.csv",
        "columns": [(str(column), dtype.kind in "iuf") for column, dtype in shown.dtypes.items()],
        "rows": [[_cell(v, c) for v, c in zip(row, shown, strict=True)] for row in shown.astype(object).to_numpy()],
        "size": f"{len(table):,} rows × {table.shape[1]:,} columns",
        "cut": shown.shape != table.shape,
        "download": _download(table) if table.size <= _MAX_DOWNLOAD_CELLS else None,
    }


def _download(table: pd.DataFrame) -> str:
    """Return CSV meant for a spreadsheet, where an apostrophe keeps text from running as a formula."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value

    safe = table.apply(lambda c: c if c.dtype.kind in "iufbM" else c.astype(object).map(inert)).rename(columns=inert)
    text = safe.to_csv(index=False, lineterminator="\n")
    return "data:text/csv;base64," + base64.b64encode(text.encode("utf-8-sig", errors="replace")).decode()
