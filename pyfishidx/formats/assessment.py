"""The objects that R's stock assessment packages take, and the way back."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, suggestion
from pyfishidx.core.files import read_bytes
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import ResultLike, TableLike
from pyfishidx.formats import object_reading, objects
from pyfishidx.formats.r_objects import from_r, r_object
from pyfishidx.formats.rds import serialize

# Each package's functions out and in, and the options that only some packages have.
_PACKAGES: dict[str, tuple[Any, Any, set[str]]] = {
    "r4ss": (objects.r4ss, object_reading.r4ss, {"month", "error", "sample_size", "bins", "sexes"}),
    "sam": (objects.sam, object_reading.sam, {"month", "weighted"}),
    "flr": (objects.flr, object_reading.flr, {"month", "scale"}),
    "spict": (objects.spict, object_reading.spict, {"month"}),
    "jabba": (objects.jabba, object_reading.jabba, {"years", "se"}),
    "rema": (objects.rema, object_reading.rema, set()),
    "wham": (objects.wham, object_reading.wham, {"month", "years", "sample_size", "bins", "cv", "units"}),
    "covariance": (objects.covariance, None, {"scale"}),
}
_ALIASES = {"ss3": "r4ss", "stockassessment": "sam", "flcore": "flr"}
_R_OBJECT = re.compile(rb"(RD[XAB][23]\n)?(X\n\0\0\0[\2\3]|A\n[23]\n|B\n[\2\3]\0\0\0)")


def _package(name: str, **options: Any) -> str:
    """Return a package's own key, and refuse options that it would ignore."""
    key = _ALIASES.get(name.strip().casefold(), name.strip().casefold())
    if key not in _PACKAGES:
        raise InputError(
            f"package must be one of {', '.join(_PACKAGES)}, not {name!r:.60}.{suggestion(name, _PACKAGES)}"
        )
    for option, value in options.items():
        if value is not None and value is not False and option not in _PACKAGES[key][2]:
            takers = [package for package, (*_, own) in _PACKAGES.items() if option in own]
            raise InputError(f"{option} has no meaning for {name}. It applies to {', '.join(takers)}.")
    return key


@public
def to_assessment(
    index: ResultLike,
    package: str,
    *,
    fleet: int | str | None = None,
    month: float | None = None,
    years: Sequence[int] | None = None,
    missing: Literal["error", "drop"] = "error",
    error: Literal["lognormal", "normal"] | None = None,
    scale: Literal["log", "natural"] | None = None,
    weighted: bool = False,
    sample_size: float | Literal["effective_n", "tows", "fish"] | None = None,
    bins: Sequence[float] | None = None,
    sexes: Sequence[str | int] | None = None,
    cv: float | None = None,
    units: Literal["biomass", "numbers"] | None = None,
) -> pd.DataFrame | dict[str, Any]:
    """Lay an index out as an assessment package takes it, with that package's measure of uncertainty.

    Parameters
    ----------
    index
        An abundance index, or a table with its columns.
    package
        "r4ss", "sam" (or "stockassessment"), "flr", "spict", "jabba", "rema" or "wham", in any letter case;
        or "covariance" for the index's covariance matrix.
    fleet
        The name of a single series, or for r4ss its number. Among several, the one to export.
    month
        When the survey takes place, from 1 (1 January) to below 13. By default the index's own, else mid-year.
    years
        For JABBA and WHAM, which match rows by position: the model's first and last year.
    missing
        A year that the package cannot use is an "error", or "drop" leaves it out.
    error
        For r4ss: the fleet's error type, by default "lognormal".
    scale
        The scale of FLR's index.var (by default "log") or of the covariance (by default "natural").
    weighted
        For SAM: whether to attach 1 / se_log² as the observations' relative weights.
    sample_size
        For compositions: a number, or the index's "effective_n" (the default), "tows" or "fish".
    bins
        For compositions: the lower edges of r4ss's bins, or WHAM's ages.
    sexes
        For r4ss's compositions by sex: the codes of females and of males, unless they are F and M.
    cv
        For WHAM: the CV of years that have no SE.
    units
        For WHAM: whether the index is a "biomass" or, as WHAM assumes, "numbers".

    Returns
    -------
    In R and in an .rds file, the package's own object: r4ss's CPUE or composition table, SAM's survey matrix
    (a list of them for named fleets), FLR's long data frame, spict's input list, JABBA's `cpue` and `se`, rema's
    biomass table, WHAM's `index_info`, or a matrix. In Python, a data frame or a dict of them.
    """
    options = {name: value for name, value in locals().items() if name not in ("index", "package")}
    key = _package(package, **{name: value for name, value in options.items() if name not in ("fleet", "missing")})
    if key == "covariance" and (fleet is not None or missing == "drop"):
        raise InputError("The covariance is exported whole. Leave out fleet= and missing=.")
    return _PACKAGES[key][0](index, objects.Options(**options))


def assessment_rds(value: Any, package: str) -> bytes:
    """Return R's serialisation of the package's own object, for a value that `to_assessment` gave."""
    return serialize(r_object(value, _package(package)))


@public
def from_assessment(
    data: TableLike,
    package: str,
    *,
    se: TableLike | None = None,
    years: Sequence[int] | None = None,
    scale: Literal["log", "natural"] | None = None,
) -> AbundanceIndex:
    """Read the indices in an assessment package's table or object.

    Parameters
    ----------
    data
        What `to_assessment` returns, the package's own R object, or a table, .rds or .rda file that holds it.
    package
        "r4ss", "sam" (or "stockassessment"), "flr", "spict", "jabba", "rema" or "wham", in any letter case.
    se
        For JABBA: the table of log-scale SEs, if `data` is the `cpue` table alone.
    years
        For WHAM: the model's first and last year, if the matrices have no row names.
    scale
        For FLR: whether index.var is on the "log" or the "natural" scale.

    Returns
    -------
    An abundance index by fleet, and by age where there is one. SAM and spict hold no SE.
    """
    key = _package(package, se=se, years=years, scale=scale)
    if (read := _PACKAGES[key][1]) is None:
        raise InputError("A covariance alone is no index. Keep the whole result with save, and open it with load.")
    if isinstance(data, (bytes, bytearray, memoryview)):
        if not _R_OBJECT.match(bytes(data)):
            raise InputError("data is bytes, but not those of a serialised R object.")
        data = from_r("data", bytes(data))
    elif isinstance(data, (str, os.PathLike)) and _R_OBJECT.match(content := read_bytes(data)):
        data = from_r(Path(data).name, content)
    index = read(data, object_reading.Options(se, None if years is None else list(years), scale))
    index.meta["description"] = f"The indices were read from the input of {package}."
    return index
