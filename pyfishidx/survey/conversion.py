"""Putting a survey that changed vessels on one vessel's scale."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, plural
from pyfishidx.core.index import index_table, read_index
from pyfishidx.core.keys import group, labels, match
from pyfishidx.core.loading import require_result
from pyfishidx.core.notes import collect, concern, note, warn
from pyfishidx.core.result import AbundanceIndex, Result, by_columns
from pyfishidx.core.signatures import names_of
from pyfishidx.core.table import Table
from pyfishidx.core.types import Bools, Floats, Ints, ResultLike, TableLike
from pyfishidx.survey.calibration import read_fit
from pyfishidx.survey.design import Survey, survey_of
from pyfishidx.survey.estimate import MAX_COVARIANCE_ROWS, estimate_survey
from pyfishidx.survey.factors import Factors, check_lengths, factors_by_length, factors_of
from pyfishidx.survey.measurements import looks_like_weight, read_lengths
from pyfishidx.survey.moments import ratio
from pyfishidx.survey.pairs import vessel_sides
from pyfishidx.survey.relative_efficiency import Curve
from pyfishidx.survey.samples import log_t_bounds

# What exports and later steps must still know of an index once it is converted.
_CARRIED = ("unit", "concerns", "rescaled", "autocorrelated", "plus_group", "bin_width", "tow", "survey_by", "stock_by")


class Converted(NamedTuple):
    """The rows of an index after conversion, before the calibration's error is added."""

    estimate: Floats
    variance: Floats
    covariance: Floats | None
    gradient: Floats  # rows × coefficients of the row's own curve
    curves: list[Curve | None]
    tows: int | None = None


@public
def apply_calibration(
    survey: ResultLike,
    calibration: ResultLike,
    lengths: TableLike | None = None,
    *,
    vessel: str = "vessel",
    new_years: Sequence[float | str] | None = None,
    to: Literal["old", "new"] = "old",
    length: str = "length",
    count: str | None = "count",
    weight_exponent: float | None = None,
    level: float = 0.95,
) -> AbundanceIndex:
    """Convert a survey's catches to one vessel's scale, and add the calibration's error to the index.

    All converted years share that error, so the covariance between them is not zero.

    Parameters
    ----------
    survey
        A stratified index, whose tows are converted one by one. With `new_years`, any index: one with a length
        column is converted by length.
    calibration
        The result of `vessel_calibration`.
    lengths
        The survey's length frequencies by tow, to convert by length. Without them the overall efficiency is used.
    vessel
        The tows' column of the vessel, spelled as in the calibration.
    new_years
        Instead of `vessel`, the years in which the new vessel fished. All others are the old vessel's.
    to
        Whose scale the index is put on: "old" divides the new vessel's catches by the efficiency, and "new"
        multiplies the old vessel's.
    length, count
        The columns of `lengths`.
    weight_exponent
        For a survey of weight converted by length, b in weight = a × length^b. By default 3 if the catch's column
        is named like a weight, and otherwise 0, for numbers.
    level
        The confidence level of the interval.

    Returns
    -------
    An abundance index with its covariance. Its detail `conversion` has the index before, the factor, and the
    sampling and calibration parts of the SE.
    """
    source, fitted = read_index(survey, "survey"), require_result(calibration, "calibration", "vessel_calibration")
    applied = _applied(source, fitted)
    keys = source.table[["year", *by_columns(source)]]
    of_row, groups = _calibration_groups(keys, fitted)
    power = -1 if to == "old" else 1
    is_new = None if new_years is None else _new_years(keys, new_years)
    if weight_exponent is not None and lengths is None:
        raise InputError("weight_exponent is for converting by length. Give the survey's lengths too.")
    if source.meta.get("method") == "stratified_index" and "rescaled" not in source.meta:
        design = survey_of(source)[0]
        converted = _converted_tows(design, fitted, vessel, new_years, to)
        curve = _curve_of_records(design, keys, of_row, converted)
        if lengths is None:
            factors = factors_of(_overall(fitted, groups, curve, design.settings.catch), curve, None, power)
        else:
            exponent = _exponent(design.settings.catch, weight_exponent)
            measured = read_lengths(design, Table(lengths, "lengths"), length, count, numbers=exponent == 0)
            curves = _by_length(fitted, groups, curve, np.unique(curve[measured.record]))
            factors = factors_by_length(design, curves, curve, measured, power, exponent)
        found = _convert_tows(design, keys, factors)._replace(tows=int(converted.sum()))
    elif is_new is None or lengths is not None:
        raise InputError(
            "Only a stratified index that has not been rescaled can be converted tow by tow. For this survey, give "
            "new_years and no lengths."
        )
    else:
        found = _convert_rows(source, fitted, groups, np.where(is_new == (to == "old"), of_row, -1), power)
    return _result(source, keys, found, of_row, level, _describe(fitted, found, to) | {"calibrations": applied})


