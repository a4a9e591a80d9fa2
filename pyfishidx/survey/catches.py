"""Joining a table of positive catches to the tows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyfishidx.core.errors import InputError, listing
from pyfishidx.core.keys import group, match, repeated
from pyfishidx.core.table import Table
from pyfishidx.core.types import Ints


def tow_columns(tows: Table, catches: Table, tow: Sequence[str]) -> list[str]:
    """Return the columns that join catches to tows: those given, or one called 'tow'."""
    if tow or (tows.find("tow") and catches.find("tow")):
        return list(tow or ["tow"])
    shared = [name for name in tows.frame.columns if catches.find(name)]
    raise InputError(
        "Say which column joins the catches to the tows, with tow=. "
        + (f"Both tables have: {listing(shared, most=10)}." if shared else "The tables share no column name.")
    )


def join_catches(
    tows: Table, catches: Table, key: Sequence[str], by: Sequence[str], echoed: Sequence[str] = ()
) -> tuple[Ints, Ints, pd.DataFrame]:
    """Return each catch's tow and group, and the groups. `echoed` columns must agree if both tables have them."""
    known = tows.keys(key)
    tows.require_unique(
        known,
        "tow key",
        "Remove the duplicates. If tow numbers start again each year or vessel, name those columns in tow= too.",
    )
    keys, species = catches.keys(key), catches.keys(by)
    tow = catches.look_up(
        keys,
        known,
        f"a tow that {tows.name} lacks",
        "Add the tow or, if it was set aside, remove its catches.",
    )
    for name in echoed:
        if name not in key and tows.find(name) and catches.find(name):
            require_agreement(catches, name, tows, tow, "its tow's")
    codes, groups = group(species)
    if (bad := repeated(tow * len(groups) + codes)).any():
        catches.refuse_keys(
            bad,
            pd.concat([keys, species], axis=1),
            "a repeated tow and species" if by else "a repeated tow",
            "Remove duplicates, add up the parts of one catch, or name the column that tells them apart in by=.",
        )
    return tow, codes, groups


def require_agreement(table: Table, column: str, parent: Table, parent_row: Ints, whose: str) -> None:
    """Refuse rows whose value in a column differs from that of the row they were joined to."""
    codes, values = group(parent.keys([column], allow_missing=True))
    own = table.keys([column], allow_missing=True)
    bad = (match(own, values) != codes[parent_row]) & np.asarray(own.iloc[:, 0].notna())
    table.refuse(bad, column, f"a value that differs from {whose} in {parent.name}", "Make the two tables agree.")
