"""Putting separately fitted series together, the failed ones too."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pyfishidx.core.errors import listing
from pyfishidx.core.index import index_table
from pyfishidx.core.keys import group, labels
from pyfishidx.core.notes import Level, note, replay, warn
from pyfishidx.core.types import Floats
from pyfishidx.spatial.inputs import MAX_ROWS
from pyfishidx.spatial.series import Outcome, Task
from pyfishidx.spatial.tables import Series


class Combined(NamedTuple):
    table: pd.DataFrame
    details: dict[str, pd.DataFrame]
    covariance: Floats | None


def combine(tasks: Sequence[Task], outcomes: Sequence[Outcome], groups: pd.DataFrame) -> Combined:
    """Stack the series under their keys. If none could be fitted, raise the first fault."""
    names = labels(groups)
    faults = [(name, found) for name, (found, _) in zip(names, outcomes, strict=True) if isinstance(found, Exception)]
    if len(faults) == len(outcomes):
        name, error = faults[0]
        raise type(error)(f"No group could be fitted. For {name}: {error}") if groups.shape[1] else error
    _pass_on_notes(outcomes, names)
    by_cause = defaultdict(list)
    for name, error in faults:
        by_cause[str(error)].append(name)
    for cause, failed in list(by_cause.items())[:5]:
        warn(f"The fit failed for {listing(failed)}, so that index is missing. {cause}")
    if len(by_cause) > 5:
        warn(f"In all, {len(faults):,} groups failed. The detail 'fits' has the cause for each.")

    series = [
        _failed(task, found) if isinstance(found, Exception) else found
        for task, (found, _) in zip(tasks, outcomes, strict=True)
    ]
    table = _stack([found.table for found in series], groups)
    kinds = dict.fromkeys(kind for found in sorted(series, key=lambda s: -len(s.details)) for kind in found.details)
    details = {kind: _stack([found.details.get(kind) for found in series], groups) for kind in kinds}
    order = np.argsort(group(table.iloc[:, : table.columns.get_loc("index")])[0], kind="stable")
    covariance = None
    if len(table) <= MAX_ROWS:
        covariance = block_diag(*(found.covariance for found in series))[np.ix_(order, order)]
        if len(series) > 1:
            note("The groups were fitted separately, so the covariance between them is taken as zero.")
    return Combined(table.take(order).reset_index(drop=True), details, covariance)


def _pass_on_notes(outcomes: Sequence[Outcome], names: list[str]) -> None:
    """Say once what holds for many groups. Past the first few of a kind, the notes only name the groups."""
    shared: dict[tuple[str, Level], list[str]] = defaultdict(list)
    for name, outcome in zip(names, outcomes, strict=True):
        for entry in outcome.notes.items():
            shared[entry].append(name)
    alike: dict[tuple[str, Level], list[str]] = defaultdict(list)
    for (text, level), holders in shared.items():
        kind = re.sub(r"\d(e[+-]\d|[\d., ])*(and \d+ more\.?)?", "#", text), level
        if len(alike[kind]) < 5:
            replay({text: level}, "" if len(holders) == len(names) else f"{listing(holders)}: ")
            alike[kind].append(text)
        else:
            alike[kind].extend(holders)
    for (_, level), found in alike.items():
        if len(found) > 5:
            replay({f"Likewise for {listing(found[5:], most=20)}, with other years or figures: {found[0]}": level})


def _failed(task: Task, error: Exception) -> Series:
    """Return rows without an index, so that the group does not vanish from the table."""
    times, counts = np.unique(task.tows.time, return_counts=True)
    keys = task.calendar.iloc[times].to_frame().merge(task.grid.regions, how="cross")
    blank = np.full(len(keys), np.nan)
    table = index_table(keys, blank, blank, np.repeat(counts, len(task.grid.regions))).assign(surveyed=True)
    fits = pd.DataFrame({"log_likelihood": [np.nan], "aic": np.nan, "error": str(error)})
    return Series(table, np.full((len(keys), len(keys)), np.nan), {"fits": fits})


def _stack(frames: Sequence[pd.DataFrame | None], groups: pd.DataFrame) -> pd.DataFrame:
    stacked = pd.concat(frames, ignore_index=True)
    owner = np.repeat(np.arange(len(frames)), [0 if frame is None else len(frame) for frame in frames])
    for position, name in enumerate(groups, int("year" in stacked)):
        stacked.insert(position, name, groups[name].array.take(owner))
    return stacked