def _applied(source: AbundanceIndex, fitted: Result) -> list[str]:
    """List the calibrations that the index will have had, so that none is applied twice."""
    earlier = names_of(source.meta.get("calibrations"))
    name = f"{fitted.meta['new']} against {fitted.meta['old']}"
    if name in earlier:
        raise InputError(f"survey has already been converted for {name}. Pass the original index.")
    return [*earlier, name]


def _calibration_groups(keys: pd.DataFrame, fitted: Result) -> tuple[Ints, pd.DataFrame]:
    """Return the group of the calibration that each row of the index needs, and those groups' keys."""
    by, table = names_of(fitted.meta["by"]), Table(keys, "survey")
    if lacking := [name for name in by if not table.find(name)]:
        if len(fitted.details["overall"]) > 1:
            raise InputError(
                f"The calibration is by {listing(lacking)}, but the survey is not. Group the survey that way too, or "
                "calibrate the survey's own group alone."
            )
        by = [name for name in by if name not in lacking]
    species = [name for name in keys if "spec" in name.casefold() and name not in map(table.find, by)]
    if species and len(keys[species].drop_duplicates()) > 1:
        warn(f"One calibration was used for every value of {species[0]!r}. Calibrate with by= to give each its own.")
    return group(keys[[table.require(name) for name in by]].set_axis(by, axis=1))


def _new_years(keys: pd.DataFrame, new_years: Sequence[float | str]) -> Bools:
    wanted = pd.DataFrame({"year": list(new_years)})
    is_new = match(keys[["year"]], wanted) >= 0
    if not is_new.any():
        raise InputError(f"The survey has none of new_years. Its years are {listing(keys['year'].unique(), most=60)}.")
    if (absent := match(wanted, keys[["year"]]) < 0).any():
        note(f"The survey has no {listing(labels(wanted[absent]))}.")
    years = keys["year"]
    if years.dtype.kind in "iuf" and (years[~is_new] > years[is_new].max()).any():
        warn("Years after the last of new_years count as the old vessel's. new_years must list every year of the new.")
    return is_new


def _converted_tows(
    design: Survey, fitted: Result, vessel: str, new_years: Sequence[float | str] | None, to: str
) -> Bools:
    tows, old, new = design.tows, fitted.meta["old"], fitted.meta["new"]
    if new_years is not None:
        if vessel != "vessel":
            raise InputError("Give either vessel or new_years, not both.")
        side = match(design.years.to_frame(), pd.DataFrame({"year": list(new_years)})).clip(max=0) + 1
    elif not tows.find(vessel):
        raise InputError(
            f"The survey's tows have no column {vessel!r}. Name their column of vessels with vessel=, or list the "
            "new vessel's years in new_years=."
        )
    else:
        side = vessel_sides(tows, vessel, old, new)
        tows.refuse(
            side < 0, vessel, f"a vessel other than {old!r} and {new!r}", "Recode it as one, or use new_years=."
        )
    converted = side == (to == "old")
    if not converted.any():
        warn(f"Every tow is the {to} vessel's, so nothing was converted.")
    return converted


