"""Where a command's result goes: the screen, a pipe, or files by their extension."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.files import replacing
from pyfishidx.core.result import Result, all_details
from pyfishidx.formats.tables import TABLE_EXTENSIONS, csv_text, write_table

_FIGURES = (".png", ".svg", ".pdf")
_EXTENSIONS = (*TABLE_EXTENSIONS, *_FIGURES, ".html", ".fishidx")


def check_outputs(outputs: Sequence[str], inputs: Sequence[Any]) -> None:
    """Refuse, before any work is done, a file that could not be written or that is one of the inputs."""
    for output in outputs:
        if not output.lower().endswith(_EXTENSIONS):
            raise InputError(f"--output {output}: the extension must be one of {', '.join(_EXTENSIONS)}.")
        if not Path(output).expanduser().parent.is_dir():
            raise InputError(f"--output {output}: its folder does not exist.")
        check_not_input(output, inputs)


def check_not_input(output: str, inputs: Sequence[Any]) -> None:
    files = [path for item in inputs for path in (item if isinstance(item, list) else [item])]
    target, *sources = (os.path.expanduser(path) for path in (output, *files) if isinstance(path, str))
    if os.path.isfile(target) and any(os.path.isfile(path) and os.path.samefile(target, path) for path in sources):
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another name.")


def chosen_table(value: Any, detail: str | None) -> pd.DataFrame:
    """Return the main table of a function's value, or the one that --detail names."""
    if isinstance(value, Result):
        if detail is None:
            return value.table
        tables = all_details(value)
    elif isinstance(value, Mapping):
        tables = {name: part for name, part in value.items() if isinstance(part, pd.DataFrame)}
        if detail is None and len(tables) > 1:
            print(
                f"note: this is {next(iter(tables))!r}; --detail chooses among {listing(tables, most=20)}.",
                file=sys.stderr,
            )
        detail = detail or next(iter(tables), None)
    elif detail is None:
        return value
    else:
        tables = {}
    if detail not in tables:
        known = listing(tables, most=30) or "none"
        raise InputError(f"This result has no detail {detail!r}.{suggestion(str(detail), tables)} It has: {known}.")
    return tables[detail]


def print_table(table: pd.DataFrame) -> None:
    """A terminal gets aligned columns, and a pipe gets CSV in UTF-8."""
    if sys.stdout.isatty():
        print(table.to_string(index=False, max_rows=200, float_format="{:.7g}".format, na_rep=""))
        if len(table) > 200:
            print(f"{len(table):,} rows in all. Use --output to get every one.")
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(csv_text(table).encode())
    else:
        sys.stdout.write(csv_text(table))
    sys.stdout.flush()


def write_output(value: Any, output: str, detail: str | None, figure: str | None, package: str | None) -> None:
    """`package` is the assessment package whose own R object an .rds file should hold."""
    name = output.lower()
    result = value if isinstance(value, Result) else None
    if package and name.endswith(".rds") and detail is None:
        from pyfishidx.formats.assessment import assessment_rds

        with replacing(output) as scratch:
            scratch.write_bytes(assessment_rds(value, package))
    elif name.endswith(TABLE_EXTENSIONS):
        write_table(chosen_table(value, detail), Path(output), result.notes if result else ())
    elif result is None:
        raise InputError(f"This command gives a plain table. Write it as {', '.join(TABLE_EXTENSIONS)}.")
    elif name.endswith(_FIGURES):
        from pyfishidx.plots import save_figure

        save_figure(result, output, figure)
    elif name.endswith(".html"):
        from pyfishidx.plots.report import report

        report(result, output)
    else:
        result.save(output)
