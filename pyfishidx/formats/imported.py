"""The index table of a file or object that states its uncertainty in its own measure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfishidx.core.index import index_table


def imported_table(
    keys: pd.DataFrame,
    index: Any,
    extras: Mapping[str, Any],
    *,
    se: Any = np.nan,
    cv: Any = np.nan,
    se_log: Any = np.nan,
) -> pd.DataFrame:
    """Lay out the standard columns and then `extras`. Each row has at most one measure, which stays as written."""
    index, se, cv, se_log = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (index, se, cv, se_log)))
    with np.errstate(over="ignore", invalid="ignore"):
        cv = np.where(se_log >= 0, np.sqrt(np.expm1(se_log**2)), cv)
        error = np.where(cv >= 0, cv * np.abs(index), np.where(se >= 0, se, np.nan))
        table = index_table(keys, index, np.where(np.isfinite(error), error, np.nan))
    table["cv"] = np.where(np.isfinite(cv), cv, table["cv"])
    table["se_log"] = np.where(np.isnan(se_log), table["se_log"], se_log)
    return table.assign(**{name: v.array if isinstance(v, pd.Series) else v for name, v in extras.items()})