def _curve_of_records(design: Survey, keys: pd.DataFrame, of_row: Ints, converted: Bools) -> Ints:
    """Return the group of the calibration for each catch, or -1 if it stays as it is."""
    place = design.cells.domain[design.record_cell] * len(design.groups) + design.record_group
    row = match(design.row_keys(), keys)[place]
    return np.where(converted[design.record_tow] & (design.record_rate > 0) & (row >= 0), of_row[row], -1)


def _exponent(catch: str, given: float | None) -> float:
    if given is None and looks_like_weight(catch):
        warn(f"{catch!r} looks like a weight, so each fish counts by its length cubed. weight_exponent= changes that.")
        return 3
    if given is not None and not 0 <= given <= 5:
        raise InputError(f"weight_exponent must be from 0, for numbers, to 5; fish have about 3. It is {given:g}.")
    return given or 0


def _overall(fitted: Result, groups: pd.DataFrame, curve: Ints, catch: str | None = None) -> list[Curve | None]:
    curves = [read_fit(fitted, groups.iloc[[code]], "overall") for code in range(len(groups))]
    if lacking := [code for code in np.unique(curve[curve >= 0]) if curves[code] is None]:
        raise InputError(
            f"The calibration has no efficiency for {listing(labels(groups.take(lacking)))}. Leave those groups out "
            "of the survey, or calibrate them pooled with others."
        )
    if catch is not None and fitted.meta["by_length"]:
        concern(
            "The overall efficiency was used. It holds for fish of the sizes in the paired tows; lengths= is safer."
        )
    paired = fitted.meta["arguments"]["catch"]
    if catch is not None and looks_like_weight(catch) != looks_like_weight(paired):
        concern(
            f"The calibration is of {paired!r} and the survey of {catch!r}. Numbers and weight convert differently."
        )
    return curves


def _by_length(fitted: Result, groups: pd.DataFrame, curve: Ints, measured: Ints) -> list[Curve | None]:
    """Return each group's curve, or its overall efficiency where the curve or the survey's lengths are lacking."""
    if not fitted.meta["by_length"]:
        raise InputError("The calibration is not by length. Fit it with length=, or leave the survey's lengths out.")
    overall = _overall(fitted, groups, curve)
    curves = [read_fit(fitted, groups.iloc[[c]], "length") if c in measured else None for c in range(len(groups))]
    if flat := [code for code in np.unique(curve[curve >= 0]) if curves[code] is None]:
        names = listing(name or "the survey" for name in labels(groups.take(flat)))
        warn(f"The overall efficiency was used for {names}, for want of a curve or of lengths from converted tows.")
    return [fit or constant for fit, constant in zip(curves, overall, strict=True)]


def _convert_tows(design: Survey, keys: pd.DataFrame, factors: Factors) -> Converted:
    rows, rate = match(keys, design.row_keys()), design.record_rate * factors.value
    step = 1e-5  # the index is linear in the rates, unless strata are imputed
    with collect():  # the survey already carries these notes
        found = estimate_survey(design, rate)
        slopes = [
            estimate_survey(design, rate + change).index - estimate_survey(design, rate - change).index
            for change in step * design.record_rate * factors.gradient.T
        ]
    gradient = np.column_stack([slope.ravel()[rows] for slope in slopes]) / (2 * step)
    covariance = None if found.covariance is None else found.covariance[np.ix_(rows, rows)]
    return Converted(found.index.ravel()[rows], found.variance.ravel()[rows], covariance, gradient, factors.curves)


