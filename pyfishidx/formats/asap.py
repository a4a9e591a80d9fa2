"""ASAP3 data files, which WHAM also reads."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pyfishidx.core.calls import public
from pyfishidx.core.errors import InputError, listing, suggestion
from pyfishidx.core.notes import note, warn
from pyfishidx.core.positional import TextFile, number_text, plain_name, row_text, write_lines
from pyfishidx.core.result import AbundanceIndex
from pyfishidx.core.types import FilePath, Floats, Ints, ResultLike
from pyfishidx.formats.asap_blocks import Block, Options, index_blocks
from pyfishidx.formats.asap_file import AsapFile, heading, read_asap_file
from pyfishidx.formats.export import Export, choose_series, in_order, open_index
from pyfishidx.formats.grids import year_span
from pyfishidx.formats.imported import imported_table
from pyfishidx.formats.timing import check_month

_MISSING, _WHOLE_YEAR, _NUMBERS = -999, -1, 2


@public
def read_asap(path: FilePath) -> AbundanceIndex:
    """Read the indices of an ASAP3 data file, which WHAM also takes.

    Every index block is returned, used or not. A value of zero or less is missing, as it is to the models.

    Parameters
    ----------
    path
        A data file, or blocks that `write_asap` wrote without a template.

    Returns
    -------
    An abundance index by fleet, which is the block's number, with the further columns `month`, `fleet_name`,
    `used` and `observed`. Its details are `at_age`, `sample_size` and `fleets`.
    """
    model = read_asap_file(TextFile(path))
    numbers, count = np.array(list(model.blocks), dtype=int), len(model.years)
    values = np.array([row.values for rows in model.blocks.values() for row in rows]).reshape(-1, model.ages + 4)
    keys = pd.DataFrame({"year": np.tile(model.years, len(numbers)), "fleet": np.repeat(numbers, count)})
    fleets = pd.DataFrame({"fleet": numbers, "fleet_name": pd.array([model.names.get(n) for n in numbers], "str")})
    fleets = fleets.assign(**{name: record.values for name, record in model.settings.items()})
    fleets = fleets.assign(month=np.array(list(model.months.values())), used=fleets.get("used", 1) == 1)
    if not fleets["used"].all():
        note(f"The model does not use index {listing(numbers[~fleets['used']], most=20)}.")
    index = np.where(values[:, 1] > 0, values[:, 1], np.nan)
    extras = {name: fleets[name].array.repeat(count) for name in ("month", "fleet_name", "used")}
    table = imported_table(keys, index, extras | {"observed": ~np.isnan(index)}, cv=values[:, 2])
    details = composition_details(keys, values[:, 3:-1], values[:, -1]) | {"fleets": fleets}
    description = f"The indices were read from the ASAP3 file {model.file.name}."
    return AbundanceIndex(table, details, meta={"description": description})


def composition_details(keys: pd.DataFrame, at_age: Floats, sample_size: Floats) -> dict[str, pd.DataFrame]:
    """Lay out the values at ages 1, 2, ... and the sample size of each year and fleet."""
    ages = at_age.shape[1]
    long = keys.take(np.repeat(np.arange(len(keys)), ages)).reset_index(drop=True)
    long = long.assign(age=np.tile(np.arange(1, ages + 1), len(keys)), index=at_age.ravel())
    return {"at_age": long, "sample_size": keys.assign(effective_n=sample_size)}


@public
def write_asap(
    index: ResultLike,
    path: FilePath,
    *,
    fleet: int | str | None = None,
    month: float | None = None,
    template: FilePath | None = None,
    years: Sequence[int] | None = None,
    ages: int | None = None,
    first_age: int = 1,
    sample_size: float | Literal["effective_n", "tows", "fish"] | None = None,
    cv: float | None = None,
    missing: Literal["error", "drop"] = "error",
) -> None:
    """Write an index, in total or by age, as ASAP3 index blocks for ASAP or WHAM.

    Each of the model's years gets the value, its CV, the values at age and their sample size. A year without
    a survey gets -999.

    Parameters
    ----------
    index
        An abundance index, or a table with its columns.
    path
        The file to write. It may be the template.
    fleet
        The number of the index block, or its name in the template. Of an index with several fleets only this
        one is written. By default each series goes to the block of its own number or name.
    month
        When the survey takes place, from 1 (1 January) to below 13, or -1 for the whole year. By default the
        index's own or the template's.
    template
        A data file in which to replace this block and month. Every other byte stays, and so do the block's
        ages if the index has none. Without it, only the blocks are written.
    years
        Without a template: the model's first and last year. By default the index's.
    ages
        Without a template: the model's number of ages. Older fish join the last.
    first_age
        The true age of the model's age 1.
    sample_size
        For the ages: a number, or the index's "effective_n" (the default), "tows" or "fish".
    cv
        The CV of years that have no SE.
    missing
        A year with a missing or zero index or SE, or outside the model, is an "error", or "drop" leaves it out.
    """
    if month not in (None, _WHOLE_YEAR):
        check_month(float(month or 0))
    model = None if template is None else read_asap_file(TextFile(template))
    export = in_order(open_index(index))
    if fleet is not None:
        export = choose_series(export, fleet)
    if model and (years is not None or ages is not None):
        raise InputError("The template sets the years and ages. Leave out years= and ages=.")
    span = model.years if model else year_span(export, None if years is None else list(years))
    options = Options(missing, (model.ages or None) if model else ages, first_age, sample_size, cv)
    numbers = _block_numbers(export, fleet, model)
    blocks = index_blocks(export, span, options)
    if model:
        for name, block in blocks.items():
            _replace_block(model, numbers[name], block, month)
        model.file.save(path)
        return
    if ages is None and any(block.at_age is None for block in blocks.values()):
        note("The blocks have no columns for ages. Pass ages=, the model's number of ages, to get these.")
    lines = []
    for name, block in blocks.items():
        lines.append(heading(numbers[name], month or _own_month(block), _own_name(export, block, fleet)))
        lines += map(row_text, _rows(block, span, np.zeros((len(span), (ages or 0) + 1))))
    write_lines(path, lines)


def _block_numbers(export: Export, fleet: int | str | None, model: AsapFile | None) -> dict[str, int]:
    names = {name: number for number, name in model.names.items()} if model else {}
    numbers = {}
    for position, series in enumerate(export.names, 1):
        wanted = str(series if fleet is None else fleet)
        if wanted.isdecimal() and len(wanted) < 5 and (fleet is not None or "fleet" in export.rows):
            numbers[series] = int(wanted)
        elif model is None and not isinstance(fleet, int):
            numbers[series] = position
        elif model and fleet is None and len(model.blocks) == len(export.names) == 1:
            numbers[series] = next(iter(model.blocks))
        else:
            numbers[series] = names.get(wanted, 0)
        if model and numbers[series] not in model.blocks:
            known = [f"{n} ({model.names[n]})" if n in model.names else str(n) for n in model.blocks]
            raise InputError(
                f"{model.file.name} has no index {wanted!r:.60}.{suggestion(wanted, names)} "
                f"Pass fleet=, one of: {listing(known, most=20)}."
            )
        if numbers[series] < 1:
            raise InputError(f"fleet must be a block's number from 1, not {wanted}.")
    return numbers


def _own_month(block: Block) -> float | None:
    rows = block.rows
    if "timing_start" in rows and "timing_end" in rows:
        months = np.round(1 + 6 * (rows["timing_start"] + rows["timing_end"]), 10).dropna()
    elif "month" in rows:
        months = (rows["month"].abs() % 1000 if "error_type" in rows else rows["month"]).dropna()
    else:
        return None
    if len(bad := months[~months.between(0, 13, "left") & (months != _WHOLE_YEAR)]):  # some real files have 0
        raise InputError(f"The index's own month, {bad.iloc[0]:g}, is outside the year. Pass month=.")
    if months.nunique() > 1:
        warn("The index's month differs between years, and its mean is exported.")
        return float(months.mean())
    return float(months.iloc[0]) if len(months) else None


def _own_name(export: Export, block: Block, fleet: int | str | None) -> str | None:
    first = block.rows.iloc[0]
    if isinstance(fleet, str) and not fleet.isdecimal():
        return plain_name(fleet)
    if not pd.isna(name := first.get("fleet_name")):
        return plain_name(str(name))
    return plain_name(first["series"]) if export.named and "fleet" not in first else None


def _rows(block: Block, years: Ints, otherwise: Floats) -> list[list[float]]:
    """`otherwise` has the values at age and the sample size for an index without ages."""
    composition = otherwise if block.at_age is None else np.column_stack([block.at_age, block.sample_size])
    return np.column_stack([years, np.nan_to_num(block.total, nan=_MISSING), block.cv, composition]).tolist()


def _replace_block(model: AsapFile, number: int, block: Block, month: float | None) -> None:
    old = model.blocks[number]
    before = np.nan_to_num([record.values for record in old], nan=_MISSING)
    rows = _rows(block, model.years, before[:, 3:])
    for row, value in zip(rows, before[:, 1], strict=True):
        row[1] = value if value <= 0 and row[1] == _MISSING else row[1]  # a gap keeps the template's code
    if block.at_age is None and (before[:, -1] > 0).any():
        note(f"The index has no ages, so index {number} keeps the template's ages and sample sizes.")
    if len(lost := model.years[(before[:, 1] > 0) & np.isnan(block.total)]):
        warn(f"Index {number} had values in {listing(lost)}, which are now gaps.")
    model.file.replace_records(old, rows, old[-1].last_line)
    if not model.settings:
        return
    position = number - 1
    if model.settings["used"].values[position] != 1 and block.rows["used"].all():
        warn(f"The template's use flag for index {number} is off, so the model will ignore what was written.")
    if block.from_ages and model.settings["units"].values[position] != _NUMBERS:
        warn(
            f"The template takes index {number} as a biomass, but the total written is the sum over ages. Unless "
            "that is a biomass too, set the index's units to 2, or write the biomass index next: the ages stay."
        )
    if block.from_ages and model.settings["use_composition"].values[position] != 1:
        warn(f"The template's composition flag for index {number} is off, so the model will ignore the ages.")
    if (month := month or _own_month(block)) is not None and month != model.months[number]:
        record = model.settings["month"]
        line, word = record.first_line, record.first_word + position
        while word >= (count := len(model.file.words(line))):
            line, word = line + 1, word - count
        model.file.replace_word(line, word, number_text(month))