def _convert_rows(source: AbundanceIndex, fitted: Result, groups: pd.DataFrame, curve: Ints, power: int) -> Converted:
    index, se = source.table[["index", "se"]].to_numpy(dtype=float, na_value=np.nan).T
    if not (curve >= 0).any():
        warn("Every year is already on that vessel's scale, so nothing was converted.")
    curve = np.where(index > 0, curve, -1)
    if "length" in by_columns(source) and fitted.meta["by_length"]:
        length = source.table["length"].to_numpy(dtype=float, na_value=np.nan)
        curves = _by_length(fitted, groups, curve, np.unique(curve[~np.isnan(length)]))
        check_lengths(curves, curve, length, index)
        factors = factors_of(curves, curve, length, power).filled(curve, source.table[["year"]], index)
    else:
        if fitted.meta["by_length"]:
            report = warn if "age" in by_columns(source) else concern
            report("The overall efficiency was used for all sizes and ages, although the calibration is by length.")
        factors = factors_of(_overall(fitted, groups, curve), curve, None, power)
    scale = factors.value
    covariance = None if source.covariance is None else source.covariance.to_numpy() * np.outer(scale, scale)
    gradient = np.nan_to_num(index)[:, None] * factors.gradient
    return Converted(index * scale, (se * scale) ** 2, covariance, gradient, factors.curves)


def _result(
    source: AbundanceIndex, keys: pd.DataFrame, found: Converted, of_row: Ints, level: float, meta: dict[str, object]
) -> AbundanceIndex:
    covariance = found.covariance
    if covariance is None and len(keys) <= MAX_COVARIANCE_ROWS:
        covariance = np.diag(found.variance)
        if source.covariance is None:
            note("The survey had no covariance, so its sampling errors count as independent between all rows.")
    elif covariance is None:
        warn(f"An index of over {MAX_COVARIANCE_ROWS:,} rows gets no covariance. Its SEs do include the calibration.")
    added, df = np.zeros(len(keys)), np.full(len(keys), np.inf)
    for code, curve in enumerate(found.curves):
        if curve is not None:
            rows = np.flatnonzero(of_row == code)
            gradient = found.gradient[rows, : curve.values.size]
            added[rows], df[rows] = np.sum(gradient @ curve.covariance * gradient, axis=1), curve.df
            if covariance is not None:
                covariance[np.ix_(rows, rows)] += gradient @ curve.covariance @ gradient.T
    variance = found.variance + added
    df = df * np.maximum(ratio(variance, added, np.inf), 1) ** 2  # Satterthwaite's, with the sampling part known
    bounds = log_t_bounds(found.estimate, np.sqrt(variance), df, level)
    table = index_table(keys, found.estimate, np.sqrt(variance), bounds=bounds).assign(n=source.table["n"])
    before = source.table["index"].to_numpy(dtype=float, na_value=np.nan)
    parts = keys.assign(
        unconverted=before,
        factor=ratio(found.estimate, before, np.nan),
        sampling_se=np.sqrt(found.variance),
        calibration_se=np.sqrt(added),
    )
    meta |= {"description": f"{source.meta.get('description', '')} {meta['description']}".strip()}
    meta |= {name: source.meta[name] for name in _CARRIED if name in source.meta}
    details = {"conversion": parts}
    if "survey_by" in source.meta:
        details |= {name: source.details[name] for name in ("sample_size", "tows") if name in source.details}
    return AbundanceIndex(table, details, list(source.notes), meta, covariance)


def _describe(fitted: Result, found: Converted, to: str) -> dict[str, object]:
    other = fitted.meta["new" if to == "old" else "old"]
    by_length = any(curve is not None and curve.knots.size > 1 for curve in found.curves)
    what = "The years" if found.tows is None else f"The {plural(found.tows, 'tow')}"
    text = (
        f"{what} of {other} were converted to the scale of {fitted.meta[to]}, with the relative efficiency "
        f"{'at length' if by_length else 'over all sizes'} from paired tows. The calibration's error, which converted "
        "years share, was added to the covariance by the delta method, and the intervals are lognormal."
    )
    return {"description": text}
